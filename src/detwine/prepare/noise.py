"""Noise measured from a spectrum itself."""

import numpy as np

from detwine.core.arrays import Array

MAD_TO_SIGMA = 1.4826
# A fourth difference passes little of the lines; skipping every other pixel tolerates the correlation
# that a pipeline's rebinning leaves between neighbours.
_DIFFERENCE = np.array([1, 0, -4, 0, 6, 0, -4, 0, 1]) / np.sqrt(70)


def estimate_noise(flux: Array, block: int) -> Array:
    """The standard deviation at each pixel, measured in blocks of about `block` pixels."""
    good = np.flatnonzero(np.isfinite(flux))
    floor = 1e-6 * (float(np.median(np.abs(flux[good]))) or 1.0)  # noiseless spectra get even weights
    if good.size <= _DIFFERENCE.size:
        return np.full(flux.size, max(float(np.std(flux[good])), floor))
    jitter = np.abs(np.correlate(flux[good], _DIFFERENCE))
    # Stretches that a pipeline filled with a constant say nothing about the noise.
    varies = jitter > 1e-6 * floor
    if not varies.any():
        return np.full(flux.size, floor)
    count = max(1, round(varies.sum() / block))
    sigma = [MAD_TO_SIGMA * np.median(part) for part in np.array_split(jitter[varies], count)]
    centres = [part.mean() for part in np.array_split(good[4:-4][varies], count)]
    return np.maximum(np.interp(np.arange(flux.size), centres, sigma), floor)
