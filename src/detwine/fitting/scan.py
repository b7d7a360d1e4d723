"""The objective over a grid of two elements."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from detwine.fitting.driver import Fit
from detwine.fitting.held import HeldFit, descend
from detwine.fitting.objective import Objective
from detwine.model.prior import Prior
from detwine.orbits.kepler import orbit_velocities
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
        # The tuning damps an unsupported star to nothing, which would leave its velocities without effect.
        lost = np.isin(np.arange(len(held.data.timetable.components)), held.absent)
        priors = [
            Prior(np.where(lost, generic.smoothing, own.smoothing), np.where(lost, generic.damping, own.damping))
            for own, generic in zip(held.priors, fit.generic_priors, strict=True)
        ]
        held = replace(held, priors=priors)
    starts = range(0, len(changes), _POINTS_PER_TASK)
    tasks = (_Points(held, changes[start : start + _POINTS_PER_TASK], refit) for start in starts)
    for outcomes in fit.machine.map(_evaluate, tasks, len(starts)):
        yield from outcomes


def _evaluate(points: _Points, plan: SolverPlan) -> list[tuple[float, bool]]:
    held, timetable, outcomes = points.held, points.held.data.timetable, []
    # One objective serves all points, because its Occam term is laid out for the point at which it is made.
    shared = Objective(held.run, held.data, held.parameters(), held.priors, Machine(plan), held.noise_scales)
    for change in points.changes:
        elements = held.best.elements | change
        velocities = orbit_velocities(elements, timetable.times, timetable.stars)
        run = held.run.replace(orbit={**change, "fixed": [*held.run.orbit.fixed, *change]})
        objective = copy.copy(shared)
        objective.parameters = replace(held, run=run).parameters(
            replace(held.best, elements=elements, velocities=velocities), None if points.refit else ()
        )
        if objective.parameters.size:
            state, converged = descend(objective)
            outcomes.append((state.best_value, converged))
        else:
            outcomes.append((next(objective.evaluate([np.empty(0)], derivatives=False)).value, True))
    return outcomes
