"""The curvature from a quadratic surface through a simplex and its midpoints (the paper's section 2.4)."""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np

from detwine.core.arrays import Array

Evaluate = Callable[[Sequence[Array]], Array]

# How far above the best vertex the others should lie, in chi-square: clear of rounding, and still quadratic.
_LOWEST, _AIM, _HIGHEST = 1.0, 4.0, 16.0
_WORST_CONDITION = 30.0
_PASSES = 3


def surface_curvature(evaluate: Evaluate, best: Array, edges: Array, axes: Array, unit: float) -> Array | None:
    """Half the Hessian in the coordinates that `axes` (columns) span, or None if it is not positive definite.

    `edges` (rows) lead from `best` to the simplex's other vertices, and `unit` is the objective's rise for 1
    in chi-square. A simplex that is collapsed, oversized or askew is repaired first.
    """
    floor = evaluate([best])[0]

    def rises(steps: Array) -> Array:
        return evaluate(list(best + steps @ axes.T)) - floor

    size = axes.shape[1]
    edges = np.linalg.lstsq(axes, edges.T, rcond=None)[0].T
    if len(edges) != size or np.linalg.cond(edges) > _WORST_CONDITION:
        edges = np.eye(size)
    for _ in range(_PASSES):
        edges, ends = _resized(rises, edges, unit)
        halves = rises(edges / 2)
        bowl = np.diag(2 * (ends - 2 * halves))
        if size > 1:
            first, second = np.array(list(combinations(range(size), 2))).T
            between = rises((edges[first] + edges[second]) / 2)
            bowl[first, second] = bowl[second, first] = 2 * (between - halves[first] - halves[second])
        strengths, directions = np.linalg.eigh(bowl)
        if strengths[0] > strengths[-1] / _WORST_CONDITION > 0:
            inverse = np.linalg.inv(edges)
            return inverse @ bowl @ inverse.T
        # The weak directions drown in the strong ones' errors, so measure along the bowl's own axes.
        lengths = np.sqrt(_AIM * unit / np.maximum(np.abs(strengths), 1e-3 * _AIM * unit))
        edges = lengths[:, None] * directions.T @ edges
    return None


def _resized(rises: Callable[[Array], Array], edges: Array, unit: float) -> tuple[Array, Array]:
    edges, ends = edges.copy(), rises(edges)
    for _ in range(6):
        wrong = np.flatnonzero((ends < _LOWEST * unit) | (ends > _HIGHEST * unit))
        wrong = wrong[(np.linalg.norm(edges[wrong], axis=1) < 30) | (ends[wrong] > _HIGHEST * unit)]
        if not wrong.size:
            break
        factors = np.sqrt(_AIM * unit / np.maximum(ends[wrong], _AIM * unit / 100))
        edges[wrong] *= factors[:, None]
        ends[wrong] = rises(edges[wrong])
    return edges, ends
