"""The objective over a grid of two elements."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from detwine.errors.finished_objective import HeldFit, descend
from detwine.fitting.driver import Fit
from detwine.fitting.objective import Objective
from detwine.model.prior import Prior
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine

_POINTS_PER_TASK = 8  # enough to outweigh sending the data along


@dataclass(frozen=True)
class _Points:
    held: HeldFit
    changes: list[dict[str, float]]
    refit: bool


def objective_at(fit: Fit, changes: list[dict[str, float]], refit: bool) -> Iterator[tuple[float, bool]]:
    """For each change to the fitted elements: the objective, and whether a refit of all else converged."""
    held = HeldFit.of(fit)
    if held.absent:
        # The refit damps an undetected star to nothing, which would leave its velocities without effect.
        mixtures = []
        for own in held.mixtures:
            stars, generic = own.stars, own.generic
            lost = np.isin(np.arange(stars.damping.size), held.absent)
            prior = Prior(
                np.where(lost, generic.smoothing, stars.smoothing), np.where(lost, generic.damping, stars.damping)
            )
            mixtures.append(replace(own, stars=prior))
        held = replace(held, mixtures=mixtures)
    starts = range(0, len(changes), _POINTS_PER_TASK)
    tasks = (_Points(held, changes[start : start + _POINTS_PER_TASK], refit) for start in starts)
    for outcomes in fit.machine.map(_evaluate, tasks, len(starts)):
        yield from outcomes


def _evaluate(points: _Points, plan: SolverPlan) -> list[tuple[float, bool]]:
    held, timetable, outcomes = points.held, points.held.data.timetable, []
    # One objective serves all points, because its Occam term is laid out for the point at which it is made.
    shared = Objective(held.run, held.data, held.parameters(), held.mixtures, Machine(plan), held.noise_scales)
    if held.settled:
        shared.tilt_at(held.best)
    for change in points.changes:
        run = held.run.replace(orbit={**change, "fixed": [*held.run.orbit.fixed, *change]})
        objective = copy.copy(shared)
        objective.parameters = replace(held, run=run).parameters(
            held.best.on_orbit(held.best.elements | change, timetable), None if points.refit else ()
        )
        if objective.parameters.size:
            state, converged = descend(objective)
            outcomes.append((state.best_value, converged))
        else:
            outcomes.append((next(objective.evaluate([np.empty(0)], derivatives=False)).value, True))
    return outcomes
