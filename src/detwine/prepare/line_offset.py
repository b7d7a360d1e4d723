"""How far the lines of one group of spectra lie from those of another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.spectrum import Spectrum

# km/s: the grid's step, the scale of the continuum that is taken out, and the largest shift that is tried.
_STEP, _CONTINUUM, _REACH = 4.0, 1200.0, 600.0
_MOST_PIXELS = 1 << 15
# A correlation below this shows no common lines.
_WEAKEST = 0.15


class Offset(NamedTuple):
    # km/s. The error comes from the scatter within the groups, which the orbit causes.
    velocity: float
    error: float
    degrees_of_freedom: int


def line_offset(spectra: Sequence[Spectrum], others: Sequence[Spectrum]) -> Offset | None:
    """The mean velocity of `spectra` minus that of `others`, or None if they share too few lines."""
    everything = [*others, *spectra]
    low, high = np.log([max(s.wavelength.min() for s in everything), min(s.wavelength.max() for s in everything)])
    step, reach = _STEP / SPEED_OF_LIGHT, round(_REACH / _STEP)
    size = min(int((high - low) / step), _MOST_PIXELS)
    if size < 2 * reach:
        return None
    grid = (low + high) / 2 + step * (np.arange(size) - size / 2)
    lines = np.fft.rfft([_lines(spectrum, grid) for spectrum in everything], 2 * size)
    lags = np.arange(-reach, reach + 1)
    # Each spectrum is the template in turn, so that no single noisy one decides.
    pairs = np.array([np.fft.irfft(lines * template.conj())[:, lags] for template in lines])
    shifts = np.ma.masked_where(pairs.max(axis=2) < _WEAKEST, _STEP * lags[pairs.argmax(axis=2)])
    velocities = np.ma.masked_where(shifts.count(axis=0) <= len(everything) / 2, shifts.mean(axis=0))
    theirs, ours = velocities[: len(others)].compressed(), velocities[len(others) :].compressed()
    freedom = ours.size + theirs.size - 2
    if not (ours.size and theirs.size and freedom):
        return None
    variance = (ours.var() * ours.size + theirs.var() * theirs.size) / freedom + _STEP**2
    return Offset(ours.mean() - theirs.mean(), np.sqrt(variance / ours.size + variance / theirs.size), freedom)


def _lines(spectrum: Spectrum, grid: Array) -> Array:
    """The depths of the lines on a grid of ln(wavelength), scaled to a length of 1."""
    from scipy.ndimage import uniform_filter1d

    total = np.zeros(grid.size)
    for order in spectrum.orders:
        good = np.flatnonzero(np.isfinite(order.flux))
        good = good[np.argsort(order.wavelength[good])]
        if good.size < 2:
            continue
        flux = np.interp(grid, np.log(order.wavelength[good]), order.flux[good], np.nan, np.nan)
        if (inside := np.isfinite(flux)).any():
            continuum = uniform_filter1d(flux[inside], round(_CONTINUUM / _STEP))
            ratio = np.divide(flux[inside], continuum, out=np.ones(continuum.size), where=continuum > 0)
            total[inside] += np.clip(ratio - 1, -1, 0.2)  # cosmic rays and sky lines would outweigh the star
    total -= total.mean()
    return total / (np.linalg.norm(total) or 1)
