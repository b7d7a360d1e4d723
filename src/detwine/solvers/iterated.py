"""The inverse of the normal matrix without the matrix: conjugate gradients on the shift operator."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from detwine.core.arrays import Array
from detwine.model.problem import Problem, flatten
from detwine.solvers.band_factor import BandFactor
from detwine.solvers.halves import in_halves
from detwine.solvers.two_level import TwoLevel

MOST_ITERATIONS = 300  # ten times the usual: by then the factor would have been the quicker way
_SOLVE_TOLERANCE = 1e-9  # relative to the chi-square that the solution explains
_DRAWS, _DRAW_TOLERANCE = 16, 0.01  # their number, and their tolerance in chi-square
_WORTH_THREADS = 20_000  # pixels


def threads_for(problem: Problem, threads: int) -> int:
    return threads if problem.segment.pixels > _WORTH_THREADS else 1


class IteratedInverse:
    """For a damped problem. If the iterations do not converge, `exact` makes its band factor, which takes over."""

    def __init__(self, problem: Problem, threads: int, exact: Callable[[], BandFactor]) -> None:
        self.problem, self.threads, self._make_exact = problem, threads_for(problem, threads), exact
        self.approximate = TwoLevel(problem, self.threads)

    @cached_property
    def exact(self) -> BandFactor:
        return self._make_exact()

    def solve(self, values: Array) -> Array:
        """The same interface as BandFactor.solve."""
        return flatten(self.solved(self.problem.unflatten(values), lambda explained: _SOLVE_TOLERANCE * explained))

    def solved(self, pull: Array, may_remain: Callable[[float], float]) -> Array:
        """Solve for the right-hand side `pull`, until the objective is within may_remain(its fall) of the minimum."""
        x, rest, step, explained, before = np.zeros(pull.shape), pull.copy(), np.zeros(pull.shape), 0.0, 1.0
        for _ in range(0 if "exact" in vars(self) else MOST_ITERATIONS):
            guess = self.approximate(rest)
            if (remains := float(np.vdot(guess, rest))) <= max(may_remain(explained), 0):
                return x
            step *= remains / before
            step += guess
            del guess
            pushed = self._product(step)
            length, before = remains / float(np.vdot(step, pushed)), remains
            x += length * step
            rest -= length * pushed
            explained += length * remains
            del pushed
        return self.problem.unflatten(self.exact.solve(flatten(pull)))

    def covariances(self) -> Array:
        """[lag of 0 to 2, component, pixel]. Those of each component with the others held are exact. What the others
        add, which is little but beside gaps, comes from seeded draws (Siden et al. 2018, JCGS 27, 898)."""
        problem, generator = self.problem, np.random.default_rng(0)
        covariances = np.empty((3, *problem.shape))
        for component, factor in enumerate(self.approximate.alone):
            covariances[:, component] = factor.inverse_diagonals(np.arange(3))
        for _ in range(_DRAWS):
            pull = problem.random_pull(generator)
            added = self.solved(pull, lambda explained: _DRAW_TOLERANCE) - self.approximate.each_alone(pull)
            for lag, row in enumerate(covariances):
                row[:, : row.shape[1] - lag] += added[:, lag:] * added[:, : row.shape[1] - lag] / _DRAWS
            del added
        return covariances

    def _product(self, x: Array) -> Array:
        problem, segment = self.problem, self.problem.segment

        def over(epochs: range) -> Array:
            total = np.zeros(x.shape)
            for epoch in epochs:
                model = segment.to_samples(epoch, problem.operator.forward(x, epoch))
                model *= segment.samples(epoch)[1]
                problem.operator.add_adjoint(segment.to_grid(epoch, model), epoch, total)
            return total

        total = problem.penalty_gradient(x)
        for half in in_halves(over, segment.epochs, self.threads):
            total += half
        return total
