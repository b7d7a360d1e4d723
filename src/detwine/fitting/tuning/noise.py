"""Revising, from the residuals, the weights that detwine estimated itself."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.model.problem import Problem
from detwine.prepare.observations import Observations

KNOTS = 128  # of the curve of factors along a range
_FEWEST_PIXELS = 500  # behind each independent factor
_LINE_PIXELS = 7
_LIMIT = 100.0  # on any factor


def along_range(problem: Problem, x: Array) -> Array:
    """Factors at KNOTS even places that make the noise at the lines' scale the same all along a range.

    It was estimated from neighbouring pixels, but a pipeline's rebinning and systematics vary with wavelength.
    """
    segment = problem.segment
    count = min(segment.pixels // _FEWEST_PIXELS, KNOTS)
    if count < 8:
        return np.ones(KNOTS)
    starts = np.linspace(0, segment.pixels, count, endpoint=False).astype(int)
    power, expected = np.zeros((2, count))
    for epoch in segment.epochs:
        weighed = problem.weighted_residual(x, epoch)
        power += np.add.reduceat(ndimage.uniform_filter1d(weighed, _LINE_PIXELS) ** 2, starts)
        expected += np.add.reduceat(segment.weight[epoch], starts, dtype=float)
    used = (power > 0) & (np.add.reduceat(segment.weight.any(axis=0), starts, dtype=int) > _FEWEST_PIXELS / 4)
    if not used.any():
        return np.ones(KNOTS)
    noise = power[used] / expected[used]
    factors = np.clip(np.median(noise) / noise, 1 / _LIMIT, 2.0)
    return np.interp(np.linspace(0, 1, KNOTS), ((np.arange(count) + 0.5) / count)[used], factors)


def along_curve(factors: Array, pixels: int) -> Array:
    return np.interp(np.linspace(0, 1, pixels), np.linspace(0, 1, KNOTS), factors)


def by_epoch(
    data: Observations, index: int, problem: Problem, x: Array, leverage: Array, revisable: Array
) -> tuple[Array, float]:
    """A factor for each epoch against the others, and one for all.

    Dense lines make a spectrum look noisier than it is, so residuals below the estimate correct it. Residuals
    above it are left to show as a poor fit.
    """
    segment, relative = problem.segment, np.ones(problem.operator.epochs)
    if not revisable.any():
        return relative, 1.0
    chi2 = np.array([segment.samples(epoch)[1] @ problem.residual(x, epoch) ** 2 for epoch in segment.epochs])
    counts = np.array([np.count_nonzero(segment.samples(epoch)[1]) for epoch in segment.epochs])
    used = revisable & (counts >= 100) & (chi2 > 0)
    if not used.any():
        return relative, 1.0
    misfit = chi2[used] / (counts * data.kept[index] * (1 - leverage) * data.expected_variance[index])[used]
    relative[used] = np.clip(np.median(misfit) / misfit, 1 / _LIMIT, _LIMIT)
    return relative, float(np.clip(1 / np.median(misfit), 1, _LIMIT)) if data.estimated.all() else 1.0
