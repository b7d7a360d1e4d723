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
AT_ONCE = 5  # parameters that are projected together: an orbit of known period
NEGLIGIBLE = 0.01  # in chi-square: it moves nothing by more than a tenth of its error
_TIGHTEST, _LOOSEST = 1e-9, 1e-6  # bounds on that tolerance, relative to the chi-square that the solution explains
_LEAST_DAMPING = 1e-7  # over the largest eigenvalue, for products in single precision
_MOST_PASSES = 3  # more would reach below double precision
_DRAWS, _DRAW_TOLERANCE = 16, 1e-6  # their number, and their tolerance in chi-square per unknown
_WORTH_THREADS = 20_000  # pixels


def threads_for(problem: Problem, threads: int) -> int:
    return threads if problem.segment.pixels > _WORTH_THREADS else 1


class IteratedInverse:
    """For a damped problem. If the iterations do not converge, `exact` makes its band factor, which takes over."""

    def __init__(self, problem: Problem, threads: int, exact: Callable[[], BandFactor]) -> None:
        self.problem, self.threads, self._make_exact = problem, threads_for(problem, threads), exact
        self.approximate, self.iterations = TwoLevel(problem, self.threads), 0

    @cached_property
    def exact(self) -> BandFactor:
        return self._make_exact()

    @property
    def is_exact(self) -> bool:
        return "exact" in vars(self)

    def solve(self, values: Array) -> Array:
        """The same interface as BandFactor.solve."""
        pull = self.problem.unflatten(values)
        return flatten(self.solved(pull, lambda fall: np.clip(NEGLIGIBLE, _TIGHTEST * fall, _LOOSEST * fall)))

    def solved(self, pull: Array, may_remain: Callable[[float], float]) -> Array:
        """Solve for the right-hand side `pull`, until the objective is within may_remain(its fall) of the minimum."""
        x, rest, step, explained, before = np.zeros(pull.shape), pull.copy(), np.zeros(pull.shape), 0.0, 1.0
        for _ in range(0 if self.is_exact else MOST_ITERATIONS):
            guess = self.approximate(rest)
            if abs(remains := float(np.vdot(guess, rest))) <= max(may_remain(explained), 0):
                return x
            if remains < 0:  # the approximate inverse is not positive definite
                break
            self.iterations += 1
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
            added = self.solved(
                pull, lambda explained: _DRAW_TOLERANCE * problem.unknowns
            ) - self.approximate.each_alone(pull)
            for lag, row in enumerate(covariances):
                row[:, : row.shape[1] - lag] += added[:, lag:] * added[:, : row.shape[1] - lag] / _DRAWS
            del added
        return covariances

    def least_squares(self, negligible: float) -> Array:
        """The problem's own solution, from its guess to within so much in chi-square.

        Each pass corrects for the exact residuals, and so for the rounding of the pass before.
        """
        x, unit = self.problem.first_guess(), negligible / self.problem.segment.weight.size
        for _ in range(_MOST_PASSES):
            pull, chi2 = self._exact_pull(x)
            change = self.solved(pull, lambda fall: max(unit * (chi2 - fall), _TIGHTEST * fall))  # noqa: B023
            x += change
            if _TIGHTEST * (fall := float(np.vdot(change, pull))) <= unit * (chi2 - fall) or self.is_exact:
                break
        return x

    def _exact_pull(self, x: Array) -> tuple[Array, float]:
        """Minus half the objective's gradient, and the objective."""
        problem, segment = self.problem, self.problem.segment

        def over(epochs: range) -> tuple[Array, float]:
            pull, squares = np.zeros(x.shape), 0.0
            for epoch in epochs:
                residual = problem.residual(x, epoch)
                squares += float((weighed := segment.samples(epoch)[1] * residual) @ residual)
                problem.operator.add_adjoint(segment.to_grid(epoch, weighed), epoch, pull)
            return pull, squares

        (pull, squares), (more, more_squares) = in_halves(over, segment.epochs, self.threads)
        held = problem.penalty_gradient(x)
        return pull + more - held, squares + more_squares + float(np.vdot(held, x))

    def _product(self, x: Array) -> Array:
        """Single precision halves its time. Without damping, it would let the components trade slow waves."""
        problem, segment = self.problem, self.problem.segment
        is_damped = (problem.prior.damping > _LEAST_DAMPING * problem.data_norm**2).all()
        operator, single = (problem.operator.single(), x.astype(np.float32)) if is_damped else (problem.operator, x)

        def over(epochs: range) -> Array:
            total = np.zeros_like(single)
            for epoch, low, high in segment.tiles(epochs):
                model = operator.forward(single, epoch, low, high)
                operator.add_adjoint(segment.weighed(model, epoch, low), epoch, total, low)
            return total

        total = problem.penalty_gradient(x)
        total += np.add(*in_halves(over, segment.epochs, self.threads))
        return total
