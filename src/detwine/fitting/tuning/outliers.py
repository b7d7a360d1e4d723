"""Finding samples that the model cannot explain."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.model.problem import Problem
from detwine.prepare.noise import MAD_TO_SIGMA

_MOST = 0.01  # of an epoch's samples in one pass: more than that is a bad model, not bad pixels
_SPIKE = 15.0  # standard deviations
_RINGING = 5  # samples to either side, over which resampling spreads a spike


def find_outliers(problem: Problem, x: Array, sigmas: float) -> tuple[Array, bool]:
    """Rows of (epoch, sample) to reject, and whether lesser suspects wait for the next solution.

    An outlier bends the spectra, and so makes false ones in the other epochs where the same piece of a
    spectrum falls. Only the worst on each piece is rejected at first.
    """
    segment, operator = problem.segment, problem.operator
    found = []
    for epoch in segment.epochs:
        weight = segment.samples(epoch)[1]
        if not weight.any():
            continue
        size = np.abs(problem.residual(x, epoch)) * np.sqrt(weight)
        sample = size[weight > 0][:: max(1, size.size // 20_000)]
        middle, top = np.quantile(sample, [0.5, 1 - _MOST])
        limit = max(sigmas * MAD_TO_SIGMA * middle, top, 1e-4 * np.sqrt(weight.max()))
        hits = np.flatnonzero(size > limit)
        pixels = segment.sample_pixels(epoch)[hits]
        found.append(np.column_stack([np.full(hits.size, epoch), hits, pixels, size[hits]]))
    suspects = np.concatenate(found)
    (epochs, samples, pixels), size = suspects[:, :3].astype(int).T, suspects[:, 3]
    worst = np.ones(len(suspects), dtype=bool)
    for component in range(operator.components):
        place = pixels + operator.first[epochs, component]
        highest = np.zeros(operator.length)
        np.maximum.at(highest, place, size)
        worst &= size >= 0.6 * ndimage.maximum_filter1d(highest, 7)[place]
    return np.column_stack([epochs, samples])[worst], not worst.all()


def find_spikes(problem: Problem, x: Array, swing: float) -> Array:
    """Rows of (epoch, sample) under cosmic rays: far above their neighbours, and in few epochs, unlike a sky line.

    No term and no orbit explains these, so they can go before either is known. A line at rest may move by
    `swing` pixels.
    """
    segment, hits = problem.segment, []
    crowd, reach = np.zeros(segment.pixels), 2 * int(swing) + 5
    for epoch in segment.epochs:
        weight = segment.samples(epoch)[1]
        size = problem.residual(x, epoch) * np.sqrt(weight)
        sample = np.abs(size[weight > 0][:: max(1, size.size // 20_000)])
        limit = max(_SPIKE * MAD_TO_SIGMA * np.median(sample), 1e-2 * np.sqrt(weight.max())) if sample.size else np.inf
        high = np.flatnonzero(size > limit)
        around = size.take(high[:, None] + np.arange(-3, 4), mode="clip")
        hits.append(high[size[high] - np.median(around, axis=1) > np.maximum(limit, 0.7 * size[high])])
        if hits[-1].size:
            marked = np.bincount(segment.sample_pixels(epoch)[hits[-1]], minlength=segment.pixels) > 0
            crowd += ndimage.maximum_filter1d(marked, reach)
    found = []
    for epoch, own in enumerate(hits):
        own = own[crowd[segment.sample_pixels(epoch)[own]] <= max(len(hits) / 6, 1)]
        samples = np.unique(own[:, None] + np.arange(-_RINGING, _RINGING + 1))
        samples = samples[(samples >= 0) & (samples < segment.samples(epoch)[1].size)]
        found.append(np.column_stack([np.full(samples.size, epoch), samples]))
    return np.concatenate(found)


def blemishes(rejected: Array) -> int:
    """How many separate places these rows of (epoch, sample) make."""
    places = np.sort(rejected[:, 0].astype(np.int64) * 2**32 + rejected[:, 1])
    return int(np.count_nonzero(np.diff(places, prepend=-3) > 2))
