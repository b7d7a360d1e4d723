"""Free velocities of near-twins, which fit a spectrum about as well either way round."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters
from detwine.fitting.refinement import Refinement
from detwine.fitting.start import searched_start
from detwine.optimisers.gauss_newton import quick_minimum

KEY = "order"
_ALIKE = 0.05  # twins: swapping them in every other epoch costs less than this share of the weaker's detection
_TOLERATED = 9.0  # in chi-square, for each epoch that is turned round
_STEPS = 8


def order(fit: Refinement) -> None:
    """Put each epoch's pair of velocities in the order that an orbit has them, if the spectra allow it."""
    run, state, best, objective = fit.run, fit.state, fit.best.point, fit.objective()
    data, timetable = objective.data, objective.data.timetable
    state.proposed.append((KEY, 0))
    if timetable.stars != 2 or run.model.is_plain or fit.hypothesis.absent or state.faint or timetable.held.any():
        return

    def around(flips: Array) -> Objective:
        base = replace(best, velocities=np.where(flips[:, None], best.velocities[:, ::-1], best.velocities))
        parameters = Parameters(run, ("velocities",), timetable, base, objective.parameters.step_kms)
        return Objective(run, data, parameters, objective.mixtures, objective.machine)

    def value(own: Objective) -> float:
        return next(own.evaluate([own.parameters.start], derivatives=False)).value / objective.noise

    apart = best.velocities[:, 0] - best.velocities[:, 1]
    before, alternate = value(around(np.zeros(apart.size, bool))), np.argsort(np.argsort(np.abs(apart))) % 2 == 0
    if value(around(alternate)) - before > _ALIKE * fit.hypothesis.detection.sum(axis=0).min():
        return
    orbit = state.start if state.start and state.start.elements else None
    with suppress(InputError):
        if not orbit:
            found = searched_start(run, data, objective.mixtures, {}, lambda: None)
            orbit, state.rivals = found.point, found.rivals
    if not orbit:
        state.unordered = True
        return
    expected = orbit.velocities[:, 0] - orbit.velocities[:, 1]
    flips = (apart * expected < 0) ^ (apart @ expected < 0)
    descent = quick_minimum(trial := around(flips), _STEPS, 1.0) if flips.any() else None
    if (
        descent
        and descent.best_vector is not None
        and descent.best_value / objective.noise < before + _TOLERATED * flips.sum()
    ):
        sentence = f"The stars are near-twins. In {flips.sum()} of the epochs they were put in the order of the orbit."
        state.assumptions, state.refit_score = [*state.assumptions, sentence], None
        state.best, state.stage = trial.parameters.point(descent.best_vector), "tune"
