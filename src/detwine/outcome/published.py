"""What tables of published velocities add to a result: their zero points, their jitter, and gamma."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.epoch import PublishedVelocities
from detwine.core.result import Estimate
from detwine.fitting.parameters import Parameters
from detwine.orbits.outside import TableFit


@dataclass(frozen=True)
class Published:
    name: str
    zero_point: Estimate
    jitter: dict[str, float]

    @classmethod
    def of(cls, table: PublishedVelocities, parameters: Parameters, vector: Array, covariance: Array) -> "Published":
        orbit, size = parameters.orbit, parameters.orbit_size
        assert orbit
        fit, steps = TableFit.of(table, orbit.elements(vector[:size])), 1e-2 * orbit.scale
        moved = [fit.zero_point_for(table, orbit.elements(vector[:size] + step)) for step in np.diag(steps)]
        slopes = (np.array(moved) - fit.zero_point) / steps
        error = np.sqrt(1 / (1 / fit.variances).sum() + slopes @ covariance[:size, :size] @ slopes)
        seen = np.flatnonzero(np.isfinite(table.values).any(axis=0))
        return cls(
            table.name, Estimate(fit.zero_point, float(error)), {STAR_NAMES[s]: float(fit.jitter[s]) for s in seen}
        )

    @property
    def sentence(self) -> str:
        jitter = " and ".join(f"{value:.2g} km/s ({star.upper()})" for star, value in self.jitter.items())
        return (
            f"The velocities in {self.name} have a zero point of {self.zero_point.value:.3f} +- "
            f"{self.zero_point.error:.3f} km/s and a jitter of {jitter}."
        )

    def to_dict(self) -> dict:
        return {"name": self.name, "zero_point": vars(self.zero_point).copy(), "jitter": self.jitter}
