"""The last solve of one range: its spectra, residuals and statistics."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.fitting.claims import is_unclaimed_spectrum
from detwine.fitting.evidence import Modes
from detwine.fitting.motion import freed
from detwine.fitting.objective import Task, derivatives
from detwine.fitting.separated import (
    Columns,
    component_columns,
    pixel_variances,
    with_flat_continua,
    with_true_depths,
)
from detwine.model.mixture import Mixture
from detwine.model.prior import WEAKENING
from detwine.model.problem import Problem
from detwine.model.term import Component, spread
from detwine.solvers.base import SolverPlan
from detwine.solvers.projection import EpochTerms, epoch_terms, motion_basis


@dataclass(frozen=True)
class FinalTask:
    task: Task
    mixture: Mixture
    errors: bool
    # The stars that a refit did not detect; None if there was none, and detection is to be measured now.
    absent: list[int] | None
    own_damping: bool
    own_continuum: bool
    prior_matters: bool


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
    detection: Array
    converged: bool
    details: dict[str, Any]


def _multiplied(residual: Array, problem: Problem, x: Array, epoch: int, component: int, term: Component) -> Array:
    """The residuals of the model in which the term multiplies, from those of its tangent."""
    operator, pixels = problem.operator, problem.segment.pixels
    shift, own = operator.shifts[epoch, component], operator.shifted(operator.taps, x, epoch, component)
    rest = 1 + operator.forward(x, epoch) - own
    change = own - spread(term.pixels, term.profile * operator.light[epoch, component], shift, pixels)
    return np.exp(spread(term.pixels, term.at_epoch(epoch), shift, pixels)) * (
        residual + change - np.expm1(change) * rest
    )


def _stars_first(problem: Problem, component: int, plan: SolverPlan) -> Array:
    """The solution in which a component gets only what the others cannot take, so that it holds no star's lines."""
    held = np.where(np.arange(problem.shape[0]) == component, 1 / WEAKENING, 1)
    x = solvers.solve(replace(problem, prior=problem.prior.scaled(held)), plan).x
    pull, alone = np.zeros(problem.shape), problem.alone(component).damped()
    for epoch in problem.segment.epochs:
        problem.operator.add_adjoint(problem.weighted_residual(x, epoch), epoch, pull)
    x[component] += plan.factor(alone).solve(pull[component])
    return x


def solve_range(final: FinalTask, plan: SolverPlan) -> SolvedRange:
    task = final.task
    problem, segment = task.problem, task.problem.segment
    solution = solvers.solve(problem, plan)
    curvature = np.empty((0, 0)) if task.mixing is None else derivatives(task, solution, plan)[1]
    x, converged, details = solution.x, solution.converged, solution.details
    del solution  # frees its factor for that of the errors

    modes = Modes(problem, x, final.mixture.generic_prior, len(x), final.absent or ())
    detection = modes.star_detections(task.stars, len(x)) if final.absent is None else np.empty(0)
    unbiased = freed(problem, x, final.absent or [], plan)[2] if final.prior_matters else x
    shift_terms = epoch_terms(problem, unbiased, motion_basis(problem, x, task.stars))
    if final.own_damping and (relaxed := with_true_depths(problem, final.absent or [])) is not problem:
        problem, x = relaxed, solvers.solve(relaxed, plan).x
    for component, term in enumerate(final.mixture.solved, task.stars):
        x = _stars_first(problem, component, plan) if is_unclaimed_spectrum(term) else x
    variances = pixel_variances(problem, plan, modes) if final.errors else None
    components = component_columns(problem, x, variances)
    if final.own_continuum or (final.own_damping and problem.prior.damping.any()):
        components = with_flat_continua(problem, components, final.own_continuum)
    del variances

    residuals = np.empty(segment.depth.shape, np.float32)
    squares, chi2, counts = np.zeros((3, len(segment.epochs)))
    for epoch in segment.epochs:
        residual, weight = problem.residual(x, epoch), segment.samples(epoch)[1]
        squares[epoch], chi2[epoch] = (weight > 0) @ residual**2, weight @ residual**2
        counts[epoch] = np.count_nonzero(weight)
        residuals[epoch] = np.where(segment.weight[epoch] > 0, segment.binned(epoch, residual), np.nan)
        for component, term in enumerate(final.mixture.solved, task.stars):
            if term.multiplies:
                residuals[epoch] = _multiplied(residuals[epoch], problem, x, epoch, component, term)
    return SolvedRange(
        components,
        residuals,
        float(squares.sum()),
        chi2,
        counts * (1 - modes.leverage),
        shift_terms,
        curvature,
        modes.noise_scale,
        modes.information,
        detection,
        converged,
        details,
    )
