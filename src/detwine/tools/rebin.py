"""Putting spectra on one logarithmic wavelength grid."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum, own_spectrum
from detwine.io.run_file import as_run, move_paths
from detwine.prepare.resample import resample
from detwine.tools.checks import unused_folder
from detwine.tools.sources import epoch_columns, pixel_sizes, write_series, write_spectra

_MOST_OVERSAMPLING = 50
# The other keys of [data] say how to read and normalise the original files, which has been done.
_KEPT_DATA_KEYS = ("velocities", "ranges", "mask", "weights", "medium")


def rebin(
    source: Run | str | os.PathLike[str] | Sequence[Spectrum | str | os.PathLike[str]],
    *,
    step: Any = None,
    factor: float | None = None,
    wavelengths: Any = None,
    out: str | os.PathLike[str] | None = None,
) -> list[Spectrum]:
    """The spectra of a run, or a list of spectra or files, on one log grid; NaN where one has no data.

    The grid has `step` km/s, or `factor` times the smallest pixel; by default the run's step or the smallest
    pixel. It spans what the spectra share of `wavelengths` (by default the run's ranges). The frame is kept.
    `out` gets text files, and for a run an epoch table and a run file too.
    """
    from detwine.prepare.display import load_spectra
    from detwine.prepare.inspection import read_spectrum

    folder = None if out is None else unused_folder(out)
    if step is not None and factor is not None:
        raise InputError("Give step or factor, not both.")
    if isinstance(source, Run | str | os.PathLike):
        run = as_run(source)
        spectra = load_spectra(run)
        if step is None and factor is None:
            step = run.data.step
        if wavelengths is None and run.data.ranges:
            wavelengths = np.min(run.data.ranges), np.max(run.data.ranges)
    else:
        items = map(own_spectrum, source)
        run, spectra = None, [item if isinstance(item, Spectrum) else read_spectrum(item) for item in items]
    start, log_step, pixels = _grid(spectra, step, factor, wavelengths)
    rebinned = [_on_grid(spectrum, start, log_step, pixels) for spectrum in spectra]
    if folder is not None and run is None:
        write_spectra(rebinned, folder)
    elif folder is not None and run is not None:
        _write_run(rebinned, run, folder)
    return rebinned


def _write_run(spectra: list[Spectrum], run: Run, folder: Path) -> None:
    from detwine.prepare.series import open_series

    epochs, sections = open_series(run).epochs, run.to_dict()
    columns = epoch_columns(epochs)
    data = sections["data"] = {k: v for k, v in sections.get("data", {}).items() if k in _KEPT_DATA_KEYS}
    low, high = spectra[0].wavelength[[0, -1]]
    data["ranges"] = [(start, end) for start, end in run.data.ranges if start < high and end > low] or None
    if run.model.static == "telluric" and any(epoch.v_applied for epoch in epochs):
        if "v_bary" in columns:
            raise InputError(
                "Text files cannot tell where the telluric lines are when only some spectra are barycentric."
                " Fit the original files, or rebin the two kinds apart."
            )
        data["frame"] = "barycentric"
        columns["v_bary"] = np.array([epoch.v_applied for epoch in epochs], dtype=float)
    move_paths(sections, run.folder, folder)
    write_series(spectra, columns, sections, folder)


def _grid(spectra: Sequence[Spectrum], step: Any, factor: Any, wavelengths: Any) -> tuple[float, float, int]:
    if not spectra:
        raise InputError("There are no spectra to rebin.")
    low, high = (0, np.inf) if wavelengths is None else keys.WAVELENGTH_INTERVAL(wavelengths, "wavelengths")
    for spectrum in spectra:
        usable = spectrum.wavelength[np.isfinite(spectrum.flux) & (spectrum.wavelength > 0)]
        low, high = max(low, usable.min(initial=np.inf)), min(high, usable.max(initial=0))
        if low >= high:
            raise InputError(
                f"{spectrum.name or 'A spectrum'} has no wavelengths in common with the spectra before it"
                " and the range asked for. Leave it out or change the range."
            )
    sizes = [pixel_sizes(_cropped(spectrum, low, high)) for spectrum in spectra]
    if step is None:
        factor = keys.number(0, above=True)(1 if factor is None else factor, "factor")
        step = factor * min(size.min() for size in sizes)
    step = keys.number(0, unit="km/s", above=True)(step, "step")
    usual = min(np.median(size) for size in sizes)
    if step * _MOST_OVERSAMPLING < usual:
        raise InputError(f"A step of {step:.3g} km/s is far below the usual {usual:.3g}. Give a larger step.")
    pixels = int(np.log(high / low) * SPEED_OF_LIGHT / step + 1e-6) + 1
    if pixels < 4:
        raise InputError(f"Only {pixels} pixels of {step:.3g} km/s fit in the range. Give a smaller step.")
    return float(np.log(low)), step / SPEED_OF_LIGHT, pixels


def _cropped(spectrum: Spectrum, low: float, high: float) -> Spectrum:
    inside = [(order.wavelength >= low) & (order.wavelength <= high) for order in spectrum.orders]
    kept, sizes = np.concatenate(inside), [part.sum() for part in inside]
    return Spectrum(spectrum.wavelength[kept], spectrum.flux[kept], name=spectrum.name, order_sizes=sizes)


def _on_grid(spectrum: Spectrum, start: float, step: float, pixels: int) -> Spectrum:
    flux, weight = resample(spectrum, start, step, pixels)
    weight = np.where(weight > 0, weight, np.nan)
    return Spectrum(
        np.exp(start + step * np.arange(pixels)),
        np.where(weight > 0, flux, np.nan),
        None if spectrum.error is None else weight**-0.5,
        time=spectrum.time,
        name=spectrum.name,
    )
