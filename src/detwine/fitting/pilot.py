"""The first descent of a long fit, on a part of its pixels. It only has to lead to the first refit."""

from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.objective import Objective
from detwine.optimisers.gauss_newton import quick_minimum
from detwine.optimisers.interface import inverted

_LEAST_PIXELS, _SHARE = 60_000, 1 / 12
_SWINGS = 20  # the shortest part, in the stars' ranges of velocity
_STEPS, _TOLERANCE = 12, 0.3
_CLEAR = 300.0  # the least K over its error. A weaker star may need all pixels to be found at all.


def pilot_minimum(whole: Objective) -> Array | None:
    """None if the spectra are short, or the part leaves any doubt."""
    parameters, segments = whole.parameters, whole.data.segments
    shortest = _SWINGS * np.ptp(parameters.base.velocities, axis=0).max(initial=0)
    parts = [one.middle(int(max(_SHARE * one.pixels, shortest / one.step_kms))) for one in segments]
    if sum(one.pixels for one in segments) < max(_LEAST_PIXELS, 4 * sum(one.pixels for one in parts)):
        return None
    if not parameters.amplitudes or parameters.size > parameters.orbit_size or whole.run.fit.window:
        return None
    if not all(
        part.weight.any(axis=1).sum() == one.weight.any(axis=1).sum() for part, one in zip(parts, segments, strict=True)
    ):
        return None
    objective = Objective(whole.run, replace(whole.data, segments=parts), parameters, whole.mixtures, whole.machine)
    found = quick_minimum(objective, _STEPS, _TOLERANCE)
    vector, variances = found.optimiser["vector"], np.diag(inverted(found.optimiser["curvature"]))
    errors = np.sqrt(variances[parameters.amplitudes] * objective.unit(found.best_value))
    is_plain = found.iterations < _STEPS and (vector[parameters.amplitudes] > _CLEAR * errors).all()
    return vector if is_plain else None
