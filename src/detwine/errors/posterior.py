"""The posterior of an orbit whose eccentricity the epochs hold loosely.

Its mass lies along thin, curved ridges with one or more peaks, between which the walkers of a sampler seldom cross.
But at a fixed eccentricity each ridge is a bowl. So they are followed through e, and the other elements are
integrated at each node by Laplace's approximation. That takes no random numbers, and so repeats exactly.

The prior is flat in e, phase and omega, and in the logarithm of K.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from detwine.core.arrays import Array
from detwine.errors.ridges import log_amplitude, ridges
from detwine.errors.velocity_curve import VelocityCurve
from detwine.optimisers.interface import inverted
from detwine.orbits.coordinates import AMPLITUDES, TURN, wrapped

_LEVELS = np.array([1.0, 2.0, 3.0])  # standard deviations


@dataclass(frozen=True)
class Posterior:
    """By node of the ridges."""

    orbits: list[dict[str, float]]
    delta_chi2: Array  # above the fit's own orbit
    weights: Array
    variances: dict[str, Array]  # of each semi-amplitude within the node's share of the ridge
    peaks: list[int]

    @classmethod
    def of(cls, curve: VelocityCurve, e_error: float, temperature: float) -> "Posterior":
        """Chi-square is divided by `temperature`, for a fit that knows its errors to be larger than the curve's."""
        found = ridges(curve, e_error, temperature)
        nodes = [node for ridge in found for node in ridge]

        def cells(name: str) -> Array:
            return np.concatenate([_cells([node.elements[name] for node in ridge]) for ridge in found])

        orbits, volumes, variances = [node.elements for node in nodes], [], []
        for orbit in orbits:
            coordinates = curve.coordinates(orbit, ("e",))
            # An angle that the data do not see is still confined to one turn.
            prior = np.diag([12 / TURN**2 * (name in ("t_peri", "omega")) for name in coordinates.free])
            covariance = inverted(curve.curvature(coordinates) / temperature + prior)
            volumes.append(np.linalg.slogdet(covariance)[1] / 2 - log_amplitude(orbit))
            variances.append(np.diag(covariance))
        delta_chi2 = np.array([node.chi2 - curve.best.chi2 for node in nodes]) / temperature
        logs = np.array(volumes) - delta_chi2 / 2
        weights = np.exp(logs - logs.max()) * cells("e")
        columns = zip(coordinates.free, np.transpose(variances), strict=True)
        by_name = {name: own + cells(name) ** 2 / 12 for name, own in columns if name in AMPLITUDES}
        padded = [np.pad([node.chi2 for node in ridge], 1, constant_values=np.inf) for ridge in found]
        is_peak = np.concatenate([(chi2[1:-1] <= chi2[:-2]) & (chi2[1:-1] < chi2[2:]) for chi2 in padded])
        peaks = sorted(np.flatnonzero(is_peak).tolist(), key=lambda peak: delta_chi2[peak])
        return cls(orbits, delta_chi2, weights / weights.sum(), by_name, peaks)

    def arms(self, name: str, value: float) -> tuple[float, float]:
        """Of a semi-amplitude, below and above `value`: the least errors of which one, two and three reach the ends
        of the posterior's central 68, 95 and 99.7%. Of two distant peaks the 68% alone may hold only one."""
        means = np.array([orbit[name] for orbit in self.orbits])
        sigmas = np.sqrt(self.variances[name])
        shares = special.ndtr(np.concatenate([-_LEVELS, _LEVELS]))
        low, high = np.full(shares.size, (means - 5 * sigmas).min()), np.full(shares.size, (means + 5 * sigmas).max())
        for _ in range(40):
            middle = (low + high) / 2
            is_below = special.ndtr((middle[:, None] - means) / sigmas) @ self.weights < shares
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        below, above = np.maximum(low, 0).reshape(2, -1) - value
        return max(float((-below / _LEVELS).max()), 0.0), max(float((above / _LEVELS).max()), 0.0)

    def spread(self, about: dict[str, float], names: tuple[str, ...]) -> Array:
        """A covariance of these elements, with errors that reach as far from `about` along the ridges as `arms` do."""
        offsets = np.array([[orbit[name] - about[name] for name in names] for orbit in self.orbits])
        for name, cycle in (("omega", 360.0), ("t_peri", about["period"])):
            if name in names:
                offsets[:, names.index(name)] = wrapped(offsets[:, names.index(name)], cycle)
        covariance = np.zeros((len(names), len(names)))
        for index in reversed(range(len(names))):
            order = np.argsort(np.abs(offsets[:, index]))
            ends = np.searchsorted(np.cumsum(self.weights[order])[:-1], special.erf(_LEVELS / np.sqrt(2)))
            steps = offsets[order[ends]] / _LEVELS[:, None]
            step = steps[np.abs(steps[:, index]).argmax()]
            if step[index] ** 2 > covariance[index, index]:
                covariance += (1 - covariance[index, index] / step[index] ** 2) * np.outer(step, step)
        return covariance


def _cells(values: list[float]) -> Array:
    """How far each node's share of the axis extends."""
    return np.abs(np.gradient(values)) if len(values) > 1 else np.full(1, 1e-4)
