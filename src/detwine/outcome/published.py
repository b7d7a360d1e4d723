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
    # By star; the same for all unless `is_split`.
    zero_points: dict[str, Estimate]
    jitter: dict[str, float]
    is_split: bool

    @classmethod
    def of(cls, table: PublishedVelocities, parameters: Parameters, vector: Array, covariance: Array) -> "Published":
        orbit, size = parameters.orbit, parameters.orbit_size
        assert orbit
        elements, steps = orbit.elements(vector[:size]), 1e-2 * orbit.scale
        fit = TableFit.of(table, elements)
        values = fit.zero_points(table, elements)
        moved = [fit.zero_points(table, orbit.elements(vector[:size] + step)) for step in np.diag(steps)]
        slopes = (np.reshape(moved, (size, values.size)) - values) / steps[:, None]
        errors = np.sqrt(fit.zero_point_variances + np.diag(slopes.T @ covariance[:size, :size] @ slopes))
        seen = np.flatnonzero(np.isfinite(table.values).any(axis=0))
        return cls(
            table.name,
            {STAR_NAMES[star]: Estimate(float(values[star]), float(errors[star])) for star in seen},
            {STAR_NAMES[star]: float(fit.jitter[star]) for star in seen},
            fit.is_split,
        )

    @property
    def zero_point(self) -> Estimate:
        """That of the first star."""
        return next(iter(self.zero_points.values()))

    @property
    def sentence(self) -> str:
        jitter = " and ".join(f"{value:.2g} km/s ({star.upper()})" for star, value in self.jitter.items())
        shown = {star: f"{own.value:.3f} +- {own.error:.3f} km/s" for star, own in self.zero_points.items()}
        zero_points = f"a zero point of {next(iter(shown.values()))}"
        if self.is_split:
            each = " and ".join(f"{text} ({star.upper()})" for star, text in shown.items())
            zero_points = f"different zero points for the stars, {each},"
        return f"The velocities in {self.name} have {zero_points} and a jitter of {jitter}."

    def to_dict(self) -> dict:
        by_star = {star: vars(own).copy() for star, own in self.zero_points.items()}
        return {
            "name": self.name,
            "zero_point": vars(self.zero_point).copy(),
            "zero_points": by_star,
            "jitter": self.jitter,
        }
