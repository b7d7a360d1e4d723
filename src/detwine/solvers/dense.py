"""The reference solver: the singular value decomposition of the whole matrix, as in the paper."""

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from detwine.model.problem import Problem
from detwine.solvers.base import Solution, SolverPlan


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    matrix, driver = problem.matrix(), plan.settings.driver
    used = np.flatnonzero(abs(matrix).sum(axis=0))
    with threadpool_limits(plan.threads, user_api="blas"):
        left, values, right = linalg.svd(
            matrix[:, used].toarray(order="F"),
            full_matrices=driver == "full",
            lapack_driver="gesdd" if driver == "divide-and-conquer" else "gesvd",
            overwrite_a=True,
            check_finite=False,
        )
    threshold = plan.settings.cut * problem.data_norm
    rank = int((values >= threshold).sum())
    x = np.zeros(problem.unknowns)
    x[used] = (problem.target() @ left[:, :rank] / values[:rank]) @ right[:rank]
    details = {
        "driver": driver,
        "cut": plan.settings.cut,
        "threshold": threshold,
        "dropped": len(used) - rank,
    }
    return Solution(problem.unflatten(x), details=details)
