"""The posterior of an orbit whose eccentricity the epochs hold loosely.

Its mass lies along a thin, curved ridge with one or more peaks, between which the walkers of a sampler seldom cross.
But at a fixed eccentricity chi-square is a bowl. So the ridge is followed through e, and the other elements are
integrated at each node by Laplace's approximation. That takes no random numbers, and so repeats exactly.

The prior is flat in e, phase and omega, and in the logarithm of K.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from detwine.core.arrays import Array
from detwine.errors.velocity_curve import VelocityCurve
from detwine.optimisers.interface import inverted
from detwine.orbits.coordinates import AMPLITUDES, TURN, wrapped
from detwine.orbits.descent import Minimum
from detwine.orbits.space import limits

_ECCENTRICITIES = (0.002, 0.99)
_LONGEST_STEP = 0.1  # of 1 - e
# The ridge is left where it misses the velocities by this share of their spread, and by this much in chi-square.
_LOST, _LOST_CHI2 = 0.02, 50.0
_MATTERS, _RESOLVED = 20.0, 1.5  # in chi-square: above the least, and between neighbouring nodes
_MOST_NODES = 80
_LEVELS = np.array([1.0, 2.0, 3.0])  # standard deviations


@dataclass(frozen=True)
class Posterior:
    """By node, in the order of e."""

    orbits: list[dict[str, float]]
    delta_chi2: Array  # above the fit's own orbit
    weights: Array
    variances: dict[str, Array]  # of each free element at that e

    @classmethod
    def of(cls, curve: VelocityCurve, e_error: float, temperature: float) -> "Posterior":
        """Chi-square is divided by `temperature`, for a fit that knows its errors to be larger than the curve's."""
        nodes = _refined(curve, _ridge(curve, e_error, temperature), temperature)
        orbits, volumes, variances = [node.elements for node in nodes], [], []
        for orbit in orbits:
            coordinates = curve.coordinates(orbit, ("e",))
            # An angle that the data do not see is still confined to one turn.
            prior = np.diag([12 / TURN**2 * (name in ("t_peri", "omega")) for name in coordinates.free])
            covariance = inverted(curve.curvature(coordinates) / temperature + prior)
            volumes.append(np.linalg.slogdet(covariance)[1] / 2 - np.log(orbit["k_a"] + orbit.get("k_b", 0.0) + 1e-9))
            variances.append(np.diag(covariance))
        delta_chi2 = np.array([node.chi2 - curve.best.chi2 for node in nodes]) / temperature
        logs = np.array(volumes) - delta_chi2 / 2
        weights = np.exp(logs - logs.max()) * _cells(np.array([orbit["e"] for orbit in orbits]))
        by_name = dict(zip(coordinates.free, np.transpose(variances), strict=True))
        return cls(orbits, delta_chi2, weights / weights.sum(), by_name)

    def arms(self, name: str, value: float) -> tuple[float, float]:
        """Of a semi-amplitude, below and above `value`: the least errors of which one, two and three reach the ends
        of the posterior's central 68, 95 and 99.7%. Of two distant peaks the 68% alone may hold only one."""
        means = np.array([orbit[name] for orbit in self.orbits])
        sigmas = np.sqrt(self.variances[name] + _cells(means) ** 2 / 12)
        shares = special.ndtr(np.concatenate([-_LEVELS, _LEVELS]))
        low, high = np.full(shares.size, (means - 5 * sigmas).min()), np.full(shares.size, (means + 5 * sigmas).max())
        for _ in range(40):
            middle = (low + high) / 2
            is_below = special.ndtr((middle[:, None] - means) / sigmas) @ self.weights < shares
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        below, above = np.maximum(low, 0).reshape(2, -1) - value
        return max(float((-below / _LEVELS).max()), 0.0), max(float((above / _LEVELS).max()), 0.0)

    def peaks(self) -> list[int]:
        padded = np.pad(self.delta_chi2, 1, constant_values=np.inf)
        return np.flatnonzero((self.delta_chi2 <= padded[:-2]) & (self.delta_chi2 < padded[2:])).tolist()


def step_between(curve: VelocityCurve, start: dict[str, float], end: dict[str, float]) -> Array:
    """In the orbit's coordinates, with angles the short way round."""
    step = curve.orbit.vector(end) - curve.orbit.vector(start)
    return np.where(np.isin(curve.orbit.free, ("t_peri", "omega")), wrapped(step, TURN), step)


def _cells(values: Array) -> Array:
    """How far each node's share of the axis extends."""
    return np.abs(np.gradient(values)) if values.size > 1 else np.ones(1)


def _ridge(curve: VelocityCurve, e_error: float, temperature: float) -> list[Minimum]:
    """Outwards from the fit's orbit, in growing steps. Only a range of e that the user gave limits it."""
    low, high = curve.outside.settings.ranges.get("e", _ECCENTRICITIES)
    low, best = max(low, min(_ECCENTRICITIES[0], high / 2)), curve.best
    spread = curve.table(0 * curve.table.velocities)[0]
    lost, nodes = best.chi2 + max(_LOST**2 * spread, _LOST_CHI2 * temperature), [best]
    for side, end in ((-1, low), (1, high)):
        last, before, step = best, best, max(e_error, 1e-4)
        while side * (end - last.elements["e"]) > 1e-6 and last.chi2 < lost:
            e = last.elements["e"]
            e += side * min(step, _LONGEST_STEP * (1 - e), abs(end - e))
            before, last, step = last, _node(curve, before, last, e), 2.5 * step
            nodes.append(last)
    return sorted(nodes, key=lambda node: node.elements["e"])


def _refined(curve: VelocityCurve, nodes: list[Minimum], temperature: float) -> list[Minimum]:
    """Halve the steps in which chi-square changes fast, where it is low or has a dip that may hide a peak."""
    while len(nodes) < _MOST_NODES:
        chi2, gaps = np.array([n.chi2 for n in nodes]) / temperature, np.diff([n.elements["e"] for n in nodes])
        padded = np.pad(chi2, 1, mode="edge")
        # A parabola falls below its lowest node by less than it rises to the higher neighbour.
        is_dip = (chi2 < padded[:-2]) & (chi2 < padded[2:])
        floor = np.where(is_dip, 2 * chi2 - np.maximum(padded[:-2], padded[2:]), chi2)
        excess = np.minimum(floor[:-1], floor[1:]) - chi2.min()
        coarse = np.abs(np.diff(chi2)) > _RESOLVED * (1 + np.maximum(excess, 0) / 2)
        chosen = np.flatnonzero((excess < _MATTERS) & coarse & (gaps > 1e-5))
        if not chosen.size:
            break
        new = [_node(curve, nodes[i], nodes[i + 1], nodes[i].elements["e"] + gaps[i] / 2) for i in chosen]
        nodes = sorted(nodes + new, key=lambda node: node.elements["e"])
    return nodes


def _node(curve: VelocityCurve, one: Minimum, other: Minimum, e: float) -> Minimum:
    """The best orbit of this eccentricity, from a start in line with two others."""
    start, gap = other.elements, other.elements["e"] - one.elements["e"]
    if gap:
        vector = curve.orbit.vector(start) + step_between(curve, one.elements, start) * (e - start["e"]) / gap
        start = curve.orbit.elements(vector)
    # Beyond its default limit a semi-amplitude would be left unbounded.
    bounds = limits(curve.outside.settings, curve.times, curve.best.elements)
    inside = {name: min(start[name], bounds[name][1]) for name in AMPLITUDES if name in bounds and name in start}
    return curve.refit(start | inside | {"e": e}, ("e",))
