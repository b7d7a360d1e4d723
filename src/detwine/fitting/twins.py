"""Free velocities of near-twins, which fit a spectrum about as well either way round."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.start import searched_start
from detwine.optimisers.gauss_newton import quick_minimum

UNORDERED = "The stars are too alike to tell in each epoch which is which, and no orbit was found that says so."
_ALIKE = 0.05  # of the weaker star's support: what it costs twins to trade places in every other epoch
_TOLERATED = 9.0  # in chi-square, for each epoch that is turned round
_STEPS = 8


@dataclass(frozen=True)
class Ordering:
    point: Point | None  # None if the velocities stay as they are
    assumptions: list[str]
    rivals: list[dict[str, Any]] | None = None


def ordered(objective: Objective, best: Point, start: Point, support: float) -> Ordering:
    """Each epoch's pair of velocities in the order that an orbit has them, if the spectra allow it."""
    run, data, timetable = objective.run, objective.data, objective.data.timetable

    def around(flips: Array) -> Objective:
        velocities = best.velocities.copy()
        velocities[flips, :2] = velocities[flips, 1::-1]
        base = replace(best, velocities=velocities)
        parameters = Parameters(run, ("velocities",), timetable, base, objective.parameters.step_kms)
        return Objective(run, data, parameters, objective.mixtures, objective.machine)

    def value(own: Objective) -> float:
        return next(own.evaluate([own.parameters.start], derivatives=False)).value / objective.noise

    apart = best.velocities[:, 0] - best.velocities[:, 1]
    before, alternate = value(around(np.zeros(apart.size, bool))), np.argsort(np.argsort(np.abs(apart))) % 2 == 0
    if timetable.held.any() or value(around(alternate)) - before > _ALIKE * support:
        return Ordering(None, [])
    orbit, rivals = start if start.elements else None, None
    with suppress(InputError):
        if not orbit:
            found = searched_start(run, data, objective.mixtures, {}, lambda: None)
            orbit, rivals = found.point, found.rivals
    if not orbit:
        return Ordering(None, [UNORDERED])
    expected = orbit.velocities[:, 0] - orbit.velocities[:, 1]
    flips = apart * expected < 0
    flips ^= apart @ expected < 0
    if not flips.any():
        return Ordering(None, [], rivals)
    trial = around(flips)
    descent = quick_minimum(trial, _STEPS, 1.0)
    if descent.best_vector is None or descent.best_value / objective.noise > before + _TOLERATED * flips.sum():
        return Ordering(None, [])
    sentence = f"The stars are near-twins. In {flips.sum()} of the epochs they were put in the order of the orbit."
    return Ordering(trial.parameters.point(descent.best_vector), [sentence], rivals)
