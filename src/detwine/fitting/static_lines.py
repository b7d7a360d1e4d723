"""Finding stretches with lines that stand still in the files, such as tellurics, which the model lacks."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.model.problem import Problem

_BLOCK_KMS = 600.0
_FEWEST_PIXELS = 300
_LINE_PIXELS = 5
_COHERENCE = 2.0
_MOST = 0.8  # of a range: beyond that the model needs a static component, not a mask


def static_stretches(problem: Problem, x: Array) -> Array:
    """Rows of first and last grid pixel. A faint star would rather follow these lines than its own.

    Residuals that stand still add up over the epochs, and those of noise or of a wrong orbit do not. So the
    power of their sum is compared with the sum of their powers.
    """
    segment = problem.segment
    count = int(segment.pixels // max(_BLOCK_KMS / segment.step_kms, _FEWEST_PIXELS))
    if count < 3:
        return np.empty((0, 2), dtype=int)
    edges = np.linspace(0, segment.pixels, count + 1).astype(int)
    total, separately = np.zeros(segment.pixels), np.zeros(count)
    for epoch in segment.epochs:
        pull = problem.weighted_residual(x, epoch)
        lines = ndimage.uniform_filter1d(pull, _LINE_PIXELS) - ndimage.uniform_filter1d(pull, 20 * _LINE_PIXELS + 1)
        total += lines
        separately += np.add.reduceat(lines**2, edges[:-1])
    # Where few pixels are in use, or the residuals are rounding errors, the ratio is chance.
    used = np.add.reduceat(segment.weight.any(axis=0), edges[:-1], dtype=int) > np.diff(edges) / 2
    floor = 1e-8 * np.diff(edges) * (segment.weight.max(axis=1).astype(float) ** 2).sum()
    static = used & (np.add.reduceat(total**2, edges[:-1]) > _COHERENCE * separately + floor)
    if static.mean() > _MOST:
        return np.empty((0, 2), dtype=int)
    changes = np.flatnonzero(np.diff(static, prepend=False, append=False))
    return edges[changes].reshape(-1, 2) - [0, 1]
