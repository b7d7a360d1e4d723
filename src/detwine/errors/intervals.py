"""Intervals of the semi-amplitudes where chi-square is a curved valley or has rivals.

That shape comes from Kepler's equation, not from the spectra. So it is traced on the epochs' velocities, where a
refit takes a millisecond.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.settings import OrbitSettings
from detwine.errors.covariance import curve_response
from detwine.errors.offsets import Jitter, Offsets
from detwine.fitting.parameters import Parameters
from detwine.optimisers.interface import inverted
from detwine.orbits.coordinates import INNER, OrbitCoordinates
from detwine.orbits.descent import Minimum, descend
from detwine.orbits.kepler import Elements
from detwine.orbits.space import OrbitSpace, limits
from detwine.orbits.velocity_search import VelocityTable, velocity_minima

_UNSTEADY = 1.3  # the ratio of an error, two errors above, to that two errors below
_UNEQUAL = 0.15  # an arm that differs this much from the error is worth stating
_SPARE_EPOCHS = 2  # with more than these beyond the unknowns, other shapes do not fit by chance
_AS_LIKELY = 2.0  # in chi-square: a rival that belongs in a 68% interval
_RIVAL = 16.0
_TRIES = 10


@dataclass(frozen=True)
class Intervals:
    ends: dict[str, tuple[float, float]]  # infinite where the data set none
    rivals: list[dict[str, Any]]


def epochs_needed(parameters: Parameters) -> int:
    """Both stars follow one curve, which gives a number per epoch: for its zero point, its size and its shape."""
    free = parameters.names[: parameters.orbit_size]
    return 1 + len(set(INNER) & set(free)) + (len(parameters.amplitudes) == min(parameters.stars, 2))


def amplitude_intervals(
    parameters: Parameters,
    vector: Array,
    covariance: Array,
    offsets: Offsets,
    jitter: Jitter,
    times: Array,
    rivals: list[dict[str, Any]],
) -> Intervals:
    """Of those semi-amplitudes that one error does not describe. `rivals` are the search's."""
    few = np.unique(times).size <= epochs_needed(parameters) + _SPARE_EPOCHS
    close = [rival["orbit"] for rival in rivals if rival["delta_chi2"] < _AS_LIKELY]
    own = parameters.amplitudes
    if not (own and np.isfinite(offsets.errors).any() and (np.diag(covariance)[own] < vector[own].max() ** 2).all()):
        return Intervals({}, [])
    if not (few or close or _is_unsteady(parameters, vector, covariance, offsets)):
        return Intervals({}, [])
    curve, ends = _Curve(parameters, vector, offsets, jitter, times), {}
    others = curve.rivals() if few and parameters.stars < 3 else []
    close += [rival["orbit"] for rival in others if rival["delta_chi2"] < _AS_LIKELY]
    for index in parameters.amplitudes:
        name, variance = parameters.names[index], covariance[index, index]
        value, unexplained = vector[index], max(variance - curve.covariance[index, index], 0)
        low, high = (value + side * np.sqrt(curve.arm(index, side) ** 2 + unexplained) for side in (-1, 1))
        reached = [orbit[name] for orbit in close if abs(orbit[name] - value) > 2 * np.sqrt(variance)]
        low, high = max(min([low, *reached]), 0.0), max([high, *reached])
        if (
            value > 2 * np.sqrt(variance)
            and np.abs(np.array([value - low, high - value]) / np.sqrt(variance) - 1).max() > _UNEQUAL
        ):
            ends[name] = (float(low), float(high))
    errors = {parameters.names[index]: np.sqrt(covariance[index, index]) for index in parameters.amplitudes}
    distant = [r for r in others if any(abs(r["orbit"][k] - curve.best.elements[k]) > 3 * e for k, e in errors.items())]
    return Intervals(ends, distant)


def _is_unsteady(parameters: Parameters, vector: Array, covariance: Array, offsets: Offsets) -> bool:
    for index in parameters.amplitudes:
        step = 2 * covariance[index] / np.sqrt(covariance[index, index])
        errors = [np.linalg.norm(curve_response(parameters, vector + s, offsets)[index]) for s in (step, -step)]
        if max(errors) > _UNSTEADY * min(errors):
            return True
    return False


