"""The runs and results that the tools take, and the series of spectra that they write."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.epoch import Epoch
from detwine.core.errors import InputError
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum


def as_result(source: Result | str | os.PathLike[str]) -> Result:
    from detwine.io.results import read_result

    return source if isinstance(source, Result) else read_result(source)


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
        | {"static": epoch.static, "snr": epoch.snr, "resolution": epoch.resolution}
        for epoch in epochs
    ]
    columns = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
    if not columns["v_bary"].any():  # the column would say that the files are in the observer's frame
        del columns["v_bary"]
    return {name: values for name, values in columns.items() if np.isfinite(values).any()}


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
