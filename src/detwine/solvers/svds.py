"""Truncated SVD, found from the small end.

The singular values of a shift operator are nearly flat, so the thousands above the cut are out of reach of
svds. The few below it are the largest of the inverse factor; LSQR then solves in the space without them.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, svds

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.model.problem import Problem, flatten
from detwine.solvers import lsqr
from detwine.solvers.base import Solution, SolverPlan

FIRST_BATCH = 8
MOST_DROPPED = 2000


def solve(problem: Problem, plan: SolverPlan) -> Solution:
    cut = plan.settings.cut
    threshold = cut * problem.data_norm
    details = {"cut": cut, "threshold": threshold, "dropped": 0, "dropped_values": []}
    if (problem.prior.damping > threshold**2).all():  # then no singular value is below the cut
        solution = lsqr.solve(problem, plan)
        return replace(solution, details=solution.details | details)
    # Damping at the cut keeps the singular vectors, and the inverse well conditioned.
    factor = plan.factor(problem.damped(cut))
    penalised = (problem.prior.smoothing + problem.prior.damping > 0)[:, None]
    used = flatten(penalised | (problem.coverage() > 0))
    dropped, values = np.empty((0, problem.unknowns)), np.empty(0)

    def project(vector: Array) -> Array:
        vector = used * vector.ravel()
        return vector - (dropped @ vector) @ dropped

    inverse = LinearOperator(
        (problem.unknowns,) * 2,
        matvec=lambda x: factor.forward(project(x)),
        rmatvec=lambda y: project(factor.backward(y)),
        dtype=float,
    )
    generator, batch = np.random.default_rng(0), FIRST_BATCH
    # Lanczos can miss copies of a repeated value, so only a search that finds nothing ends the loop.
    while batch := min(batch, int(used.sum()) - len(values) - 1):
        start = project(generator.standard_normal(problem.unknowns))
        vectors = svds(inverse, k=batch, v0=start, tol=1e-5)[2]
        found = np.array([problem.norm_of(problem.unflatten(vector)) for vector in vectors])
        below = found < threshold
        if not below.any():
            break
        dropped, values = np.vstack([dropped, vectors[below]]), np.append(values, found[below])
        batch = 2 * batch if below.all() else 1
        _check_room(len(values) + 4 * batch, problem, plan)
    solution = lsqr.preconditioned_lsqr(
        problem, lambda pull: problem.unflatten(project(factor.solve(project(flatten(pull))))), plan
    )
    details |= {"dropped": len(values), "dropped_values": sorted(values.tolist())}
    return replace(solution, details=solution.details | details)


def _check_room(vectors: int, problem: Problem, plan: SolverPlan) -> None:
    if vectors > MOST_DROPPED or (plan.room is not None and 16 * vectors * problem.unknowns > plan.room):
        raise InputError(
            f"[solver] cut = {plan.settings.cut:g} drops more singular vectors than svds can hold. "
            "Lower the cut, or raise [solver] memory."
        )
