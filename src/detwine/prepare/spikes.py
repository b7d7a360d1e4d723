"""Removing cosmic rays before there is a model to judge them by."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.segment import Segment

_BLOCK_KMS = 600.0
_SIGMAS = 8.0


def reject_spikes(segment: Segment, variance: Array) -> Array:
    """Drop narrow peaks far above anything that most epochs show nearby; returns the count per epoch.

    A real emission line stands in every epoch, within a block or so of the same place, and is kept.
    """
    block = max(32, int(_BLOCK_KMS / segment.step_kms))
    starts = np.arange(0, segment.pixels, block)
    highest = ndimage.maximum_filter1d(np.maximum.reduceat(segment.depth, starts, axis=1), 3, axis=1)
    ceiling = np.repeat(2 * np.maximum(np.median(highest, axis=0), 0), block)[: segment.pixels]
    counts = np.zeros(len(segment.epochs), dtype=int)
    for epoch in segment.epochs:
        depth = segment.depth[epoch]
        high = np.flatnonzero((depth - ceiling) * np.sqrt(segment.weight[epoch] / variance[epoch]) > _SIGMAS)
        around = depth[np.clip(high[:, None] + np.arange(-5, 6), 0, segment.pixels - 1)]
        spikes = high[depth[high] > 2 * np.median(around, axis=1)]
        if spikes.size:
            # Resampling spreads a spike into its neighbours.
            hit = np.flatnonzero(np.isin(segment.sample_pixels(epoch), spikes[:, None] + np.arange(-2, 3)))
            counts[epoch] = np.count_nonzero(segment.samples(epoch)[1][hit])
            segment.reject(epoch, hit)
    return counts
