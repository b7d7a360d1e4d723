"""Intervals of the semi-amplitudes where chi-square is a curved valley or has rivals.

That shape comes from Kepler's equation, not from the spectra. So it is traced on the epochs' velocities, where a
refit takes a millisecond.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError, Notice
from detwine.core.settings import OrbitSettings
from detwine.errors.covariance import curve_response
from detwine.errors.offsets import Jitter, Offsets
from detwine.errors.periastron import extrapolation_warnings, unobserved_angle
from detwine.errors.posterior import Posterior
from detwine.errors.velocity_curve import VelocityCurve
from detwine.fitting.parameters import Parameters
from detwine.orbits.coordinates import INNER
from detwine.orbits.descent import Minimum
from detwine.orbits.kepler import Elements
from detwine.orbits.space import OrbitSpace
from detwine.orbits.velocity_search import velocity_minima

_NONLINEAR = 1.3  # the factor by which K's error must change between -2 and +2 sigma for the valley to count as curved
_UNEQUAL = 0.15  # an arm that differs this much from the error is worth stating
_SPARE_EPOCHS = 2  # with more than these beyond the unknowns, other shapes do not fit by chance
_AS_LIKELY = 2.0  # in chi-square: a rival that belongs in a 68% interval
_RIVAL = 16.0
_TRIES = 10
_LOOSE = 0.26  # of a semi-amplitude: a factor of two in the masses
_WIDE_GAP = 150.0  # degrees of true anomaly without a spectrum, in which the curve may take another shape


@dataclass(frozen=True)
class Intervals:
    ends: dict[str, tuple[float, float]]  # infinite where the data set none
    rivals: list[dict[str, Any]]
    # What the posterior adds to the parameters' covariance, where it has widened an interval.
    spread: Array | float = 0.0
    warnings: list[Notice] = field(default_factory=list)

    def widened(self, covariance: Array) -> Array:
        """Add the spread, so that the errors of e, omega and the masses cover the same orbits as those of K."""
        return covariance + self.spread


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
    """The intervals of those semi-amplitudes that one error does not describe. `rivals` are the search's."""
    few = np.unique(times).size <= epochs_needed(parameters) + _SPARE_EPOCHS
    close = [rival["orbit"] for rival in rivals if rival["delta_chi2"] < _AS_LIKELY]
    own = parameters.amplitudes
    if not (own and np.isfinite(offsets.errors).any() and (np.diag(covariance)[own] < vector[own].max() ** 2).all()):
        return Intervals({}, [])
    gap = unobserved_angle(parameters.point(vector).elements, times) if "e" in parameters.names else 0.0
    is_curved = few or bool(close) or _is_nonlinear(parameters, vector, covariance, offsets)
    if not (is_curved or gap > _WIDE_GAP):
        return Intervals({}, [])
    curve, ends = VelocityCurve(parameters, vector, offsets, jitter, times), {}
    others = _other_shapes(curve) if few and parameters.stars < 3 else []
    close += [rival["orbit"] for rival in others if rival["delta_chi2"] < _AS_LIKELY]
    for index in parameters.amplitudes if is_curved else ():
        name, variance = parameters.names[index], covariance[index, index]
        value, unexplained = vector[index], max(variance - curve.covariance[index, index], 0)
        low, high = (value + side * np.sqrt(_arm(curve, index, side) ** 2 + unexplained) for side in (-1, 1))
        reached = [orbit[name] for orbit in close if abs(orbit[name] - value) > 2 * np.sqrt(variance)]
        low, high = max(min([low, *reached]), 0.0), max([high, *reached])
        if (
            value > 2 * np.sqrt(variance)
            and np.abs(np.array([value - low, high - value]) / np.sqrt(variance) - 1).max() > _UNEQUAL
        ):
            ends[name] = (float(low), float(high))
    errors = {parameters.names[index]: np.sqrt(covariance[index, index]) for index in parameters.amplitudes}
    distant = [r for r in others if any(abs(r["orbit"][k] - curve.best.elements[k]) > 3 * e for k, e in errors.items())]
    found = Intervals(ends, distant)
    if "e" not in parameters.names or np.isinf(list(ends.values())).any():
        return found
    found = _with_posterior(found, curve, vector, covariance, errors)
    warnings = extrapolation_warnings(curve, errors, found.ends) + _about_loose_shape(curve.best.elements, found.ends)
    return replace(found, warnings=warnings)


def _about_loose_shape(best: Elements, ends: dict[str, tuple[float, float]]) -> list[Notice]:
    pair = [name for name in ("k_a", "k_b") if name in ends]
    if "k_a" not in pair or any(
        np.abs(np.subtract(ends[name], best[name])).max() < _LOOSE * best[name] for name in pair
    ):
        return []
    message = (
        f"The epochs do not tell the orbit's shape: k_a may lie anywhere from {ends['k_a'][0]:.3g} to "
        f"{ends['k_a'][1]:.3g} km/s. Add spectra at other phases, or fix e in [orbit] if it is known."
    )
    return [Notice("undetermined", message)]