class _Curve:
    """The fit as one of velocities, with its minimum at the same orbit."""

    def __init__(self, parameters: Parameters, vector: Array, offsets: Offsets, jitter: Jitter, times: Array) -> None:
        assert parameters.orbit
        self._orbit, self._vector, self._times = parameters.orbit, vector[: parameters.orbit_size], times
        self._outside, self._stars = parameters.outside, parameters.stars
        weights = np.nan_to_num(1 / (offsets.errors**2 + jitter.total**2))
        model = self._orbit.velocities(self._vector, self._stars)
        self._table = VelocityTable(model + np.nan_to_num(offsets.values), weights, "each")
        slopes = self._orbit.velocity_jacobian(self._vector, self._stars)
        pull, curvature = self._table(model)[1](slopes)
        if self._outside:
            curvature = curvature + self._outside.equations(self._orbit, self._vector)[2]
        else:
            self._table.velocities -= slopes @ np.linalg.lstsq(curvature, pull, rcond=1e-12)[0]
        self.covariance = inverted(curvature)
        self.best = self._refit(self._orbit.elements(self._vector), ())

    def _refit(self, start: Elements, held: tuple[str, ...]) -> Minimum:
        free = [name for name in self._orbit.free if name not in held]
        coordinates = OrbitCoordinates(start, free, self._times, limits(self._outside.settings, self._times, start))
        return descend(self._table, coordinates, self._stars, 40, 1e-3, self._outside)

    def arm(self, index: int, side: int) -> float:
        """How far a semi-amplitude can go before chi-square, with all else refitted, has risen by 1."""
        name, vector = self._orbit.free[index], self._orbit.vector(self.best.elements)
        value, along = vector[index], self.covariance[index] / self.covariance[index, index]
        inside, outside = (0.0, 0.0), None  # distances, with the root of the rise
        distance = min(np.sqrt(self.covariance[index, index]), 0.05 * value + 0.1)
        for _ in range(_TRIES):
            start = self._orbit.elements(vector + along * (value + side * distance - vector[index]))
            found = self._refit(start, (name,))
            rise = np.sqrt(max(found.chi2 - self.best.chi2, 1e-4))
            if abs(rise - 1) < 0.05:
                return distance / rise
            if rise > 1:
                outside = (distance, rise)
            else:
                reached = self._orbit.vector(found.elements)
                turned = np.abs(reached - vector) < 100 * self._orbit.scale  # an angle may have wrapped
                along = np.where(turned, (reached - vector) / (side * (distance - inside[0])), along)
                inside, vector = (distance, rise), reached
            if outside:
                share = np.clip((1 - inside[1]) / (outside[1] - inside[1]), 0.15, 0.85)
                distance = inside[0] + share * (outside[0] - inside[0])
            elif distance >= value:
                return np.inf
            else:
                distance = min(distance * min(1 / rise, 2.5), value)
        return distance if outside else np.inf

    def rivals(self) -> list[dict[str, Any]]:
        """Other shapes of the curve at about the same period."""
        given, best = self._outside.settings, self.best.elements
        known = {name: best[name] for name in ("period", *given.fixed) if name in best} | given.ranges
        settings = OrbitSettings(**known, fixed=tuple(name for name in given.fixed if name in best))  # type: ignore[arg-type]
        found: list[Minimum] = []
        with suppress(InputError):
            for minimum in velocity_minima(self._table, OrbitSpace(settings, self._times, self._stars)):
                minimum = (
                    self._refit(best | minimum.elements, ())
                    if self._outside
                    else replace(minimum, elements=best | minimum.elements)
                )
                is_new = all(abs(minimum.elements["k_a"] / (o.elements["k_a"] + 1e-9) - 1) > 0.005 for o in found)
                found += [minimum] if is_new and minimum.chi2 < self.best.chi2 + _RIVAL else []
        return [{"delta_chi2": max(rival.chi2 - self.best.chi2, 0.0), "orbit": rival.elements} for rival in found]
