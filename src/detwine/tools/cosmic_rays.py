"""Dropping cosmic rays from a spectrum that is compared with templates."""

from collections.abc import Sequence

import numpy as np

from detwine.core.arrays import Array
from detwine.tools.artificial import Flux
from detwine.tools.correlation import Pixels

_LEVEL_PIXELS = 51
# A template's line may be off by this share of its depth.
_MISMATCH = 0.5


def without_peaks(pixels: Pixels, templates: Sequence[Flux], sigmas: float) -> Pixels:
    """Drop the pixels above both the continuum and the templates' emission. This needs no velocities."""
    emission = max(np.nan_to_num(template(np.exp(pixels.position)) - 1).max() for template in templates)
    ceiling = max(np.percentile(pixels.depth, 90), 0) + (1 + _MISMATCH) * max(emission, 0)
    noise = _scatter(np.diff(pixels.depth) * np.sqrt(pixels.weight[1:] / 2))
    return _below(pixels, pixels.depth - ceiling, sigmas, noise)


def without_hits(pixels: Pixels, templates: Sequence[Flux], strengths: Array, shifts: Array, sigmas: float) -> Pixels:
    """Drop the pixels above the matched templates, which also finds hits inside a line."""
    from scipy.ndimage import median_filter

    placed = zip(templates, strengths, shifts, strict=True)
    model = np.sum([gain * np.nan_to_num(flux(np.exp(pixels.position - shift)) - 1) for flux, gain, shift in placed], 0)
    residual = pixels.depth - model
    residual -= median_filter(residual, _LEVEL_PIXELS)
    return _below(pixels, residual - _MISMATCH * np.abs(model), sigmas, _scatter(residual * np.sqrt(pixels.weight)))


def _scatter(values: Array) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _below(pixels: Pixels, excess: Array, sigmas: float, noise: float) -> Pixels:
    """A hit spills into its neighbours, which go with it. Nothing is dropped from a spectrum without noise."""
    hit = excess * np.sqrt(pixels.weight) > (sigmas * noise if noise else np.inf)
    return pixels.only(np.convolve(hit, np.ones(3), "same") == 0)
