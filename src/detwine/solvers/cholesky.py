"""The direct solver: the banded normal equations, factored."""

from detwine.model.problem import Problem, flatten
from detwine.solvers.base import Solution, SolverPlan


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    factor = (plan.factor if problem.spacings is None else plan.knot_factor)(problem.damped())
    x = problem.unflatten(factor.solve(flatten(problem.data_pull())))
    details = {
        "bandwidth": factor.stretches.width,
        "recomputed_fraction": factor.recomputed / factor.stretches.count,
    }
    return Solution(x, details=details, factor=factor)
