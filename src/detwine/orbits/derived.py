"""Masses, sizes and the time of conjunction that follow from the elements, with their errors."""

import math
from collections.abc import Mapping

import numpy as np

from detwine.core.result import Covariance, Estimate
from detwine.orbits.kepler import Elements

# Nominal values of IAU 2015 Resolution B3.
_SOLAR_GM = 1.3271244e11  # km^3 / s^2
_SOLAR_RADIUS = 695_700.0  # km
_DAY = 86_400.0  # s
# By the name among the derived quantities: the name without the inclination, and the power of sin i in it.
_PROJECTED = {
    "m_sin3i_a": ("mass_a", 3),
    "m_sin3i_b": ("mass_b", 3),
    "a_sini_a": ("a_a", 1),
    "a_sini_b": ("a_b", 1),
    "a_sini": ("a", 1),
}
_ONE_SIGMA = (0.158655, 0.841345)


def known_values(estimates: Mapping[str, Estimate]) -> dict[str, float]:
    return {name: estimate.value for name, estimate in estimates.items() if estimate.value is not None}


def derived_quantities(elements: Elements, covariance: Covariance | None, stars: int) -> dict[str, Estimate]:
    """Masses in solar masses, sizes in solar radii. What depends on no free element has no error.

    `mass_ratio` is M_b / M_a, and `t_conjunction` is when star A is behind, next to `t_peri`.
    """
    origin = elements["t_peri"]
    local = {**elements, "t_peri": 0.0}  # a full Julian date would drown the differences
    values = _quantities(local, stars)
    slopes = np.zeros((len(values), 0))
    if covariance is not None and covariance.names:
        slopes = np.column_stack([_slopes(local, stars, name, values) for name in covariance.names])
    estimates = {}
    for (name, value), slope in zip(values.items(), slopes, strict=True):
        used, error = np.flatnonzero(slope), None
        if covariance is not None and used.size:
            variance = float(slope[used] @ covariance.matrix[np.ix_(used, used)] @ slope[used])
            error = math.sqrt(max(variance, 0.0)) if math.isfinite(variance) else None
        value += origin if name == "t_conjunction" else 0.0
        estimates[name] = Estimate(value, error) if math.isfinite(value) else Estimate(None)
    return estimates


def deprojected(derived: Mapping[str, Estimate], angle: float, error: float) -> dict[str, Estimate]:
    """The close pair's masses and semi-major axes at an inclination, in degrees."""
    known = known_values(derived)
    return {
        new: over_sine(derived[old], power, angle, error) for old, (new, power) in _PROJECTED.items() if old in known
    }


def over_sine(estimate: Estimate, power: int, angle: float, angle_error: float) -> Estimate:
    """The error of ln(sin i) is half its central 68%. A derivative would give no error at all at 90 degrees."""
    from scipy.special import ndtri

    angles = np.radians(angle + angle_error * ndtri(np.linspace(0, 1, 2001)[1:-1]))
    spread = float(np.ptp(np.quantile(np.log(np.abs(np.sin(angles)) + 1e-300), _ONE_SIGMA))) / 2
    divisor = math.sin(math.radians(angle)) ** power
    value = (estimate.value or 0.0) / divisor
    return Estimate(value, math.hypot((estimate.error or 0.0) / divisor, power * value * spread) or None)


def _slopes(elements: Elements, stars: int, name: str, values: dict[str, float]) -> list[float]:
    if name not in elements:
        return [0.0] * len(values)
    step = 1e-5 * elements[name] if name.endswith("period") else 1e-3 if name.endswith("omega") else 1e-5
    above, below = (_quantities({**elements, name: elements[name] + s}, stars) for s in (step, -step))
    changes = {key: above[key] - below[key] for key in values}
    changes["t_conjunction"] = math.remainder(changes["t_conjunction"], elements["period"])
    return [change / (2 * step) for change in changes.values()]


def _quantities(elements: Elements, stars: int) -> dict[str, float]:
    period, e, omega = elements["period"], elements["e"], math.radians(elements["omega"])
    amplitudes = {star: elements[f"k_{star}"] for star in "ab"[:stars]}
    values = _masses_and_sizes(period, e, amplitudes, "")
    values["t_conjunction"] = elements["t_peri"] + period * conjunction_phase(elements)
    values["e_cos_omega"], values["e_sin_omega"] = e * math.cos(omega), e * math.sin(omega)
    if "outer_period" in elements:
        amplitudes = {body: elements[f"k_{body}"] for body in (("ab", "c") if stars == 3 else ("ab",))}
        values |= _masses_and_sizes(elements["outer_period"], elements["outer_e"], amplitudes, "outer_")
    if stars == 4:
        amplitudes = {star: elements[f"k_{star}"] for star in "cd"}
        values |= _masses_and_sizes(elements["cd_period"], elements["cd_e"], amplitudes, "cd_")
    return values


def _masses_and_sizes(period: float, e: float, amplitudes: dict[str, float], prefix: str) -> dict[str, float]:
    seconds_per_radian, flattening = period * _DAY / (2 * math.pi), math.sqrt(1 - e**2)
    mass = seconds_per_radian * flattening**3 / _SOLAR_GM
    size = seconds_per_radian * flattening / _SOLAR_RADIUS
    sizes = {f"a_sini_{body}": size * k for body, k in amplitudes.items()}
    if len(amplitudes) == 1:
        return {f"{prefix}mass_function": mass * sum(amplitudes.values()) ** 3, **sizes}
    (first, k_first), (second, k_second) = amplitudes.items()
    total = k_first + k_second
    return {
        f"m_sin3i_{first}": mass * total**2 * k_second,
        f"m_sin3i_{second}": mass * total**2 * k_first,
        **sizes,
        f"{prefix}a_sini": size * total,
        f"{prefix}mass_ratio": k_first / k_second if k_second else math.nan,
    }


def conjunction_phase(elements: Elements) -> float:
    """Cycles from periastron to where the true anomaly and omega add up to 90 degrees."""
    e, advance = elements["e"], elements.get("apsidal_advance", 0.0)
    at_periastron = math.remainder(90 - elements["omega"], 360)
    phase = 0.0
    for _ in range(8):  # omega moves on meanwhile
        half = math.radians(at_periastron - advance * phase) / 2
        eccentric = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
        phase = (eccentric - e * math.sin(eccentric)) / (2 * math.pi)
    return phase
