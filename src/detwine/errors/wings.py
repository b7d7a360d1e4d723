"""The far wings of broad lines, which pass for continuum when a spectrum is levelled.

Under a Balmer line that takes up to 1.5% from a faint star. Fresh noise cannot show it, since a spectrum that has
been levelled stays as it is. But the nearer wings tell how deep the far ones are.
"""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.fitting.separated import Columns
from detwine.prepare.continuum import Bins
from detwine.prepare.noise import MAD_TO_SIGMA

_BROAD_KMS, _BROAD_DEPTH = 450.0, 0.06  # a line that is this wide at this depth has wings
_NEAR_DEPTH = 0.04  # deeper wings are never taken for continuum
_FITTED = (1.0, 7.0)  # half widths from a line's centre
_FEWEST_BINS = 40


def far_wings(columns: Columns) -> Array:
    """The depth of the far wings at each pixel of a levelled spectrum; 0 near the lines themselves."""
    if columns.shape[1] < _FEWEST_BINS:
        return np.zeros(columns.shape[1])
    bins = Bins(columns[0], np.ones(columns.shape[1], bool))
    size, tau = int(_BROAD_KMS / bins.width) | 1, -np.log(np.maximum(bins.mean(columns[1]), 0.05)) * bins.filled
    broad = ndimage.grey_opening(ndimage.uniform_filter1d(tau, max(size // 8, 1)), size)
    wings = np.zeros(bins.size)
    for piece in ndimage.find_objects(ndimage.label(broad > _BROAD_DEPTH)[0]):
        core = bins.places[piece][broad[piece] > broad[piece].max() / 2]
        distance = (bins.places - np.average(core, weights=broad[core] ** 2)) / (core.size / 2)
        used = bins.filled & (np.abs(distance) > _FITTED[0]) & (np.abs(distance) < _FITTED[1])
        if used.sum() >= _FEWEST_BINS:
            depth, width = _stark_profile(distance[used], tau[used])
            wings += depth * _shape(distance, width)
    return bins.on_pixels(np.where(wings < _NEAR_DEPTH, -np.expm1(-wings), 0))


def _shape(distance: Array, width: float) -> Array:
    return (1 + (distance / width) ** 2) ** -1.25


def _stark_profile(distance: Array, tau: Array) -> tuple[float, float]:
    """Depth and width of wings that fall as the power -2.5, on a parabola, beneath any other lines."""
    keep, widths = np.ones(tau.size, bool), np.geomspace(0.4, 1.6, 12)
    designs = [np.column_stack([_shape(distance, width), np.vander(distance, 3)]) for width in widths]
    for _ in range(10):
        fits = [np.linalg.lstsq(design[keep], tau[keep])[0] for design in designs]
        misses = [tau - design @ fit for design, fit in zip(designs, fits, strict=True)]
        best = int(np.argmin([miss[keep] @ miss[keep] for miss in misses]))
        scatter = MAD_TO_SIGMA * np.median(np.abs(np.minimum(misses[best], 0)[misses[best] <= np.median(misses[best])]))
        keep = misses[best] <= max(scatter, np.quantile(misses[best], 0.3))
    return max(float(fits[best][0]), 0.0), float(widths[best])
