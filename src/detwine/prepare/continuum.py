"""Continuum normalisation."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.segment import Segment
from detwine.core.spectrum import Spectrum
from detwine.prepare.noise import MAD_TO_SIGMA

ENVELOPE_KMS = 1500.0  # the standard deviation of the window over which the continuum is straight
MATCH_KMS = 700.0  # likewise for the ratio between epochs, which holds no lines
_BIN_KMS = 12.0


def normalised(order: Spectrum) -> Spectrum:
    """One order divided by its upper envelope; NaN where that is not positive."""
    continuum = envelope(order.wavelength, order.flux)
    continuum = np.where(continuum > 0, continuum, np.nan)
    error = None if order.error is None else order.error / continuum
    return Spectrum(order.wavelength, order.flux / continuum, error, time=order.time, name=order.name)


def envelope(wavelength: Array, flux: Array) -> Array:
    """A smooth curve through the stretches between the lines."""
    good = np.isfinite(flux) & np.isfinite(wavelength) & (flux != 0)
    if good.sum() < 2:
        return np.full(flux.size, np.nan)
    velocity = SPEED_OF_LIGHT * np.log(wavelength / wavelength[good].min())
    span = velocity[good].max()
    width = max(_BIN_KMS, 2 * span / good.sum())
    # Binning lowers the noise, so that weak lines stand out of it and the level depends less on S/N.
    index = (velocity[good] / width).astype(int)
    count = np.bincount(index)
    filled = count > 0
    binned = np.bincount(index, flux[good]) / np.maximum(count, 1)
    sigma = min(ENVELOPE_KMS, span / 6) / width  # a short order still has its whole blaze to lose
    keep = filled
    for step in range(12):
        curve = _local_line(binned, keep + 1e-4 * filled, sigma)
        excess = binned / np.where(curve > 0, curve, np.inf) - 1
        above = excess[filled & (excess > 0)]
        if not above.size:
            break
        scatter = MAD_TO_SIGMA * np.median(above)
        keep = filled & (excess > -(1.0 if step < 9 else 1.5) * scatter) & (excess < 4 * scatter)
    return np.interp(velocity, (np.arange(count.size) + 0.5) * width, curve)


def match_continua(segment: Segment) -> None:
    """Divide each epoch by its slow ratio to the mean of all.

    Envelopes differ with each spectrum's noise, and a faint star's spectrum would magnify the differences.
    """
    total, weights = np.zeros(segment.pixels), np.zeros(segment.pixels)
    for depth, weight in zip(segment.depth, segment.weight, strict=True):
        total += weight * (1 + depth)
        weights += weight
    reference = total / np.where(weights > 0, weights, 1)
    factor = max(1, int(MATCH_KMS / segment.step_kms / 8))
    starts = np.arange(0, segment.pixels, factor)
    for epoch in segment.epochs:
        used = segment.weight[epoch] > 0
        own, mean = (
            ndimage.gaussian_filter1d(np.add.reduceat(used * flux, starts), MATCH_KMS / segment.step_kms / factor)
            for flux in (1 + segment.depth[epoch], reference)
        )
        ratio = np.divide(own, mean, out=np.ones(own.size), where=(own > 0) & (mean > 0))
        segment.divide(epoch, np.interp(np.arange(segment.pixels), starts + (factor - 1) / 2, ratio))


def _local_line(values: Array, weight: Array, sigma: float) -> Array:
    """A straight line fitted under a moving Gaussian window: unlike a mean it follows a slope to the ends."""
    factor = max(1, int(sigma / 8))
    position = np.arange(values.size) / max(sigma, 1.0)
    starts = np.arange(0, values.size, factor)
    sums = np.add.reduceat(weight * [position**0, position, position**2, values, position * values], starts, 1)
    n, x, xx, y, xy = ndimage.gaussian_filter1d(sums, max(sigma / factor, 0.5), axis=1, mode="constant")
    seen = n > 1e-12
    n, x, xx, y, xy, centre = (row[seen] for row in (n, x, xx, y, xy, starts + (factor - 1) / 2))
    slope = (xy / n - x * y / n**2) / (xx / n - (x / n) ** 2 + 1e-2)
    return np.interp(np.arange(values.size), centre, y / n + slope * (centre / max(sigma, 1.0) - x / n))
