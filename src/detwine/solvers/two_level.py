"""An approximate inverse of the normal matrix, whose cost does not grow with the stars' separation.

Each component alone has a band of a few diagonals, which holds every gap and weight exactly. What that leaves out is
that the components can trade slow waves. Those are solved on bins that grow with the stars' relative motion, where
the whole band is narrow however far they move. Both levels solve for each component's own slow waves, so those are
subtracted once.
"""

import math
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array, cubic_b_spline
from detwine.core.segment import Segment
from detwine.model.normal_band import NormalBand
from detwine.model.prior import Prior
from detwine.model.problem import Problem, flatten
from detwine.model.shifts import ShiftOperator
from detwine.solvers.band_factor import BandFactor
from detwine.solvers.halves import in_halves

_BINS_PER_MOTION = 3
_WIDEST_BAND = 48  # diagonals; a wider band saves a few iterations but no time, and its memory grows as the square
_TWICE = 0.9  # the share that is subtracted; with all of it, the bins' errors could make the inverse indefinite
_STIFFNESS = 0.02  # extra smoothing, over a bin's weight: it suppresses modes that the bins represent poorly


class TwoLevel:
    """The problem must be damped."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self.alone = [BandFactor(NormalBand(problem.alone(index))) for index in range(problem.shape[0])]
        self._slow, self._threads = _CoarseLevel(problem), threads

    def __call__(self, pull: Array) -> Array:
        return self._slow.solve(pull) + self.each_alone(pull)

    def each_alone(self, pull: Array) -> Array:
        def over(components: range) -> list[Array]:
            return [self.alone[index].solve(pull[index]) for index in components]

        first, second = in_halves(over, range(len(pull)), self._threads)
        return np.array(first + second)


class _CoarseLevel:
    """The problem for cubic splines with a knot in each bin."""

    def __init__(self, problem: Problem) -> None:
        segment, operator, self._shape = problem.segment, problem.operator, problem.shape
        motion = (operator.shifts[:, :, None] - operator.shifts[:, None]).std(axis=0)
        least = motion[np.triu_indices(len(motion), 1)].min(initial=segment.pixels)
        size = math.ceil(max(least / _BINS_PER_MOTION, len(motion) * np.ptp(operator.first) / _WIDEST_BAND, 2))
        weight = np.array([np.add.reduceat(row, np.arange(0, row.size, size), dtype=float) for row in segment.weight])
        margin = (operator.length - segment.pixels) // size + 4
        coarse = ShiftOperator(operator.shifts / size, operator.light, weight.shape[1], "cubic", margin)
        # [neighbouring knot, pixel in the bin]
        self._spline = cubic_b_spline((np.arange(size) - (size - 1) / 2) / size - np.arange(-2, 3)[:, None])
        self._length, self._starts = coarse.length, operator.origin - (coarse.origin + 2) * size
        stiffness = _STIFFNESS * weight.mean(axis=1) @ operator.light**2
        prior = Prior(problem.prior.smoothing / size**3 + stiffness, problem.prior.damping * size)
        self._coarse = Problem(Segment(segment.start, segment.step * size, weight, weight), coarse, prior)
        if problem.confinement is not None:
            self._coarse = replace(self._coarse, confinement=self._on_knots(problem.confinement))
        damped = self._coarse.damped()
        self._factor = BandFactor(NormalBand(damped))
        self._alone = [BandFactor(NormalBand(damped.alone(index))) for index in range(len(motion))]

    def solve(self, pull: Array) -> Array:
        """What the components' trading adds to the solution of each alone."""
        pulls = self._on_knots(pull)
        knots = self._coarse.unflatten(self._factor.solve(flatten(pulls)))
        knots -= _TWICE * np.array([factor.solve(own) for factor, own in zip(self._alone, pulls, strict=True)])
        x = np.empty(self._shape)
        for row, own, start in zip(x, knots, self._starts, strict=True):
            row[:] = (np.lib.stride_tricks.sliding_window_view(own, 5).copy() @ self._spline).ravel()[start:][
                : row.size
            ]
        return x

    def _on_knots(self, values: Array) -> Array:
        knots = np.zeros((len(values), self._length))
        for own, row, start in zip(knots, values, self._starts, strict=True):
            bins = np.zeros((self._length - 4, self._spline.shape[1]))
            bins.ravel()[start : start + row.size] = row
            for lag, sums in enumerate(self._spline @ bins.T):
                own[lag : lag + sums.size] += sums
        return knots
