"""Radial velocities of a Keplerian binary: alone, in a triple, or beside a second pair."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.settings import OUTER_ELEMENTS, SECOND_PAIR_ELEMENTS

# Values by the names of the run file's [orbit] keys, in days, degrees and km/s.
Elements = Mapping[str, float]
SECOND_PAIR_NAMES = {name: f"cd_{name}" for name in ("period", "t_peri", "e", "omega")} | {"k_a": "k_c", "k_b": "k_d"}
_NODES = np.linspace(-np.pi, np.pi, 1025)
_SINES = np.sin(_NODES)


def required_elements(stars: int, hierarchical: bool) -> list[str]:
    """The elements that the velocities depend on and that have no default."""
    names = ["period", "t_peri", "e", "omega", "k_a", "k_b"][: 5 if stars == 1 else 6]
    if stars == 4:
        return [*names, "k_c", *SECOND_PAIR_ELEMENTS]
    if hierarchical:
        names += OUTER_ELEMENTS if stars == 3 else OUTER_ELEMENTS[:-1]
    return names


def second_pair(elements: Mapping[str, Any]) -> dict[str, Any]:
    """Those of stars C and D, under the names that they would have as a binary of their own."""
    return {own: elements[name] for own, name in SECOND_PAIR_NAMES.items() if name in elements}


def eccentric_anomaly(mean_anomaly: Any, e: Any) -> Array:
    """Solve Kepler's equation by Halley's method, within half a turn of periastron."""
    mean = np.asarray(mean_anomaly)
    mean = mean - 2 * np.pi * np.rint(mean / (2 * np.pi))
    if isinstance(e, float):  # from a table, one step is enough up to e = 0.9
        eccentric = np.interp(mean, _NODES - e * _SINES, _NODES)
    else:
        eccentric = mean + e * np.sin(mean) / np.sqrt((1 - e) ** 2 + 2 * e * (1 - np.cos(mean)))
    enough = 3e-3 if eccentric.dtype == np.float32 else 1e-5
    for _ in range(30):
        sine, slope = e * np.sin(eccentric), 1 - e * np.cos(eccentric)
        miss = eccentric - sine - mean
        step = miss / (slope - 0.5 * miss * sine / slope)
        eccentric = eccentric - step
        if np.abs(step).max(initial=0) < enough:  # the error left is the cube of the last step
            break
    return eccentric


def true_anomaly(mean_anomaly: Any, e: Any) -> Array:
    return 2 * np.arctan(((1 + e) / (1 - e)) ** 0.5 * np.tan(0.5 * eccentric_anomaly(mean_anomaly, e)))


def curve_and_slopes(mean_anomaly: Array, e: Any, omega: Any) -> tuple[Array, Array, Array, Array]:
    """The velocity for K = 1, and its derivatives by the mean anomaly, e and omega. Angles are in radians."""
    eccentric = eccentric_anomaly(mean_anomaly, e)
    root, along, across = (1 - e * e) ** 0.5, np.cos(omega), np.sin(omega)
    cosine = np.cos(eccentric)
    nearness = 1 / (1 - e * cosine)
    cosine, sine = (cosine - e) * nearness, np.sin(eccentric) * root * nearness  # of the true anomaly
    by_anomaly = -across * cosine - along * sine
    return (
        along * (cosine + e) - across * sine,
        by_anomaly * root * nearness**2,
        along + by_anomaly * sine * (nearness + 1 / root**2),
        by_anomaly - e * across,
    )


def _curve(anomaly: Array, e: float, omega: Any) -> Array:
    return np.cos(anomaly + omega) + e * np.cos(omega)


def outer_motion(elements: Elements, times: Array, amplitude: float) -> tuple[Array, Array]:
    """Velocity (km/s) and light delay (days) of a body on the outer orbit, as seen at `times`."""
    period, e, omega = elements["outer_period"], elements["outer_e"], np.radians(elements["outer_omega"])
    light_days = amplitude * period * np.sqrt(1 - e**2) / (2 * np.pi * SPEED_OF_LIGHT)
    delay = np.zeros_like(times)
    for _ in range(3):  # each pass gains a factor of v / c
        anomaly = true_anomaly(2 * np.pi * (times - elements["outer_t_peri"] - delay) / period, e)
        delay = light_days * (1 - e**2) / (1 + e * np.cos(anomaly)) * np.sin(anomaly + omega)
    return amplitude * _curve(anomaly, e, omega), delay


def orbit_velocities(elements: Elements, times: Array, stars: int) -> Array:
    """Barycentric velocities in km/s, a row per time and a column per star.

    With apsidal motion, `period` is the anomalistic period and `omega` holds at `t_peri`. A third star without
    an outer orbit is at rest.
    """
    times = np.asarray(times, dtype=float)
    since_periastron = times - elements["t_peri"]
    pair = np.zeros(times.shape)
    if "outer_period" in elements:
        pair, delay = outer_motion(elements, times, elements["k_ab"])
        since_periastron = since_periastron - delay
    cycles = since_periastron / elements["period"]
    omega = np.radians(elements["omega"] + elements.get("apsidal_advance", 0.0) * cycles)
    curve = _curve(true_anomaly(2 * np.pi * cycles, elements["e"]), elements["e"], omega)
    columns = [pair + elements["k_a"] * curve]
    if stars > 1:
        columns.append(pair - elements["k_b"] * curve)
    if stars == 3:
        columns.append(outer_motion(elements, times, -elements["k_c"])[0] if "outer_period" in elements else pair)
    if stars == 4:
        columns += list(orbit_velocities(second_pair(elements), times, 2).T)
    return np.add(np.array(columns).T, elements.get("gamma", 0.0), order="C")
