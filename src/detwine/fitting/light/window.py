"""A short stretch of a problem, on which what the spectra can mimic costs next to nothing to find."""

import copy
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.prior import WEAKENING
from detwine.model.problem import Problem, flatten
from detwine.model.term import spread
from detwine.model.variation import Variation
from detwine.solvers.base import SolverPlan
from detwine.solvers.projection import Basis, EpochTerms, reduced_equations


class Window:
    """Round some pixels of a moving frame. `pull` is the whole problem's weighted residuals, [epoch, pixel]."""

    def __init__(self, problem: Problem, x: Array, places: Array, shifts: Array) -> None:
        segment, operator = problem.segment, copy.copy(problem.operator)
        margin = 2 * int(np.ptp(operator.first)) + 20
        self.low = max(int(places[0] + shifts.min()) - margin, 0)
        self.high = min(int(places[-1] + shifts.max()) + margin, segment.pixels)
        self.places, self.shifts, part = places - self.low, shifts, slice(self.low, self.high)
        self.weight = segment.weight[:, part].astype(float)
        self.pull = np.array([problem.weighted_residual(x, epoch)[part] for epoch in segment.epochs])
        operator.length -= operator.pixels - (self.high - self.low)
        operator.pixels = self.high - self.low
        held = None if problem.confinement is None else problem.confinement[:, self.low : self.low + operator.length]
        own = Segment(segment.start + self.low * segment.step, segment.step, self.pull, self.weight)
        self._problem = Problem(own, operator, problem.prior, held).damped()
        self._x = x[:, self.low : self.low + operator.length]
        self._factor = SolverPlan().factor(self._problem)

    @classmethod
    def freed(cls, problem: Problem, x: Array, places: Array, shifts: Array) -> "Window":
        """With hardly any prior, whose misfit would otherwise pass for a variation."""
        window = cls(replace(problem, prior=problem.prior.scaled(WEAKENING)), x, places, shifts)
        window.pull[:] = window.resisted(window.pull / np.where(window.weight > 0, window.weight, 1))
        return window

    def moved(self, values: Array, epoch: int) -> Array:
        return spread(self.places, values, self.shifts[epoch], self.high - self.low)

    def _mimic(self, curves: Array) -> Array:
        pull = np.zeros(self._problem.shape)
        for epoch, row in enumerate(self.weight * curves):
            self._problem.operator.add_adjoint(row, epoch, pull)
        return self._problem.unflatten(self._factor.solve(flatten(pull)))

    def resisted(self, curves: Array) -> Array:
        """The weights times what the spectra cannot mimic of these curves, [epoch, pixel]."""
        x, operator = self._mimic(curves), self._problem.operator
        return self.weight * (curves - [operator.forward(x, epoch) for epoch in range(len(curves))])

    def slopes(self, curves: Array, stars: int) -> Array:
        """[epoch, star, pixel]: the change for a shift by one pixel, once the data are rid of these curves."""
        x, operator = self._x - self._mimic(curves), self._problem.operator
        return np.array(
            [[operator.shifted(operator.slope_taps, x, e, star) for star in range(stars)] for e in range(len(curves))]
        )

    def step(self, curves: Array) -> tuple[float, Array]:
        """By how much A's continuum rises against B's across the places, once the data are rid of these curves; and
        by how much that falls for each further unit of a curve, [epoch, pixel]."""
        operator, x = self._problem.operator, self._x - self._mimic(curves)
        third, probe, step = max(self.places.size // 3, 1), np.zeros(x.shape), 0.0
        for star, light in enumerate(operator.light[:, :2].mean(axis=0) * [0.5, -0.5]):
            for side, places in ((-1, self.places[:third]), (1, self.places[-third:])):
                flank = np.clip(places - int(operator.origin[star]), 0, operator.length - 1)
                probe[star, flank] += side * light / third
                step += side * light * np.median(x[star, flank])
        solved = self._problem.unflatten(self._factor.solve(flatten(probe)))
        return step, self.weight * [operator.forward(solved, epoch) for epoch in range(len(curves))]

    def equations(self, rows: Array, mixing: Array) -> tuple[Array, Array]:
        """The pull and curvature of parameters that move the model by rows[epoch]' @ mixing[epoch]."""
        terms = EpochTerms(np.einsum("emp,ep->em", rows, self.pull), (rows * self.weight[:, None]) @ rows.mT)
        return reduced_equations(self._problem, self._factor, lambda e, low, high: rows[e, :, low:high], terms, mixing)


def share_of_variation(
    problem: Problem, x: Array, held: Variation, shifts: Array, variance: float, basis: Basis, mixing: Array
) -> tuple[Array, Array]:
    """What parameters lose of their pull and curvature once a variation, which the data are rid of, is free again.

    Free are its amplitudes, and as much of the star's own shift as goes with each. The first rows of `basis` are
    the stars' shifts, and the parameters move the model by basis' @ mixing[epoch].
    """
    window, (epochs, size, count), modes = Window(problem, x, held.pixels, shifts), mixing.shape, len(held.patterns)
    rows = []
    for epoch in range(epochs):
        own = basis(epoch, window.low, window.high)
        inside = window.moved(np.ones(held.doubt.size), epoch)
        rows.append([*own, inside * own[held.star], *(window.moved(pattern, epoch) for pattern in held.patterns)])
    whole = np.zeros((epochs, size + 1 + modes, count + modes + epochs * modes))
    whole[:, :size, :count] = mixing
    whole[:, size, count : count + modes] = held.amplitudes * problem.segment.step
    whole[:, size + 1 :, count + modes :] = np.eye(epochs * modes).reshape(epochs, modes, -1)
    pull, curvature = window.equations(np.array(rows), whole)
    # The amplitudes are known to be about 1, and the shifts to be less than many pixels.
    prior = variance * np.append(np.full(modes, 1e-3), np.ones(epochs * modes))
    response = np.linalg.solve(curvature[count:, count:] + np.diag(prior), curvature[count:, :count]).T
    free_pull = pull[count:] - variance * np.append(np.zeros(modes), held.amplitudes)
    return response @ free_pull, response @ curvature[count:, :count]
