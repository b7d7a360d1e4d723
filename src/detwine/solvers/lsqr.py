"""LSQR on the matrix-free operator, preconditioned with the band factor or, where that is too wide, without it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.model.problem import Problem, flatten
from detwine.solvers.band_factor import BandFactor
from detwine.solvers.base import Solution, SolverPlan
from detwine.solvers.halves import in_halves
from detwine.solvers.iterated import MOST_ITERATIONS, threads_for

_NEGLIGIBLE = 1e-4  # in chi-square


class _Rows:
    """LSQR's one vector as long as the data, changed in place. Its penalty rows are those of a spectrum."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self._threads = problem, threads_for(problem, threads)
        samples = map(problem.segment.samples, problem.segment.epochs)
        # Without the roots of the weights, which then need never be taken.
        self._rows, self._spectrum = [depth.astype(float) for depth, _ in samples], np.zeros(problem.shape)

    def renew(self, x: Array, kept: float) -> tuple[float, Array]:
        """Become A x + kept * self. Returns the norm, and A' times the unit vector."""
        problem, segment = self._problem, self._problem.segment

        def over(epochs: range) -> tuple[float, Array]:
            squares, pull = 0.0, np.zeros(x.shape)
            for epoch in epochs:
                row, model = self._rows[epoch], segment.to_samples(epoch, problem.operator.forward(x, epoch))
                row *= kept
                row += model
                weighed = np.multiply(row, segment.samples(epoch)[1], out=model)
                squares += np.einsum("i,i", weighed, row)
                problem.operator.add_adjoint(segment.to_grid(epoch, weighed), epoch, pull)
            return squares, pull

        self._spectrum = x + kept * self._spectrum
        first, second = in_halves(over, segment.epochs, self._threads)
        pull = problem.penalty_gradient(self._spectrum)
        norm = math.sqrt(first[0] + second[0] + max(float(np.vdot(pull, self._spectrum)), 0))
        return norm, (first[1] + second[1] + pull) / (norm or 1)


def preconditioned_lsqr(problem: Problem, inverse: Callable[[Array], Array], plan: SolverPlan) -> Solution:
    """Paige and Saunders' recurrences and tests, in the metric of `inverse`, which approximates that of A'A."""
    rows, x, tolerance = _Rows(problem, plan.threads), np.zeros(problem.shape), plan.settings.tolerance
    beta, pull = rows.renew(x, 1.0)
    target, misfit, cosine, sine, rho, step = beta, beta, -1.0, 0.0, 1.0, x
    for iteration in range(plan.settings.max_iterations + 1):
        direction = inverse(pull)
        alpha = math.sqrt(max(float(np.vdot(direction, pull)), 0))
        converged = misfit <= tolerance * target or alpha * abs(cosine) <= tolerance
        if converged or iteration == plan.settings.max_iterations:
            break
        direction /= alpha
        step, rho_bar = direction - sine * alpha / rho * step, -cosine * alpha
        beta, pushed = rows.renew(direction, -alpha / beta)
        pull = pushed - beta / alpha * pull
        rho = math.hypot(rho_bar, beta)
        cosine, sine = rho_bar / rho, beta / rho
        x, misfit = x + cosine * misfit / rho * step, sine * misfit
    return Solution(x, converged, {"iterations": iteration})


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    damped = problem.damped()
    inverse, settings = plan.inverse(damped), plan.settings
    if not isinstance(inverse, BandFactor):
        quick = replace(settings, max_iterations=min(settings.max_iterations, MOST_ITERATIONS))
        if settings.method == "auto":
            quick = replace(quick, tolerance=math.sqrt(_NEGLIGIBLE / problem.segment.weight.size))
        solution = preconditioned_lsqr(damped, inverse.approximate, replace(plan, settings=quick))
        if solution.converged or (settings.method != "auto" and settings.max_iterations <= MOST_ITERATIONS):
            return replace(solution, details=solution.details | {"matrix_free": True}, factor=inverse)
        inverse = inverse.exact
    factor = inverse
    return replace(
        preconditioned_lsqr(damped, lambda pull: problem.unflatten(factor.solve(flatten(pull))), plan), factor=factor
    )
