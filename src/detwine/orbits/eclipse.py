"""What two spherical, limb-darkened stars hide of each other, strip by strip of equal rotational velocity.

On the sky, in radii of the star behind, x runs along its projected equator towards the limb that recedes, and y
along its projected spin axis. By Green's theorem, the light of a region is the integral of -P dx round its edge,
where P(x, y) is the light of the chord from the equator to y. P is analytic, and the hidden region is bounded by two
arcs, so that no grid makes the result jump as a parameter changes.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.settings import DEFAULT_LIMB_DARKENING, EclipseSettings
from detwine.orbits.kepler import Elements, outer_motion, true_anomaly

_MOMENTS = 7  # in an exposure; a fixed number, so that the average is smooth in the parameters
_NODES_PER_STRIP = 5
_NODES_PER_DISC = 48


@dataclass(frozen=True)
class Geometry:
    """Of stars A and B: radii over the semi-major axis, coefficients of the linear law, and angles in degrees.

    A spin angle is the usual lambda: if it is positive and the inclination is below 90 degrees, the star in front
    stands over the receding half at conjunction.
    """

    radii: tuple[float, float]
    inclination: float
    limb_darkening: tuple[float, float]
    spin_angles: tuple[float, float] = (0, 0)

    @classmethod
    def of(cls, settings: EclipseSettings) -> Self:
        if settings.radii is None or settings.inclination is None:
            raise InputError("[eclipse] needs radii and inclination.")
        darkening = settings.limb_darkening or DEFAULT_LIMB_DARKENING
        return cls(settings.radii, settings.inclination, darkening, settings.spin_angle)


def whole_strips(geometry: Geometry, count: int) -> Array:
    """[star, strip]: the share of a star's light in equal strips, from the approaching to the receding limb."""
    x, darkening = np.linspace(-1, 1, count + 1), np.array(geometry.limb_darkening)[:, None]
    below = (1 - darkening) * (x * np.sqrt(1 - x**2) + np.arcsin(x)) + darkening * np.pi / 2 * (x - x**3 / 3)
    return np.diff(below) / _disc_light(darkening)


def visible_strips(geometry: Geometry, elements: Elements, times: Array, exposures: Array | float, count: int) -> Array:
    """[epoch, star, strip]: `whole_strips` without what is hidden, averaged over `exposures` days round `times`."""
    times = np.asarray(times, dtype=float)
    exposures = np.broadcast_to(exposures, times.shape)
    short, long = np.flatnonzero(~(exposures > 0)), np.flatnonzero(exposures > 0)
    nodes, weights = _gauss_legendre(_MOMENTS)
    epochs = np.concatenate([short, np.repeat(long, _MOMENTS)])
    offsets = np.concatenate([np.zeros(short.size), np.outer(exposures[long], nodes - 0.5).ravel()])
    behind, x, y, radius = _covers(geometry, elements, times[epochs], offsets)

    whole, apart = whole_strips(geometry, count), np.hypot(x, y)
    seen = np.tile(whole, (epochs.size, 1, 1))
    is_total = apart <= radius - 1
    seen[is_total, behind[is_total]] = 0
    partial = np.flatnonzero((apart < 1 + radius) & ~is_total)
    star = behind[partial]
    hidden = _hidden(x[partial], y[partial], radius[partial], np.array(geometry.limb_darkening)[star], count)
    seen[partial, star] -= np.clip(hidden, 0, whole[star])

    visible = np.empty((times.size, 2, count))
    visible[short] = seen[: short.size]
    moments = seen[short.size :].reshape(long.size, _MOMENTS, 2, count)
    # Averaging the changes leaves a strip that does not change exactly as it is.
    visible[long] = moments[:, 0] + np.einsum("m,emsx->esx", weights, moments - moments[:, :1])
    return visible


def eclipsed_light(light: Array, visible: Array) -> Array:
    """[epoch, component]: the fractions of the light that remains, where `visible` is [epoch, star] for A and B.

    `light` holds outside eclipse, as one row or one for each epoch. Its further columns, and what it lacks to add up
    to 1, are third light.
    """
    return _remaining(np.asarray(light, dtype=float), 1 - visible)


def uniform_eclipsed_light(light: Array, elements: Elements, times: Array, radii: Array) -> Array:
    """`eclipsed_light` in closed form, for uniform discs on an edge-on orbit."""
    apart, star = conjunction_distances(elements, times)
    apart = np.maximum(apart, 1e-12)
    overlap = np.zeros_like(apart)
    for own, other in (radii, radii[::-1]):
        half_angle = np.arccos(np.clip((apart**2 + own**2 - other**2) / (2 * apart * own), -1, 1))
        overlap += own**2 * (half_angle - np.sin(2 * half_angle) / 2)
    behind = star[:, None] == np.arange(2)
    return _remaining(light, behind * np.minimum(1, np.round(overlap[:, None] / (np.pi * radii**2), 12)))


