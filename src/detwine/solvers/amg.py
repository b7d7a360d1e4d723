"""Conjugate gradients on the normal equations, preconditioned with algebraic multigrid."""

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.linalg import cg

from detwine.model.problem import Problem, flatten
from detwine.solvers.base import Solution, SolverPlan


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    matrix = problem.damped().matrix()
    normal = sparse.csr_matrix(matrix.T @ matrix)
    del matrix
    components, length = problem.shape
    hierarchy = pyamg.smoothed_aggregation_solver(
        normal,
        B=np.tile(np.eye(components), (length, 1)),  # the near-null vectors: one constant per component
        # The default weighting draws unseeded random numbers, and a resumed fit must repeat exactly.
        smooth=("jacobi", {"weighting": "local"}),
        max_coarse=200,
    )
    steps: list[None] = []
    x, info = cg(
        normal,
        flatten(problem.data_pull()),
        rtol=plan.settings.tolerance,
        maxiter=plan.settings.max_iterations,
        M=hierarchy.aspreconditioner(),
        callback=lambda _: steps.append(None),
    )
    return Solution(problem.unflatten(x), info == 0, {"iterations": len(steps), "levels": len(hierarchy.levels)})
