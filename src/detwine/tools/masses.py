"""Masses and sizes of an orbit whose inclination is known from elsewhere."""

import math
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.result import Estimate, Result
from detwine.orbits.derived import deprojected, over_sine
from detwine.tools.checks import Folder, numbers
from detwine.tools.eclipses import eclipse_estimates, is_declared
from detwine.tools.sources import as_result


class Masses(dict[str, Estimate]):
    """By name, with the `verdict`, `reasons` and `warnings` of the result that they are from."""

    def __init__(self, estimates: dict[str, Estimate], result: Result) -> None:
        super().__init__(estimates)
        self.verdict, self.reasons, self.warnings = result.verdict, result.reasons, list(result.warnings)


def masses(result: Result | Folder, inclination: Any = None, *, mass_a: Any = None) -> Masses:
    """The masses and semi-major axes, in solar units, of the close pair at an `inclination` in degrees.

    A single-lined orbit needs `mass_a` for the companion's mass. Both are a value, or a value and its error.
    The inclination is by default that of a run with [eclipse].
    """
    result = as_result(result)
    if inclination is None:
        if not (is_declared(result) and (own := eclipse_estimates(result).get("inclination"))):
            raise InputError("Give the inclination in degrees. Only a run with [eclipse] has its own.")
        inclination = [own.value, own.error or 0]
    return Masses(_at_inclination(result, inclination, mass_a), result)


def _at_inclination(result: Result, inclination: Any, mass_a: Any) -> dict[str, Estimate]:
    derived = {name: value for name, value in result.derived.items() if value.value is not None}
    angle, angle_error = _with_error(inclination, "inclination", "deg", 180)
    if min(angle, 180 - angle) <= angle_error:
        raise InputError("The inclination, within its error, allows an orbit seen face on. That has no finite mass.")
    found = deprojected(derived, angle, angle_error)
    if not found:
        raise InputError("The result has no orbit with a semi-amplitude, so it gives no masses.")
    if "mass_a" in found:
        if mass_a is not None:
            raise InputError("The orbit is double-lined, so it gives mass_a itself. Leave that out.")
        return found
    if mass_a is None:
        raise InputError("The orbit is single-lined. Give mass_a as well, in solar masses, for the companion's mass.")
    primary = _with_error(mass_a, "mass_a", "solMass", math.inf)
    return {"mass_b": _companion(over_sine(derived["mass_function"], 3, angle, angle_error), *primary)} | found


def companion_masses(mass_function: float, k_a: float, mass_a: float, k_b: Array) -> tuple[Array, Array]:
    """The companion's mass at each of its semi-amplitudes, and the inclination in degrees: NaN if none will do."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sine = np.cbrt(mass_function / mass_a * k_b / k_a * (1 + k_b / k_a) ** 2)
        return mass_a * k_a / k_b, np.degrees(np.arcsin(sine))


def least_companion_mass(mass_function: float, mass_a: float) -> float:
    """That of an orbit seen edge on."""
    return _companion(Estimate(mass_function), mass_a, 0.0).value or 0.0


def _with_error(given: Any, name: str, unit: str, high: float) -> tuple[float, float]:
    values = numbers(given, name, unit=unit, low=0, high=high).tolist()
    if len(values) not in (1, 2) or not values[0]:
        raise InputError(f"{name} needs a value above 0, or that and its error.")
    return values[0], sum(values[1:])


def _companion(function: Estimate, primary: float, primary_error: float) -> Estimate:
    """The mass m with m^3 / (primary + m)^2 = `function`."""
    from scipy.optimize import brentq

    target = function.value or 0.0
    if not target:
        raise InputError("Star A does not move, so it tells nothing of a companion's mass.")
    mass = brentq(lambda m: m**3 / (primary + m) ** 2 - target, 0, 4 * target + primary, xtol=1e-15)
    total = primary + mass
    error = math.hypot((function.error or 0.0) / target, 2 * primary_error / total) / (3 / mass - 2 / total)
    return Estimate(mass, error or None)
