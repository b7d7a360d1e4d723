"""Ways to solve the linear problem for the stars' spectra. Each module has solve(problem, plan)."""

import importlib

from detwine.model.problem import Problem
from detwine.solvers.base import Solution, SolverPlan


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    method = "lsqr" if plan.settings.method == "auto" and plan.avoids_band(problem) else plan.method
    return importlib.import_module(f"detwine.solvers.{method}").solve(problem, plan)
