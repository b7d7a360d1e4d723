"""What the light fractions can be, given that no star's flux is below zero."""

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.outcome.unsmoothed import Stretch

_CONTINUUM_REACH = 1500.0  # km/s
# Averages over these many pixels find the deepest line whatever its width. Single pixels may be flawed.
_WIDTHS = (3, 9, 27, 81)
_CHANCE = 0.01


def least_light(stretches: list[Stretch], light: float) -> float:
    """The smallest light fraction of a star that was separated with `light`."""
    from scipy.ndimage import minimum_filter1d, uniform_filter1d
    from scipy.special import ndtri

    sigmas = -ndtri(_CHANCE / sum(np.count_nonzero(stretch.weight) for stretch in stretches))
    deepest = 0.0
    for stretch in stretches:
        weight, frequencies = stretch.weight, np.linspace(0, 0.5, stretch.colour.size)
        for width in _WIDTHS:
            whole = minimum_filter1d(weight, width, mode="constant") > 0
            if not whole.any():
                continue
            depth = uniform_filter1d(stretch.depth, width)[whole]
            variance = uniform_filter1d(1 / np.where(weight > 0, weight, np.inf), width)[whole]
            error = np.sqrt(
                variance * np.mean(stretch.colour * (np.sinc(width * frequencies) / np.sinc(frequencies)) ** 2)
            )
            level = _continuum(depth - error, int(_CONTINUUM_REACH / SPEED_OF_LIGHT / stretch.step) + 1)
            deepest = max(deepest, float(np.max(level - depth - sigmas * error)))
    return light * deepest


def _continuum(depth: Array, reach: int) -> Array:
    """The stars' lowest Fourier modes are degenerate, so a line's depth is measured from its surroundings."""
    starts = np.arange(0, depth.size, reach)
    levels = [np.percentile(depth[max(start - reach, 0) : start + 2 * reach], 80) for start in starts]
    return np.repeat(np.minimum(levels, 0), reach)[: depth.size]
