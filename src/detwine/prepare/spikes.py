"""Removing cosmic rays before there is a model to judge them by."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.segment import Segment

_BLOCK_KMS = 600.0
_SIGMAS = 8.0


def reject_spikes(segment: Segment, variance: Array, pixel_sizes: Array) -> Array:
    """Drop narrow peaks far above anything that most epochs show nearby; returns the count per epoch.

    A real emission line stands in every epoch, within a block or so of the same place, and is kept. `pixel_sizes`
    are the epochs' own, in grid pixels.
    """
    block = max(32, int(_BLOCK_KMS / segment.step_kms))
    starts = np.arange(0, segment.pixels, block)
    # A minimum filter over three pixels keeps a third of the narrowest real line, and nothing of a spike.
    widths = np.ceil(3 * np.maximum(pixel_sizes, 1) - 0.3).astype(int)
    highest = [
        np.maximum.reduceat(ndimage.minimum_filter1d(depth, width), starts)
        for depth, width in zip(segment.depth, widths, strict=True)
    ]
    usual = np.median(ndimage.maximum_filter1d(highest, 3, axis=1), axis=0)
    ceiling = np.repeat(5 * np.maximum(usual, 0), block)[: segment.pixels]
    counts = np.zeros(len(segment.epochs), dtype=int)
    for epoch in segment.epochs:
        depth = segment.depth[epoch]
        height = (depth - ceiling) * np.sqrt(segment.weight[epoch] / variance[epoch])
        high = np.flatnonzero(height > _SIGMAS)
        around = depth[
            np.clip(high[:, None] + np.arange(-2 * widths[epoch], 2 * widths[epoch] + 1), 0, segment.pixels - 1)
        ]
        spikes = high[depth[high] > 2 * np.median(around, axis=1)]
        if spikes.size:
            # The resampling spline rings round a spike, less by a factor of 0.43 with each of the spectrum's pixels.
            radii = np.ceil(np.log(height[spikes]) / -np.log(0.43) * max(pixel_sizes[epoch], 0.5)).astype(int)
            spoilt = np.concatenate([np.arange(s - r, s + r + 1) for s, r in zip(spikes, radii, strict=True)])
            hit = np.flatnonzero(np.isin(segment.sample_pixels(epoch), spoilt))
            counts[epoch] = np.count_nonzero(segment.samples(epoch)[1][hit])
            segment.reject(epoch, hit)
    return counts
