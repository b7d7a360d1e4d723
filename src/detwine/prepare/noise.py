"""Noise measured from a spectrum itself."""

import math
from itertools import pairwise

import numpy as np

from detwine.core.arrays import Array

MAD_TO_SIGMA = 1.4826
_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)  # a fourth difference passes little of the lines
_LAGS = (1, 2, 4, 8)
_FINEST = 10  # the order of a difference that passes only periods of two to three pixels


def median(values: Array) -> float:
    """Of a row of numbers without NaN. For a few thousand, numpy's own takes several times as long."""
    half = values.size // 2
    parted = np.partition(values, half)
    return float(parted[half] if values.size % 2 else (parted[:half].max() + parted[half]) / 2)


def _differences(flux: Array, lag: int) -> Array:
    return np.abs(sum(c * flux[k * lag : flux.size - (4 - k) * lag] for k, c in enumerate(_DIFFERENCE)))


def _independent_lag(flux: Array) -> int:
    """How far apart pixels must be for their noise to be independent. A pipeline's rebinning correlates
    neighbours, and oversampling correlates more of them; then the differences grow steeply with the lag."""
    sample = flux[max(flux.size // 2 - 5000, 0) :][:10_000]
    levels = [median(_differences(sample, lag)) for lag in _LAGS if sample.size > 8 * lag]
    rising = np.cumprod([near < 0.35 * far for near, far in pairwise(levels)][: len(levels) - 2])
    return _LAGS[1 + int(rising.sum())]


def pixel_to_pixel(flux: Array) -> Array:
    """The highest frequencies alone, scaled so that white noise keeps its size."""
    return np.diff(flux, _FINEST) / math.sqrt(math.comb(2 * _FINEST, _FINEST))


def finest_noise(flux: Array) -> float:
    """The standard deviation of white noise, even among dense lines. Rebinned noise comes out too low."""
    return MAD_TO_SIGMA * float(np.median(np.abs(pixel_to_pixel(flux))))


def estimate_noise(flux: Array, block: int) -> Array:
    """The standard deviation at each pixel, measured in blocks of about `block` pixels."""
    good = np.flatnonzero(np.isfinite(flux))
    floor = 1e-6 * ((good.size and median(np.abs(flux[good]))) or 1.0)  # noiseless spectra get even weights
    if good.size <= 16:
        return np.full(flux.size, max(float(np.std(flux[good])), floor))
    lag = _independent_lag(flux[good])
    differences = _differences(flux[good], lag)
    # Intervals that a pipeline filled with a constant say nothing about the noise.
    varies = differences > 1e-6 * floor
    if not varies.any():
        return np.full(flux.size, floor)
    count = max(1, round(varies.sum() / block))
    sigma = [MAD_TO_SIGMA * median(part) for part in np.array_split(differences[varies], count)]
    centres = [part.mean() for part in np.array_split(good[2 * lag : -2 * lag][varies], count)]
    floor = max(floor, median(np.array(sigma)) / 10)  # nor do those that it filled with a smooth curve
    return np.maximum(np.interp(np.arange(flux.size), centres, sigma), floor)
