"""Bringing the stars' continua to 1.

At constant light the stars can trade slow waves almost freely, and errors of the epochs' continua drive that trade.
The intervals without lines show it. Nothing here depends on the light fractions that were assumed.
"""

import numpy as np

from detwine.core.arrays import Array
from detwine.prepare.continuum import Bins

_WAVE_KMS = 4000.0
_FEWEST_PIXELS = 100


def levelled(spectra: list[Array], light: Array, own_continuum: bool) -> list[Array]:
    """`spectra` are rows of wavelength, flux and perhaps error. Unless we made the continuum, their sum is kept."""
    low, high = max(rows[0, 0] for rows in spectra), min(rows[0, -1] for rows in spectra)
    wavelength = spectra[0][0, (spectra[0][0] >= low) & (spectra[0][0] <= high)]
    if wavelength.size < _FEWEST_PIXELS:
        return spectra
    bins = Bins(wavelength, np.ones(wavelength.size, dtype=bool))
    depths = np.array(
        [own * bins.mean(np.interp(wavelength, rows[0], rows[1] - 1)) for own, rows in zip(light, spectra, strict=True)]
    )
    # The sum has no slow waves, so it tells where the wings of broad lines end.
    total = depths.sum(axis=0)
    free = bins.without_wings(total - bins.level(total, bins.filled)[0])
    free = bins.without_wings(total - bins.level(total, free)[0])
    levels = np.array([_level(bins, depth, free) for depth in depths])
    power = ((depths - levels)[:, bins.filled] ** 2).mean(axis=1) + 1e-300
    common = levels.sum(axis=0)
    if not own_continuum:
        # What is left goes with the lines: it is likelier their blanketing than a faint star's continuum.
        levels, common = levels - np.outer(power / power.sum(), common), 0 * common
    adjusted = []
    for own, rows, level in zip(light, spectra, levels, strict=True):
        offset, scale = (np.interp(rows[0], wavelength, bins.on_pixels(curve)) for curve in (level / own, 1 + common))
        adjusted.append(np.vstack([rows[0], 1 + (rows[1] - 1 - offset) / scale, rows[2:] / scale]))
    return adjusted


def _level(bins: Bins, depth: Array, free: Array) -> Array:
    """One star's continuum, shrunk towards its mean by the scatter that crowded lines give to any envelope."""
    wave = min(_WAVE_KMS, bins.span / 2)
    (level, kept), (supple, _) = (bins.level(depth, free, wave_kms=length) for length in (wave, wave / 4))
    mean = level[kept].mean() if kept.any() else level.mean()
    chance = np.mean((supple - level)[free] ** 2)
    return mean + (level - mean) * max(1 - chance / (np.mean((level - mean)[free] ** 2) + 1e-300), 0)
