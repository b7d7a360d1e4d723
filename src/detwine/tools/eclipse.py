"""Light fractions through the eclipses of two uniform discs on an edge-on orbit."""

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.kepler import Elements, true_anomaly


def eclipsed_light(light: Array, orbit: Elements, times: Array, radii: Array) -> Array:
    """Each star's share of the light that remains; `radii` are in units of the semi-major axis."""
    e, cycles = orbit["e"], (times - orbit["t_peri"]) / orbit["period"]
    anomaly = true_anomaly(2 * np.pi * cycles, e)
    angle = anomaly + np.radians(orbit["omega"] + orbit.get("apsidal_advance", 0.0) * cycles)
    apart = np.maximum((1 - e**2) / (1 + e * np.cos(anomaly)) * np.abs(np.cos(angle)), 1e-12)
    overlap = np.zeros_like(apart)
    for own, other in (radii, radii[::-1]):
        half_angle = np.arccos(np.clip((apart**2 + own**2 - other**2) / (2 * apart * own), -1, 1))
        overlap += own**2 * (half_angle - np.sin(2 * half_angle) / 2)
    behind = np.column_stack([np.sin(angle) > 0, np.sin(angle) <= 0])
    lost = np.zeros_like(light)
    lost[:, :2] = light[:, :2] * behind * np.minimum(1, np.round(overlap[:, None] / (np.pi * radii**2), 12))
    return (light - lost) / (1 - lost.sum(axis=1, keepdims=True))
