"""Finding samples that the model cannot explain."""

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.model.problem import Problem
from detwine.prepare.noise import MAD_TO_SIGMA

_MOST = 0.01  # of an epoch's samples in one pass: more than that is a bad model, not bad pixels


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
