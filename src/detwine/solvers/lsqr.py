"""LSQR on the matrix-free operator, preconditioned with the band factor."""

from collections.abc import Callable

from scipy.sparse.linalg import LinearOperator, lsqr

from detwine.core.arrays import Array
from detwine.core.settings import SolverSettings
from detwine.model.problem import Problem
from detwine.solvers.band_factor import BandFactor
from detwine.solvers.base import Solution, SolverPlan

_STOPS_AT_TOLERANCE = (0, 1, 2, 4, 5)  # scipy's istop; the others are the condition and iteration limits


def preconditioned_lsqr(
    problem: Problem, factor: BandFactor, settings: SolverSettings, project: Callable[[Array], Array]
) -> tuple[Array, bool, int]:
    """The least-squares x among those that `project` keeps, whether it converged, and the iterations."""
    preconditioner = LinearOperator(
        (problem.unknowns,) * 2,
        matvec=lambda y: project(factor.backward(y)),
        rmatvec=lambda x: factor.forward(project(x)),
        dtype=float,
    )
    y, stop, iterations = lsqr(
        problem.linear_operator() @ preconditioner,
        problem.target(),
        atol=settings.tolerance,
        btol=settings.tolerance,
        iter_lim=settings.max_iterations,
    )[:3]
    return problem.unflatten(preconditioner @ y), stop in _STOPS_AT_TOLERANCE, int(iterations)


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    damped = problem.damped()
    factor = plan.factor(damped)
    x, converged, iterations = preconditioned_lsqr(damped, factor, plan.settings, lambda x: x)
    return Solution(x, converged, {"iterations": iterations}, factor)
