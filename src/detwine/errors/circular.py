"""The circular orbit, where a fitted eccentricity is not significant."""

import math
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Estimate
from detwine.errors.uncertainty import Uncertainty
from detwine.errors.velocity_curve import VelocityCurve
from detwine.fitting.parameters import Parameters
from detwine.optimisers.interface import inverted
from detwine.orbits.coordinates import TURN, wrapped

_CHANCE = 0.05  # of so large an e on a circular orbit
_CURVE_SLACK = 2.0  # the velocities' chi-square knows less of the errors than the fit does


def circular_orbit(
    parameters: Parameters, vector: Array, uncertainty: Uncertainty, times: Array, orbit: dict[str, Estimate]
) -> dict[str, Any] | None:
    """As plain data: the `chance` of the fitted e, and the `orbit` with e = 0. None if e is significant or not free."""
    own, size = parameters.orbit, parameters.orbit_size
    if not (own and {"t_peri", "e", "omega"} <= set(own.free) and "e" in orbit and orbit["e"].error):
        return None
    if "apsidal_advance" in orbit or parameters.outside.settings.ranges.get("e", (0, 1))[0] > 0:
        return None
    shape = [own.free.index(name) for name in ("e", "omega")]  # e cos(omega) and e sin(omega)
    covariance = uncertainty.covariance[:size, :size]
    information = inverted(covariance[np.ix_(shape, shape)])
    chi2, limit = float(vector[shape] @ information @ vector[shape]), -2 * math.log(_CHANCE)
    is_bowl = not uncertainty.skewed
    if is_bowl and chi2 > limit:
        return None
    curve = VelocityCurve(parameters, vector, uncertainty.offsets, uncertainty.jitter, times)
    start = own.vector(curve.best.elements)
    start[shape] = 0
    found = curve.refit(own.elements(start), ("e",))
    # In a curved valley the linear error of e says little of how well a circle fits.
    chi2 = chi2 if is_bowl else max(found.chi2 - curve.best.chi2, 0.0)
    size_ratio = np.trace(covariance[np.ix_(shape, shape)]) / np.trace(curve.covariance[np.ix_(shape, shape)])
    if chi2 > limit or found.chi2 - curve.best.chi2 > _CURVE_SLACK * limit * max(size_ratio, 1):
        return None
    left = covariance - covariance[:, shape] @ information @ covariance[shape]
    fitted, circle = dict(zip(own.free, np.diag(left), strict=True)), curve.coordinates(found.elements, ("e",))
    variances = zip(circle.free, np.diag(inverted(curve.curvature(circle))), strict=True)
    errors = {name: math.sqrt(max(variance * (not is_bowl), fitted[name], 0.0)) for name, variance in variances}
    elements, period = found.elements, found.elements["period"]
    # The phase's error is that of mid-series, so the conjunction is the one nearest to it.
    middle, behind = float(times.min() + times.max()) / 2, elements["t_peri"] + period * (90 - elements["omega"]) / 360
    estimates = {"period": (period, errors.get("period"))}
    estimates["t_conjunction"] = (middle + float(wrapped(behind - middle, period)), errors["t_peri"] * period / TURN)
    for name in (name for name in ("k_a", "k_b") if name in orbit and orbit[name].value is not None):
        estimates[name] = (elements[name], errors.get(name))
    return {
        "chance": math.exp(-chi2 / 2),
        "orbit": {name: {"value": value, "error": error} for name, (value, error) in estimates.items()},
    }


def circular_sentences(circular: dict[str, Any] | None) -> list[str]:
    if not circular:
        return []
    parts = []
    for name, own in circular["orbit"].items():
        if own["error"]:
            digits = max(1 - math.floor(math.log10(own["error"])), 0)
            unit = " km/s" if name.startswith("k_") else " d" if name == "period" else ""
            parts.append(f"{name} = {own['value']:.{digits}f} +- {own['error']:.{digits}f}{unit}")
    return [
        f"The eccentricity is not significant: a circular orbit gives one as large {circular['chance']:.0%} of the "
        f'time. On a circle, {", ".join(parts)}. To adopt it, set e = 0 in [orbit] and add "e" to fixed.'
    ]
