"""LSQR on the matrix-free operator, preconditioned with the band factor or, where that is too wide, without it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.model.problem import Problem, flatten
from detwine.solvers.base import Solution, SolverPlan
from detwine.solvers.halves import in_halves
from detwine.solvers.iterated import MOST_ITERATIONS, IteratedInverse, threads_for


class _LeftVector:
    """LSQR's vector u, which is as long as the data. It is always A times a spectrum plus a multiple of the target,
    so only that spectrum and that multiple are stored."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self._problem, self._threads = problem, threads_for(problem, threads)
        self._spectrum, self._share = np.zeros(problem.shape), np.float64(1)

    def renew(self, x: Array, kept: float) -> tuple[float, Array]:
        """Become A x + kept * self. Returns the norm, and A' times the unit vector."""
        problem, segment, spectrum = self._problem, self._problem.segment, self._spectrum
        spectrum *= kept
        spectrum += x
        self._share *= kept

        def over(epochs: range) -> tuple[float, Array]:
            squares, pull = 0.0, np.zeros(x.shape)
            for epoch in epochs:
                # Without the roots of the weights, which then need never be taken.
                depth, weight = segment.samples(epoch)
                row = segment.to_samples(epoch, problem.operator.forward(spectrum, epoch))
                weighed = self._share * depth
                row += weighed
                squares += np.einsum("i,i", np.multiply(row, weight, out=weighed), row)
                problem.operator.add_adjoint(segment.to_grid(epoch, weighed), epoch, pull)
            return squares, pull

        pull = problem.penalty_gradient(spectrum)
        total = max(float(np.vdot(pull, spectrum)), 0)
        for squares, more in in_halves(over, segment.epochs, self._threads):
            total += squares
            pull += more
        pull /= math.sqrt(total) or 1
        return math.sqrt(total), pull


def preconditioned_lsqr(
    problem: Problem, inverse: Callable[[Array], Array], plan: SolverPlan, start: Array | None = None
) -> Solution:
    """Paige and Saunders' recurrences and tests, in the metric of `inverse`, which approximates that of A'A.

    It stops short if that proves not to be positive definite. `start` is overwritten.
    """
    rows, tolerance = _LeftVector(problem, plan.threads), plan.settings.tolerance
    x = np.zeros(problem.shape) if start is None else start
    beta, pull = rows.renew(-x, 1.0)
    target, misfit, cosine, sine, rho, step = beta, beta, -1.0, 0.0, 1.0, np.zeros(())
    for iteration in range(plan.settings.max_iterations + 1):
        direction = inverse(pull)
        alpha = math.sqrt(abs(square := float(np.vdot(direction, pull))))
        converged = misfit <= tolerance * target or alpha * abs(cosine) <= tolerance
        if converged or square < 0 or iteration == plan.settings.max_iterations:
            break
        direction /= alpha
        step, rho_bar = direction - sine * alpha / rho * step, -cosine * alpha
        beta, pushed = rows.renew(direction, -alpha / beta)
        pull = pushed - beta / alpha * pull
        rho = math.hypot(rho_bar, beta)
        cosine, sine = rho_bar / rho, beta / rho
        x += cosine * misfit / rho * step
        misfit *= sine
    return Solution(x, converged, {"iterations": iteration})


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    damped = problem.damped()
    inverse, settings = plan.inverse(damped), plan.settings
    if isinstance(inverse, IteratedInverse):
        if settings.method == "auto":  # conjugate gradients take LSQR's steps, and bear single precision
            x = inverse.least_squares(plan.negligible)
            details = {"iterations": inverse.iterations} | ({} if inverse.is_exact else {"matrix_free": True})
            return Solution(x, details=details, factor=inverse.exact if inverse.is_exact else inverse)
        quick = replace(plan, settings=replace(settings, max_iterations=min(settings.max_iterations, MOST_ITERATIONS)))
        solution = preconditioned_lsqr(damped, inverse.approximate, quick, problem.first_guess())
        if solution.converged or settings.max_iterations <= MOST_ITERATIONS:
            return replace(solution, details=solution.details | {"matrix_free": True}, factor=inverse)
        inverse = inverse.exact
    factor = inverse
    return replace(
        preconditioned_lsqr(damped, lambda pull: problem.unflatten(factor.solve(flatten(pull))), plan), factor=factor
    )
