"""A run: the spectra and every setting, as a run file holds them."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from detwine.core.data_settings import DataSettings
from detwine.core.errors import InputError, suggestion
from detwine.core.keys import build_section
from detwine.core.settings import (
    EclipseSettings,
    FitSettings,
    ModelSettings,
    OrbitSettings,
    OutputSettings,
    SimplexSettings,
    SolverSettings,
    TermSettings,
)
from detwine.core.spectrum import Spectrum, own_spectrum

SECTIONS: dict[str, type] = {
    "data": DataSettings,
    "model": ModelSettings,
    "terms": TermSettings,
    "orbit": OrbitSettings,
    "eclipse": EclipseSettings,
    "fit": FitSettings,
    "simplex": SimplexSettings,
    "solver": SolverSettings,
    "output": OutputSettings,
}


class Run:
    """What to disentangle and how. Each keyword is a section of the run file, as a dict of its keys.

    The spectra are `spectra`, with `epochs` holding the epoch table's columns (a dict of arrays or an
    astropy table), or else the files that `data` names, relative to `folder`.
    """

    data: DataSettings
    model: ModelSettings
    terms: TermSettings
    orbit: OrbitSettings
    eclipse: EclipseSettings
    fit: FitSettings
    simplex: SimplexSettings
    solver: SolverSettings
    output: OutputSettings

    def __init__(
        self,
        spectra: Sequence[Spectrum] | None = None,
        epochs: Any = None,
        *,
        folder: str | os.PathLike[str] = ".",
        **sections: Mapping[str, Any],
    ) -> None:
        for name in sections:
            if name not in SECTIONS:
                raise InputError(f"There is no section [{name}]. {suggestion(name, SECTIONS)}")
        if spectra is not None and not all(isinstance(spectrum, Spectrum) for spectrum in spectra):
            spectra = [own_spectrum(spectrum) for spectrum in spectra]
            if not all(isinstance(spectrum, Spectrum) for spectrum in spectra):
                raise InputError("spectra must be a list of detwine.Spectrum or specutils.Spectrum objects.")
        self.spectra = spectra
        self.epochs = epochs
        self.folder = Path(folder).absolute()
        for name, kind in SECTIONS.items():
            setattr(self, name, build_section(kind, name, sections.get(name, {})))
        self._given = {name: [k for k, v in values.items() if v is not None] for name, values in sections.items()}
        self._check_eclipse()

    def _check_eclipse(self) -> None:
        if self.eclipse.radii is None:
            return
        if self.model.stars not in (2, 3):
            raise InputError(f"[eclipse] needs two stars, or two and a third, but [model] stars is {self.model.stars}.")
        if "velocities" in self.fit.vary:
            raise InputError('[eclipse] needs an orbit to tell what is hidden, so use vary = "orbit" in [fit].')
        if self.model.smoothing != "auto":
            raise InputError('[eclipse] solves for lines without their rotation, which needs smoothing = "auto".')
        if "light" in self.fit.vary:
            raise InputError('[eclipse] gives each epoch its light fractions, so take "light" out of [fit] vary.')
        if "e" in self.orbit.fixed and sum(self.eclipse.radii) >= 1 - self.orbit.starts["e"]:
            raise InputError("[eclipse] radii add up to 1 - e or more, so the stars would collide at periastron.")

    def to_dict(self, *, defaults: bool = False) -> dict[str, dict[str, Any]]:
        """The keys that were given, or with `defaults` every key that has a value, as plain data."""
        sections = {}
        for name in SECTIONS:
            values = dataclasses.asdict(getattr(self, name))
            is_used = name != "eclipse" or self.eclipse.is_given
            wanted = values if defaults and is_used else self._given.get(name, [])
            if wanted:
                sections[name] = {k: _as_lists(values[k]) for k in wanted if values[k] is not None}
        return sections

    def replace(self, **sections: Mapping[str, Any]) -> "Run":
        """A copy with these keys changed. None restores a key's default."""
        merged = self.to_dict()
        for name, values in sections.items():
            merged[name] = {**merged.get(name, {}), **values}
        return Run(self.spectra, self.epochs, folder=self.folder, **merged)

    def __repr__(self) -> str:
        held = [] if self.spectra is None else [f"{len(self.spectra)} spectra"]
        return f"Run({', '.join(held + [f'{name}={given}' for name, given in self.to_dict().items()])})"


def _as_lists(value: Any) -> Any:
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value
