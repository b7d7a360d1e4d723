"""The runs and results that the tools take, and the series of spectra that they write."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array
from detwine.core.epoch import Epoch
from detwine.core.errors import InputError
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum
from detwine.tools.eclipses import outside_eclipse


def as_result(source: Result | str | os.PathLike[str]) -> Result:
    from detwine.io.results import read_result

    return source if isinstance(source, Result) else read_result(source)


def star_names(result: Result) -> list[str]:
    """Those of a result's spectra that are stars."""
    return [name for name in STAR_NAMES if name in result.spectra]


def lit_stars(result: Result) -> list[str]:
    """The stars with a light fraction above 0. An undetected star has none, unless the run gave it one."""
    return [name for name in star_names(result) if result.epochs[f"light_{name}"].any()]


def median_light(result: Result, star: str) -> float:
    """Over the epochs in which the star shines. Where eclipses are modelled, it is the light outside them."""
    stars = [name for name in STAR_NAMES if f"light_{name}" in result.epochs]
    fractions = np.column_stack([result.epochs[f"light_{name}"] for name in stars])
    light = outside_eclipse(result, fractions)[:, stars.index(star)]
    if not light.any():
        raise InputError(f"Star {star.upper()} has no light in any epoch, so it has no spectrum.")
    return float(np.median(light[light > 0]))


def measured_velocities(result: Result, star: str) -> tuple[Array, Array, Array]:
    """Which epochs have a time and a velocity of the star, and all the velocities and errors. Never the model's."""
    unknown = np.full(len(result.epochs["time"]), np.nan)
    velocities, errors = (result.epochs.get(f"rv_{star}_{column}", unknown) for column in ("measured", "error"))
    return np.isfinite(result.epochs["time"] + velocities + errors) & (errors > 0), velocities, errors


def medium_of(result: Result) -> str | None:
    """'air' or 'vacuum', if the run or its files said which."""
    if (setting := result.settings.get("data", {}).get("medium", "auto")) != "auto":
        return str(setting)
    # Files in both are converted to air.
    stated = set(re.findall(r"he wavelengths are in (air|vacuum) \(", " ".join(result.assumptions)))
    return min(stated, default=None)


def zero_point_origin(result: Result, star: str) -> str | None:
    """Only a template or published velocities tell the star's rest frame, and with it the zero point."""
    if star in result.diagnostics.get("at_rest", ()):
        return "measured with templates"
    if result.diagnostics.get("published") and result.orbit["gamma"].error:
        return "from published velocities"
    return None


def pixel_sizes(spectrum: Spectrum) -> Array:
    """The distances in km/s between neighbouring pixels of each order."""
    steps = [np.diff(np.log(order.wavelength[order.wavelength > 0])) for order in spectrum.orders]
    sizes = np.abs(np.concatenate(steps)) * SPEED_OF_LIGHT
    if not (sizes > 0).any():
        raise InputError(f"{spectrum.name or 'A spectrum'} needs at least two different wavelengths.")
    return sizes[sizes > 0]


def pixel_size(spectrum: Spectrum) -> float:
    return float(np.median(pixel_sizes(spectrum)))


def epoch_columns(epochs: Sequence[Epoch]) -> dict[str, Array]:
    """The epoch table's columns that have a value, other than file."""
    rows: list[dict[str, Any]] = [
        {"time": epoch.time, "v_bary": epoch.v_bary}
        | {f"rv_{star}": value for star, value in epoch.velocities.items()}
        | {f"light_{star}": value for star, value in epoch.light.items()}
        | {"static": epoch.static, "snr": epoch.snr, "resolution": epoch.resolution, "exposure": epoch.exposure}
        for epoch in epochs
    ]
    columns = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
    if not columns["v_bary"].any():  # the column would say that the files are in the observer's frame
        del columns["v_bary"]
    labels = {"instrument": [epoch.instrument or "" for epoch in epochs], "hold": [epoch.held for epoch in epochs]}
    columns = {name: values for name, values in columns.items() if np.isfinite(values).any()}
    return columns | {name: np.array(values) for name, values in labels.items() if any(values)}


def write_spectra(spectra: Sequence[Spectrum], folder: Path) -> list[str]:
    """Write text files, named after the spectra, and return the names."""
    from detwine.io.spectra import write_text_spectrum

    stems = [Path(spectrum.name.removesuffix(".gz")).stem or "spectrum" for spectrum in spectra]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number:0{len(str(len(stems)))}d}_{stem}" for number, stem in enumerate(stems, 1)]
    folder.mkdir(parents=True, exist_ok=True)
    for stem, spectrum in zip(stems, spectra, strict=True):
        write_text_spectrum(folder / f"{stem}.txt", spectrum)
    return [f"{stem}.txt" for stem in stems]


def write_series(
    spectra: Sequence[Spectrum], columns: Mapping[str, Array], sections: Mapping[str, Any], folder: Path
) -> None:
    """Write spectra/, epochs.csv, and a run.toml with these sections that names them."""
    from detwine.io.epoch_table import write_epoch_table
    from detwine.io.run_file import write_run

    files = [f"spectra/{name}" for name in write_spectra(spectra, folder / "spectra")]
    write_epoch_table(folder / "epochs.csv", {"file": files, **columns})
    write_run(Run(folder=folder, **sections).replace(data={"epochs": "epochs.csv"}), folder / "run.toml")
