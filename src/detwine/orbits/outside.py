"""What is known of an orbit apart from the spectra: elements with errors, an ephemeris, published velocities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.epoch import PublishedVelocities
from detwine.core.settings import CONJUNCTION, OrbitSettings
from detwine.orbits.coordinates import ORBITS, OrbitCoordinates
from detwine.orbits.derived import conjunction_phase
from detwine.orbits.kepler import Elements, orbit_velocities

# The drop in chi-square that justifies a zero point for each star of an instrument. Chance gives it once in 600.
OWN_ZERO_POINTS = 10.0
_EXACT = 1e-5  # of the period: the error that stands for a fixed time of conjunction
_LEAST_JITTER = 1e-3  # km/s
_SWEEPS = 12
_FEWEST_TO_SPLIT = 4  # velocities of a star, from which its jitter and its zero point are both fitted


def starting_elements(orbit: OrbitSettings) -> dict[str, float]:
    """With the periastron that goes with a time of conjunction, if the curve's shape is given."""
    starts = orbit.starts
    shape = starts | {"omega": starts.get("omega", 0.0)} if starts.get("e") == 0 else starts
    if orbit.t_conjunction is not None and {"period", "e", "omega"} <= set(shape):
        starts["t_peri"] = periastron_for(orbit.t_conjunction, shape)
    return starts


def periastron_for(conjunction: float, elements: Elements) -> float:
    return conjunction - elements["period"] * conjunction_phase(elements)


def conjunction_near(time: float, elements: Elements) -> float:
    period, advance, cycles = elements["period"], elements.get("apsidal_advance", 0.0), 0
    for _ in range(3 if advance else 1):
        found = period * conjunction_phase({**elements, "omega": elements["omega"] + advance * cycles})
        cycles = round((time - elements["t_peri"] - found) / period)
    return elements["t_peri"] + found + cycles * period


@dataclass(frozen=True)
class TableFit:
    """An instrument's published velocities against one orbit. Each star has a jitter."""

    jitter: Array
    variances: Array  # [row, star]; infinite where there is no velocity
    # Whether each star has its own zero point, as a white dwarf needs for its gravitational redshift.
    is_split: bool

    @classmethod
    def of(cls, table: PublishedVelocities, elements: Elements) -> "TableFit":
        seen = np.isfinite(table.values)
        counts = seen.sum(axis=0)
        can_split = np.count_nonzero(counts) > 1 and counts[counts > 0].min() >= _FEWEST_TO_SPLIT
        fits = [cls._with_jitter(table, _residuals(table, elements), split) for split in (False, True)[: 1 + can_split]]
        return min(fits, key=lambda fit: fit.charge + np.sum(fit.sigmas(table, elements) ** 2))

    @classmethod
    def _with_jitter(cls, table: PublishedVelocities, residuals: Array, is_split: bool) -> "TableFit":
        seen = np.isfinite(table.values)
        jitter = np.full(seen.shape[1], max(residuals[seen].std(), _LEAST_JITTER) ** 2)
        for _ in range(_SWEEPS):
            weights = seen / (table.errors**2 + jitter)
            total = _totals(weights, is_split)
            # Fisher scoring of the likelihood with the zero points integrated out.
            excess = (residuals - _totals(weights * residuals, is_split) / total) ** 2 + 1 / total - table.errors**2
            jitter = np.maximum((weights**2 * excess).sum(axis=0) / ((weights**2).sum(axis=0) + 1e-300), 0)
            jitter += _LEAST_JITTER**2
        return cls(np.sqrt(jitter), np.where(seen, table.errors**2 + jitter, np.inf), is_split)

    @property
    def charge(self) -> float:
        """The penalty for the jitter and the zero points, in units of chi-square."""
        variances = self.variances[np.isfinite(self.variances)]
        further = np.count_nonzero(np.isfinite(self.variances).any(axis=0)) - 1 if self.is_split else 0
        return float(np.log(variances).sum() + np.log((1 / variances).sum())) + further * OWN_ZERO_POINTS

    @property
    def zero_point_variances(self) -> Array:
        """By star, at a fixed orbit."""
        return 1 / _totals(1 / self.variances, self.is_split)

    def zero_points(self, table: PublishedVelocities, elements: Elements) -> Array:
        """By star."""
        return self._zero_points(_residuals(table, elements))

    def sigmas(self, table: PublishedVelocities, elements: Elements) -> Array:
        residuals = _residuals(table, elements)
        return ((residuals - self._zero_points(residuals)) / np.sqrt(self.variances)).ravel()

    def _zero_points(self, residuals: Array) -> Array:
        return _totals(residuals / self.variances, self.is_split) * self.zero_point_variances


def _totals(values: Array, is_split: bool) -> Array:
    """For each star, the sum over the velocities that share its zero point; never 0."""
    return (values.sum(axis=0) if is_split else np.full(values.shape[1], values.sum())) + 1e-30


def _residuals(table: PublishedVelocities, elements: Elements) -> Array:
    residuals = table.values - orbit_velocities({**elements, "gamma": 0.0}, table.times, table.values.shape[1])
    return np.where(np.isnan(residuals), 0.0, residuals)


@dataclass(frozen=True)
class Outside:
    settings: OrbitSettings
    tables: Sequence[PublishedVelocities] = ()

    def __bool__(self) -> bool:
        return self.settings.constrains or bool(self.tables)

    def equations(self, coordinates: OrbitCoordinates, vector: Array) -> tuple[float, Array, Array]:
        """Chi-square, the gradient of the log-likelihood, and the information matrix."""
        elements = coordinates.elements(vector)
        fits = [TableFit.of(table, elements) for table in self.tables]

        def sigmas(place: Array) -> Array:
            there = coordinates.elements(place)
            tables = (fit.sigmas(table, there) for fit, table in zip(fits, self.tables, strict=True))
            return np.concatenate([self._element_sigmas(there), *tables])

        here, steps = sigmas(vector), 1e-2 * coordinates.scale
        slopes = np.array([sigmas(vector - step) - sigmas(vector + step) for step in np.diag(steps)])
        slopes = slopes.reshape(steps.size, here.size) / (2 * steps[:, None])
        return float(here @ here) + sum(fit.charge for fit in fits), slopes @ here, slopes @ slopes.T

    def _errors(self, elements: Elements) -> dict[str, float]:
        exact = {CONJUNCTION: _EXACT * elements["period"]} if CONJUNCTION in self.settings.fixed else {}
        return exact | (self.settings.errors or {})

    def _element_sigmas(self, elements: Elements) -> Array:
        cycles = {o.omega: 360.0 for o in ORBITS} | {o.t_peri: elements.get(o.period) for o in ORBITS}
        sigmas = []
        for name, error in self._errors(elements).items():
            given = getattr(self.settings, name)
            miss = given - (conjunction_near(given, elements) if name == CONJUNCTION else elements[name])
            sigmas.append((math.remainder(miss, cycle) if (cycle := cycles.get(name)) else miss) / error)
        return np.array(sigmas)
