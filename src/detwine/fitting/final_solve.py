"""The last solve of one range: its spectra, residuals and statistics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.fitting.evidence import Modes
from detwine.fitting.objective import Task, derivatives
from detwine.fitting.projection import EpochTerms, epoch_terms, motion_basis
from detwine.fitting.separated import Columns, component_columns, pixel_variances
from detwine.model.prior import Prior
from detwine.solvers.base import SolverPlan


@dataclass(frozen=True)
class FinalTask:
    task: Task
    errors: bool
    # A start for weighing each star's support, if no tuning has done so.
    generic_prior: Prior | None


@dataclass(frozen=True)
class SolvedRange:
    components: list[Columns]
    residuals: Array
    squared_residuum: float
    # Per epoch.
    chi2: Array
    freedom: Array
    # For each star's shift in ln(wavelength), epoch by epoch.
    shift_terms: EpochTerms
    curvature: Array
    noise_scale: float
    information: float
    support: Array
    converged: bool
    details: dict[str, Any]


def solve_range(final: FinalTask, plan: SolverPlan) -> SolvedRange:
    task = final.task
    problem, segment = task.problem, task.problem.segment
    solution = solvers.solve(problem, plan)
    curvature = np.empty((0, 0)) if task.mixing is None else derivatives(task, solution, plan)[1]
    x, converged, details = solution.x, solution.converged, solution.details
    del solution  # frees its factor for that of the errors

    modes = Modes(problem, x)
    stars = range(task.stars if final.generic_prior else 0)
    support = np.array([modes.support(final.generic_prior, star) for star in stars if final.generic_prior])
    variances = modes.noise_scale * pixel_variances(problem, plan) if final.errors else None
    components = component_columns(problem, x, variances)
    del variances

    residuals = np.empty(segment.depth.shape, np.float32)
    squares, chi2, counts = np.zeros((3, len(segment.epochs)))
    for epoch in segment.epochs:
        residual, weight = problem.residual(x, epoch), segment.samples(epoch)[1]
        squares[epoch], chi2[epoch] = (weight > 0) @ residual**2, weight @ residual**2
        counts[epoch] = np.count_nonzero(weight)
        residuals[epoch] = np.where(segment.weight[epoch] > 0, segment.binned(epoch, residual), np.nan)
    return SolvedRange(
        components,
        residuals,
        float(squares.sum()),
        chi2,
        counts * (1 - modes.leverage),
        epoch_terms(problem, x, motion_basis(problem, x, task.stars, with_light=False)),
        curvature,
        modes.noise_scale,
        modes.information,
        support,
        converged,
        details,
    )
