"""A whole series on one coarse grid, for looking at."""

from collections.abc import Sequence

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.prepare.resample import resample, stretches

_MOST_VALUES = 60_000_000


def overview(spectra: Sequence[Spectrum]) -> tuple[Array, Array]:
    """The wavelengths that any spectrum reaches, and a row of flux for each, scaled to a continuum near 1."""
    parts = [(*np.log(part.wavelength[[0, -1]]), part.flux.size) for one in spectra for part in stretches(one)]
    if not parts:
        raise InputError("The spectra have no usable pixels.")
    starts, ends, sizes = np.transpose(parts)
    start, length = starts.min(), ends.max() - starts.min()
    step = max(np.median((ends - starts) / (sizes - 1)), length * len(spectra) / _MOST_VALUES)
    wavelength = np.exp(start + step * np.arange(round(length / step) + 1))
    rows = np.full((len(spectra), wavelength.size), np.nan, np.float32)
    for row, spectrum in zip(rows, spectra, strict=True):
        flux, weight = resample(spectrum, start, step, wavelength.size)
        if (used := weight > 0).any():
            level = np.percentile(flux[used], 75)
            row[used] = flux[used] / (1 if 0.8 < level < 1.2 else abs(level) or 1)
    return wavelength, rows