def _with_posterior(
    found: Intervals, curve: VelocityCurve, vector: Array, covariance: Array, errors: dict[str, float]
) -> Intervals:
    """Widened to all the orbits that fit, if they reach clearly further than the fit's own valley."""
    best, size, place = curve.best.elements, len(curve.orbit.free), curve.orbit.free.index("e")
    jacobian = curve.orbit.element_jacobian(vector[:size])
    slope = jacobian[place]
    variance, of_curve = slope @ covariance[:size, :size] @ slope, slope @ curve.covariance @ slope
    temperature = max(variance / of_curve, 1.0)
    posterior = Posterior.of(curve, np.sqrt(variance), temperature)
    ends, rivals, spread = dict(found.ends), list(found.rivals), np.zeros_like(covariance)
    for name in (name for name in ("k_a", "k_b") if name in errors and best[name] > 2 * errors[name]):
        index = curve.orbit.free.index(name)
        value, of_bowl = float(vector[index]), np.sqrt(temperature * curve.covariance[index, index])
        low, high = ends.get(name, (value - errors[name], value + errors[name]))
        below, above = posterior.arms(name, value)
        if max(below, above) > _NONLINEAR * max(value - low, high - value, of_bowl):
            ends[name] = (max(min(low, value - below), 0.0), max(high, value + above))
    if ends != found.ends:
        inverse = np.linalg.inv(jacobian)
        spread[:size, :size] = inverse @ posterior.spread(best, curve.orbit.free) @ inverse.T
    for peak in posterior.peaks:
        known, orbit = [best, *(rival["orbit"] for rival in rivals)], posterior.orbits[peak]
        is_new = all(any(abs(orbit[k] - other[k]) > 3 * error for k, error in errors.items()) for other in known)
        if is_new and posterior.delta_chi2[peak] < _RIVAL:
            rivals.append({"delta_chi2": max(float(posterior.delta_chi2[peak]), 0.0), "orbit": orbit})
    return Intervals(ends, rivals, spread)


def _is_nonlinear(parameters: Parameters, vector: Array, covariance: Array, offsets: Offsets) -> bool:
    for index in parameters.amplitudes:
        step = 2 * covariance[index] / np.sqrt(covariance[index, index])
        errors = [np.linalg.norm(curve_response(parameters, vector + s, offsets)[index]) for s in (step, -step)]
        if max(errors) > _NONLINEAR * min(errors):
            return True
    return False


def _arm(curve: VelocityCurve, index: int, side: int) -> float:
    """How far a semi-amplitude can go before chi-square, with all else refitted, has risen by 1."""
    name, vector = curve.orbit.free[index], curve.orbit.vector(curve.best.elements)
    value, along = vector[index], curve.covariance[index] / curve.covariance[index, index]
    inside, outside = (0.0, 0.0), None  # distances, with the root of the rise
    distance = min(np.sqrt(curve.covariance[index, index]), 0.05 * value + 0.1)
    for _ in range(_TRIES):
        start = curve.orbit.elements(vector + along * (value + side * distance - vector[index]))
        found = curve.refit(start, (name,))
        rise = np.sqrt(max(found.chi2 - curve.best.chi2, 1e-4))
        if abs(rise - 1) < 0.05:
            return distance / rise
        if rise > 1:
            outside = (distance, rise)
        else:
            reached = curve.orbit.vector(found.elements)
            turned = np.abs(reached - vector) < 100 * curve.orbit.scale  # an angle may have wrapped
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


def _other_shapes(curve: VelocityCurve) -> list[dict[str, Any]]:
    """Other shapes of the curve at about the same period."""
    given, best = curve.outside.settings, curve.best.elements
    known = {name: best[name] for name in ("period", *given.fixed) if name in best} | given.ranges
    settings = OrbitSettings(**known, fixed=tuple(name for name in given.fixed if name in best))  # type: ignore[arg-type]
    found: list[Minimum] = []
    with suppress(InputError):
        for minimum in velocity_minima(curve.table, OrbitSpace(settings, curve.times, curve.stars)):
            minimum = (
                curve.refit(best | minimum.elements, ())
                if curve.outside
                else replace(minimum, elements=best | minimum.elements)
            )
            is_new = all(abs(minimum.elements["k_a"] / (o.elements["k_a"] + 1e-9) - 1) > 0.005 for o in found)
            found += [minimum] if is_new and minimum.chi2 < curve.best.chi2 + _RIVAL else []
    return [{"delta_chi2": max(rival.chi2 - curve.best.chi2, 0.0), "orbit": rival.elements} for rival in found]
