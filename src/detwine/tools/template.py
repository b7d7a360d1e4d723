"""A user's template: a normalised spectrum at rest."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, in_unit
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum, own_spectrum

TemplateSource = Spectrum | str | os.PathLike[str]


class Template:
    """A spectrum or file as a function of wavelength, NaN outside `low` to `high`.

    A file that says whether it is in air or vacuum is converted to `medium`.
    """

    def __init__(self, source: TemplateSource, medium: str | None = None) -> None:
        from scipy.interpolate import CubicSpline

        source, stated = own_spectrum(source), None
        if isinstance(source, str | os.PathLike):
            from detwine.io.headers.frame import LOOSE_VACUUM
            from detwine.io.spectra import ReadOptions, read_file
            from detwine.prepare.medium import converted
            from detwine.prepare.record import record_of

            self.name, (spectrum, contents) = os.fspath(source), read_file(Path(source), ReadOptions("auto", {}))
            stated = record_of(self.name, contents).medium
            stated = None if stated == LOOSE_VACUUM else stated
            if stated and medium and stated.value != medium:
                spectrum.wavelength = converted(spectrum.wavelength, medium)
        elif isinstance(source, Spectrum):
            self.name, spectrum = source.name or "The template", source
        else:
            raise InputError(f"A template must be a file or a detwine.Spectrum, not {type(source).__name__}.")
        # Of its labels, lowest and highest: unlike a blend of models, it has none.
        self.limits = np.empty((2, 0))
        self.has_medium = bool(stated and medium)
        good = np.isfinite(spectrum.flux) & np.isfinite(spectrum.wavelength) & (spectrum.wavelength > 0)
        wavelength, first = np.unique(spectrum.wavelength[good], return_index=True)
        flux = spectrum.flux[good][first]
        if wavelength.size < 8:
            raise InputError(f"{self.name} has {wavelength.size} usable pixels; a template needs at least 8.")
        ends = sorted(
            (np.nanmin(order.wavelength), np.nanmax(order.wavelength)) for order in spectrum.orders if order.flux.size
        )
        if any(after[0] < before[1] for before, after in pairwise(ends)):
            raise InputError(f"{self.name} has overlapping orders. Merge them first, with detwine rebin.")
        level = np.percentile(flux, 75)
        if not 0.5 < level < 1.5:
            raise InputError(f"{self.name} lies near {level:.3g}. Normalise the template to a continuum of 1.")
        if not np.ptp(flux):
            raise InputError(f"{self.name} has no lines: its flux is {flux[0]:g} throughout. Check its columns.")
        self.low, self.high = float(wavelength[0]), float(wavelength[-1])
        steps = np.diff(np.log(wavelength))
        self.spacing = float(np.median(steps)) * SPEED_OF_LIGHT
        self._spline = CubicSpline(wavelength, flux, extrapolate=False)
        # A spline swings wildly across a gap, so gaps are bridged by straight lines.
        gaps = np.flatnonzero(steps > 4 * np.median(steps))
        self._spline.c[:2, gaps] = 0
        self._spline.c[2, gaps] = np.diff(flux)[gaps] / np.diff(wavelength)[gaps]

    def at(self, labels: Array) -> "Template":
        return self

    def errors_at(self, labels: Array) -> list["Template"]:
        return []

    def __call__(self, wavelength: Any) -> Array:
        return self._spline(in_unit(wavelength, "Angstrom", "wavelength"))
