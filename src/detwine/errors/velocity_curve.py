"""A fit of spectra restated as one of the epochs' velocities, where a refit takes a millisecond."""

import numpy as np

from detwine.core.arrays import Array
from detwine.errors.offsets import Jitter, Offsets
from detwine.fitting.parameters import Parameters
from detwine.optimisers.interface import inverted
from detwine.orbits.coordinates import OrbitCoordinates
from detwine.orbits.descent import Minimum, descend
from detwine.orbits.kepler import Elements
from detwine.orbits.space import limits
from detwine.orbits.velocity_search import VelocityTable


class VelocityCurve:
    """Its minimum is at the fit's own orbit."""

    def __init__(self, parameters: Parameters, vector: Array, offsets: Offsets, jitter: Jitter, times: Array) -> None:
        assert parameters.orbit
        self.orbit, self.times, vector = parameters.orbit, times, vector[: parameters.orbit_size]
        self.outside, self.stars = parameters.outside, parameters.stars
        weights = np.nan_to_num(1 / (offsets.errors**2 + jitter.total**2))
        model = self.orbit.velocities(vector, self.stars)
        self.table = VelocityTable(model + np.nan_to_num(offsets.values), weights, "each")
        slopes = self.orbit.velocity_jacobian(vector, self.stars)
        pull, curvature = self.table(model)[1](slopes)
        if self.outside:
            curvature = curvature + self.outside.equations(self.orbit, vector)[2]
        else:
            self.table.velocities -= slopes @ np.linalg.lstsq(curvature, pull, rcond=1e-12)[0]
        self.covariance = inverted(curvature)
        self.best = self.refit(self.orbit.elements(vector), ())

    def coordinates(self, start: Elements, held: tuple[str, ...]) -> OrbitCoordinates:
        free = [name for name in self.orbit.free if name not in held]
        return OrbitCoordinates(start, free, self.times, limits(self.outside.settings, self.times, start))

    def refit(self, start: Elements, held: tuple[str, ...]) -> Minimum:
        return descend(self.table, self.coordinates(start, held), self.stars, 40, 1e-3, self.outside)

    def curvature(self, coordinates: OrbitCoordinates) -> Array:
        """Half the Hessian of chi-square at their start."""
        vector = coordinates.start
        equations = self.table(coordinates.velocities(vector, self.stars))[1]
        curvature = equations(coordinates.velocity_jacobian(vector, self.stars))[1]
        return curvature + (self.outside.equations(coordinates, vector)[2] if self.outside else 0.0)