def conjunction_distances(elements: Elements, times: Array) -> tuple[Array, Array]:
    """How far apart the stars would seem on an edge-on orbit, in semi-major axes, and the index of the one behind."""
    distance, angle = _polar(elements, times - elements["t_peri"])
    return distance * np.abs(np.cos(angle)), (np.sin(angle) <= 0).astype(np.intp)


def _remaining(light: Array, hidden: Array) -> Array:
    lost = np.zeros((len(hidden), light.shape[-1]))
    lost[:, :2] = light[..., :2] * hidden
    return (light - lost) / (1 - lost.sum(axis=1, keepdims=True))


def _polar(elements: Elements, since_periastron: Array) -> tuple[Array, Array]:
    """Star A's distance from B in semi-major axes, and its angle from the node at which it recedes."""
    e, cycles = elements["e"], since_periastron / elements["period"]
    anomaly = true_anomaly(2 * np.pi * cycles, e)
    angle = anomaly + np.radians(elements["omega"] + elements.get("apsidal_advance", 0.0) * cycles)
    return (1 - e**2) / (1 + e * np.cos(anomaly)), angle


def _covers(geometry: Geometry, elements: Elements, times: Array, offsets: Array) -> tuple[Array, Array, Array, Array]:
    """Which star is behind, and the other's x, y and radius on its disc."""
    since_periastron = times - elements["t_peri"] + offsets
    if "outer_period" in elements:
        since_periastron -= outer_motion(elements, times + offsets, elements["k_ab"])[1]
    distance, angle = _polar(elements, since_periastron)
    behind = (np.sin(angle) <= 0).astype(np.intp)
    radii, spin = np.array(geometry.radii), np.radians(geometry.spin_angles)[behind]
    distance *= (2 * behind - 1) / radii[behind]
    along, across = distance * np.cos(angle), distance * np.sin(angle) * np.cos(np.radians(geometry.inclination))
    x, y = along * np.cos(spin) - across * np.sin(spin), along * np.sin(spin) + across * np.cos(spin)
    return behind, x, y, radii[1 - behind] / radii[behind]


def _hidden(x: Array, y: Array, radius: Array, darkening: Array, count: int) -> Array:
    """[cover, strip]: the share of the unit disc's light behind each dark disc."""
    apart, zero = np.maximum(np.hypot(x, y), 1e-12), np.zeros_like(x)
    # The edge of the hidden region: the limb inside the cover, and the cover's rim inside the limb.
    limb = (zero, zero, zero + 1, np.arctan2(y, x), (apart**2 + 1 - radius**2) / (2 * apart))
    rim = (x, y, radius, np.arctan2(-y, -x), (apart**2 + radius**2 - 1) / (2 * apart * radius))
    light = _along_arcs(*limb, darkening, count) + _along_arcs(*rim, darkening, count)
    return light / _disc_light(darkening)[:, None]


def _along_arcs(x: Array, y: Array, radius: Array, middle: Array, cosine: Array, darkening: Array, count: int) -> Array:
    """[arc, strip]: the integral of -P dx, anticlockwise over the angles within arccos(`cosine`) of `middle`."""
    half = np.arccos(np.clip(cosine, -1, 1))[:, None, None]
    edges = np.arccos(np.clip((np.linspace(-1, 1, count + 1) - x[:, None]) / radius[:, None], -1, 1))
    # An arc lies between -2 pi and 2 pi, where a circle passes each strip four times.
    edges = np.stack([edges - 2 * np.pi, -edges, edges, 2 * np.pi - edges], axis=1)
    edges = np.clip(edges, middle[:, None, None] - half, middle[:, None, None] + half)
    starts, lengths = np.minimum(edges[..., 1:], edges[..., :-1]), np.abs(np.diff(edges))
    arc, _, strip = pieces = np.nonzero(lengths)

    nodes, weights = _gauss_legendre(max(_NODES_PER_STRIP, _NODES_PER_DISC // count))
    angle = starts[pieces] + np.outer(nodes, lengths[pieces])
    rise = radius[arc] * np.sin(angle)
    height, half_chord_squared = y[arc] + rise, 1 - (x[arc] + radius[arc] * np.cos(angle)) ** 2
    mu = np.sqrt(np.maximum(half_chord_squared - height**2, 0))
    darkened = (height * mu + half_chord_squared * np.arctan2(height, mu)) / 2
    chord = height + darkening[arc] * (darkened - height)
    integrals = lengths[pieces] * (weights @ (chord * rise))
    return np.bincount(arc * count + strip, integrals, x.size * count).reshape(x.size, count)


def _disc_light(darkening: Array) -> Array:
    return np.pi * (1 - darkening / 3)


@cache
def _gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
