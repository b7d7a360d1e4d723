"""Semi-amplitudes for a trial shape of the velocity curve, by scanning one at a time."""

import math

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.coordinates import AMPLITUDES, INNER
from detwine.orbits.kepler import Elements, orbit_velocities
from detwine.orbits.space import OrbitSpace
from detwine.orbits.velocity_search import unit_curve
from detwine.search.correlations import Correlations
from detwine.search.objective import FourierObjective

_MOST_STEPS = 250


def _grid(low: float, high: float, step: float, growth: float) -> Array:
    """Steps of at least `step` and `growth` times the value, as a rough shape blurs large values."""
    values = [low]
    while values[-1] < high:
        values.append(values[-1] + max(step, growth * values[-1], (high - low) / _MOST_STEPS))
    return np.minimum(values, high)


def _spread(curve: Array) -> float:
    return float(np.std(curve)) + 1e-3


def scanned(
    objective: FourierObjective,
    space: OrbitSpace,
    elements: Elements,
    name: str,
    growth: float,
    count: int = 1,
) -> list[tuple[float, dict[str, float]]]:
    """Chi-square and elements at the `count` deepest minima along one semi-amplitude."""
    base, moved = (orbit_velocities({**elements, name: k}, space.times, space.stars) for k in (0.0, 1.0))
    change = moved - base
    step = 0.7 * objective.modes.line_width / max(map(_spread, change.T))
    values = _grid(*space.interval(name), step, growth)
    chi2 = objective.scan(base, change, values)
    padded = np.pad(chi2, 1, constant_values=math.inf)
    dips = np.flatnonzero((chi2 <= padded[:-2]) & (chi2 < padded[2:]))
    deepest = dips[np.argsort(chi2[dips], kind="stable")[:count]]
    return [(float(chi2[index]), {**elements, name: float(values[index])}) for index in deepest]


def with_amplitudes(
    shape: Elements, space: OrbitSpace, correlations: Correlations, objective: FourierObjective
) -> tuple[float, dict[str, float]]:
    """The best chi-square and elements for a binary's shape."""
    curve = unit_curve(shape, INNER, space.times)
    step = 0.3 * objective.modes.line_width / _spread(curve)
    elements, heights = dict(shape), {}
    for name, sign in list(zip(AMPLITUDES, (1, -1), strict=False))[: space.stars]:
        values = _grid(*space.interval(name), step, 0.0)
        scores = correlations.scores(np.outer(sign * values, curve))
        elements[name], heights[name] = float(values[scores.argmax()]), scores.max()
    if space.stars == 1:
        return objective(elements["k_a"] * curve[:, None])[0], elements
    # The stronger star stands out in the correlations; the other shows only once that one is modelled.
    trials = scanned(objective, space, elements, min(heights, key=heights.__getitem__), 0.04)
    # Twins whose lines never part give a single peak, between the two stars.
    values = np.geomspace(0.5, 12, 12) * step * 3
    pair = np.column_stack([curve, -curve])
    equal = values[np.argmin(objective.scan(0 * pair, pair, values))]
    twins = {name: float(np.clip(equal, *space.interval(name))) for name in heights}
    trials.append((objective(pair * list(twins.values()))[0], elements | twins))
    return min(trials, key=lambda trial: trial[0])
