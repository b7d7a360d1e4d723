"""Coordinates for the free elements of an orbit, in which the velocities are smooth and little correlated.

Each coordinate takes the place of one free element. That of t_peri is the mean longitude at mid-series, and
that of omega is its value then, both in radians. Where t_peri, e and omega are all free, e and omega give way
to e cos(omega) and e sin(omega), so that a circular orbit is an ordinary point.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from detwine.core.arrays import Array
from detwine.core.settings import MAX_ECCENTRICITY, MAX_VELOCITY
from detwine.orbits.kepler import Elements, curve_and_slopes, orbit_velocities

TURN = 2 * math.pi
AMPLITUDES = ("k_a", "k_b", "k_ab", "k_c", "k_d")


class OrbitNames(NamedTuple):
    """The names of the elements that shape one orbit's velocity curve."""

    period: str
    t_peri: str
    e: str
    omega: str
    advance: str


INNER = OrbitNames("period", "t_peri", "e", "omega", "apsidal_advance")
OUTER = OrbitNames("outer_period", "outer_t_peri", "outer_e", "outer_omega", "")
SECOND = OrbitNames("cd_period", "cd_t_peri", "cd_e", "cd_omega", "")
ORBITS = (INNER, OUTER, SECOND)
_PERIODS, _ECCENTRICITIES = {orbit.period for orbit in ORBITS}, {orbit.e for orbit in ORBITS}


def wrapped(value: Any, cycle: Any) -> Any:
    """`value` minus whole cycles, within half a cycle of zero."""
    return value - cycle * np.round(value / cycle)


class OrbitCoordinates:
    """The map between a vector and the elements. `start` holds every element, `bounds` the user's ranges."""

    def __init__(
        self, start: Elements, free: Sequence[str], times: Any, bounds: Mapping[str, tuple[float, float]]
    ) -> None:
        self._given = {**dict.fromkeys({"gamma", INNER.advance} & set(free), 0.0), **start}
        self._orbits = [orbit for orbit in ORBITS if orbit.period in start]
        redundant = set()
        for orbit in self._orbits:
            if orbit.e not in free and start[orbit.e] == 0:
                redundant |= {orbit.omega} if orbit.t_peri in free else set()
                redundant |= {orbit.advance} if orbit.period in free else set()
        self.free = tuple(name for name in free if name not in redundant)
        self._place = {name: index for index, name in enumerate(self.free)}
        self._bounds = {name: bounds[name] for name in self.free if name in bounds}
        self._cartesian = [o for o in self._orbits if {o.t_peri, o.e, o.omega} <= self._place.keys()]
        self._physical, self._allowed = self._intervals({}), self._intervals(self._bounds)
        times = np.asarray(times, dtype=float)
        self._middle = float(times.min() + times.max()) / 2
        self._times = times - self._middle
        self.start = self.vector(self._given)
        self.scale = self._natural_steps()

    def vector(self, elements: Elements) -> Array:
        values = {**self._given, **elements}
        for orbit in self._orbits:
            cycles = (self._middle - values[orbit.t_peri]) / values[orbit.period]
            omega = math.radians(values[orbit.omega] + values.get(orbit.advance, 0.0) * cycles)
            if self._repeats(orbit):
                cycles = wrapped(cycles, 1.0)
            values[orbit.omega] = omega
            values[orbit.t_peri] = TURN * cycles + (omega if orbit.omega in self._place else 0.0)
            if orbit in self._cartesian:
                e = values[orbit.e]
                values[orbit.e], values[orbit.omega] = e * math.cos(omega), e * math.sin(omega)
        return np.array([values[name] for name in self.free], dtype=float)

    def elements(self, vector: Array) -> dict[str, float]:
        """Every element, within the physical limits, with the periastron nearest the starting one."""
        vector = self._within_limits(vector, self._physical)
        values = {name: float(value) for name, value in self._about_middle(vector).items()}
        for orbit in self._orbits:
            if orbit.t_peri not in self._place:
                values[orbit.t_peri] = self._given[orbit.t_peri]
            else:
                period = values[orbit.period]
                offset = self._anchor(orbit, period) - self._middle - values[orbit.t_peri]
                cycles = round(offset / period) if self._repeats(orbit) else 0
                values[orbit.t_peri] = self._middle + (values[orbit.t_peri] + cycles * period)
                values[orbit.omega] += cycles * values.get(orbit.advance, 0.0)
            values[orbit.e] = min(values[orbit.e], MAX_ECCENTRICITY)
            values[orbit.omega] = values[orbit.omega] % 360 % 360  # the first gives 360.0 for -1e-20
        return values

    def clip(self, vector: Array) -> Array:
        """The vector moved into the physical limits and the user's ranges; unchanged if it is inside."""
        vector = self._within_limits(vector, self._allowed)
        for orbit in self._orbits:
            if orbit.t_peri not in self._bounds and orbit.omega not in self._bounds:
                continue
            values = self.elements(vector)
            before = dict(values)
            days_per_degree = values[orbit.period] / 360
            # Turning omega and t_peri together keeps the mean longitude, which the data know best.
            late = self._excess(orbit.t_peri, values, values[orbit.period])
            if orbit.omega in self._place:
                values[orbit.omega] -= late / days_per_degree
            values[orbit.t_peri] -= late
            turn = self._excess(orbit.omega, values, 360.0)
            values[orbit.omega] -= turn
            if orbit.t_peri in self._place:
                values[orbit.t_peri] -= turn * days_per_degree
                values[orbit.t_peri] -= self._excess(orbit.t_peri, values, values[orbit.period])
            if values != before:
                moved = self.vector(values) - vector
                for name in (orbit.t_peri, orbit.omega):
                    if name in self._place and (name == orbit.t_peri or orbit not in self._cartesian):
                        moved[self._place[name]] = wrapped(moved[self._place[name]], TURN)
                vector = vector + moved
        return vector

    def at_bound(self, vector: Array) -> list[str]:
        """The free elements at or beyond a limit. e = 0 counts as no limit if t_peri, e and omega are all free."""
        values = self.elements(vector)
        cycles = {o.t_peri: values[o.period] for o in self._orbits} | {o.omega: 360.0 for o in self._orbits}
        regular = {orbit.e for orbit in self._cartesian}
        names = []
        for name, step in zip(self.free, self.scale, strict=True):
            if name in cycles:
                reached = self._excess(name, values, cycles[name], margin=1e-7 * cycles[name]) != 0
            else:
                low, high = self._limits(name, self._bounds)
                low = -math.inf if name in regular and low == 0 else low
                reached = not low + 1e-5 * step < values[name] < high - 1e-5 * step
            if reached:
                names.append(name)
        return names

    def velocities(self, vector: Array, stars: int) -> Array:
        """As `orbit_velocities` of the elements, without the rounding of a full Julian date."""
        return orbit_velocities(self._about_middle(self._within_limits(vector, self._physical)), self._times, stars)

    def velocity_jacobian(self, vector: Array, stars: int) -> Array:
        """d velocity / d coordinate, as (epochs, stars, coordinates); beyond a binary, by central differences."""
        size, epochs = len(self.free), self._times.size
        if not size:
            return np.zeros((epochs, stars, 0))
        if self._orbits == [INNER] and stars <= 2:
            return self._binary_jacobian(vector, stars)
        steps = 1e-3 * self.scale
        trials = self._within_limits(vector, self._physical)[:, None] + np.hstack([np.diag(steps), -np.diag(steps)])
        values = self._about_middle(np.repeat(trials, epochs, axis=1))
        values["gamma"] = np.reshape(values.get("gamma", 0.0), (-1, 1))
        both = orbit_velocities(values, np.tile(self._times, 2 * size), stars).reshape(2, size, epochs, stars)
        return np.moveaxis(both[0] - both[1], 0, -1) / (2 * steps)

    def _binary_jacobian(self, vector: Array, stars: int) -> Array:
        values, place = self._about_middle(self._within_limits(vector, self._physical)), self._place
        period, advance = values["period"], math.radians(values.get(INNER.advance, 0.0))
        e = max(values["e"], 1e-8)  # the derivatives have a limit at 0, but it is a ratio of zeros
        cycles = (self._times - values["t_peri"]) / period
        omega = math.radians(values["omega"]) + (advance * cycles if advance else 0.0)
        curve, by_mean, by_e, by_omega = curve_and_slopes(TURN * cycles, e, omega)
        # The cycles since the time at which each angle is given.
        since = {name: self._times / period if name in place else cycles for name in ("t_peri", "omega")}
        slopes = {"t_peri": by_mean, "e": by_e, "omega": by_omega - by_mean if "t_peri" in place else by_omega}
        if INNER in self._cartesian:
            middle = math.radians(values["omega"]) - advance * values["t_peri"] / period
            cosine, sine, across = math.cos(middle), math.sin(middle), slopes["omega"] / e
            slopes["e"], slopes["omega"] = cosine * by_e - sine * across, sine * by_e + cosine * across
        if advance and "omega" not in place:  # it then turns with the mean anomaly
            slopes["t_peri"] = by_mean + by_omega * (advance / TURN)
        if "period" in place:
            turned = since["omega" if "omega" in place else "t_peri"]
            slopes["period"] = (TURN * by_mean * since["t_peri"] + advance * by_omega * turned) / -period
        if INNER.advance in place:
            slopes[INNER.advance] = by_omega * np.radians(since["omega"])
        rows = np.zeros((len(place), self._times.size))
        for name in slopes.keys() & place.keys():
            rows[place[name]] = slopes[name]
        jacobian = np.empty((self._times.size, stars, len(place)))
        for star, (name, sign) in enumerate((("k_a", 1), ("k_b", -1))[:stars]):
            jacobian[:, star] = rows.T * (sign * values[name])
            if name in place:
                jacobian[:, star, place[name]] = sign * curve
        if "gamma" in place:
            jacobian[..., place["gamma"]] = 1
        return jacobian

    def element_jacobian(self, vector: Array) -> Array:
        """J = d element / d coordinate, so that J C J' is the covariance of the elements in `free`."""
        size = len(self.free)
        values = self.elements(vector)
        rows = dict(zip(self.free, np.eye(size), strict=True))
        zero = np.zeros(size)
        for orbit in self._orbits:
            period, advance = values[orbit.period], values.get(orbit.advance, 0.0)
            cycles = (self._middle - values[orbit.t_peri]) / period
            d_period, d_omega = rows.get(orbit.period, zero), rows.get(orbit.omega, zero)
            if orbit in self._cartesian:
                omega = math.radians(values[orbit.omega] + advance * cycles)
                cosine, sine, along = math.cos(omega), math.sin(omega), rows[orbit.e]
                rows[orbit.e] = cosine * along + sine * d_omega
                d_omega = (cosine * d_omega - sine * along) / max(values[orbit.e], 1e-6)
            d_cycles = -cycles / period * d_period
            if orbit.t_peri in rows:
                d_cycles = (rows[orbit.t_peri] - d_omega) / TURN
                rows[orbit.t_peri] = -cycles * d_period - period * d_cycles
            rows[orbit.omega] = np.degrees(d_omega) - advance * d_cycles - cycles * rows.get(orbit.advance, zero)
        return np.array([rows[name] for name in self.free]).reshape(size, size)

    def _repeats(self, orbit: OrbitNames) -> bool:
        """Whether any periastron may serve as t_peri: not when a fixed omega belongs to one of them."""
        turning = orbit.advance in self._place or self._given.get(orbit.advance, 0.0) != 0
        return orbit.omega in self._place or not turning

    def _anchor(self, orbit: OrbitNames, period: float) -> float:
        """The time that t_peri stays within half a period of: its start, kept inside its range."""
        low, high = self._bounds.get(orbit.t_peri, (-math.inf, math.inf))
        if high - low < period:
            return (low + high) / 2
        return min(max(self._given[orbit.t_peri], low + period / 2), high - period / 2)

    def _about_middle(self, vector: Array) -> dict[str, Any]:
        """The elements with times counted from mid-series. The vector's entries may be arrays."""
        is_one = vector.ndim == 1  # then plain floats are several times faster
        values: dict[str, Any] = self._given | dict(zip(self.free, vector.tolist() if is_one else vector, strict=True))
        for orbit in self._orbits:
            omega = values[orbit.omega] if orbit.omega in self._place else 0.0
            if orbit in self._cartesian:
                along, start = values[orbit.e], math.radians(self._given[orbit.omega])
                if is_one:
                    e = math.hypot(along, omega)
                    values[orbit.e], omega = e, math.atan2(omega, along) if e else start
                else:
                    values[orbit.e] = np.hypot(along, omega)
                    omega = np.where(values[orbit.e] > 0, np.arctan2(omega, along), start)
            if orbit.t_peri in self._place:
                cycles = (values[orbit.t_peri] - omega) / TURN
            else:
                cycles = (self._middle - self._given[orbit.t_peri]) / values[orbit.period]
            values[orbit.t_peri] = -cycles * values[orbit.period]
            if orbit.omega in self._place:
                values[orbit.omega] = omega * (360 / TURN) - values.get(orbit.advance, 0.0) * cycles
        return values

    def _limits(self, name: str, bounds: Mapping[str, tuple[float, float]]) -> tuple[float, float]:
        """The interval allowed to an element that is neither an angle nor a time."""
        low, high = bounds.get(name, (-math.inf, math.inf))
        if name in AMPLITUDES:
            return max(low, 0.0), min(high, MAX_VELOCITY)
        if name in _ECCENTRICITIES:
            return max(low, 0.0), min(high, MAX_ECCENTRICITY)
        if name in _PERIODS and low <= 0:
            return 1e-3 * self._given[name], high
        return low, high

    def _intervals(self, bounds: Mapping[str, tuple[float, float]]) -> dict[str, tuple[float, float]]:
        cyclic = {name for orbit in self._orbits for name in (orbit.t_peri, orbit.omega)}
        return {name: self._limits(name, bounds) for name in self.free if name not in cyclic}

    def _within_limits(self, vector: Array, intervals: Mapping[str, tuple[float, float]]) -> Array:
        values = np.asarray(vector, dtype=float).tolist()
        partners = {orbit.e: self._place[orbit.omega] for orbit in self._cartesian}
        for name, (low, high) in intervals.items():
            index, other = self._place[name], partners.get(name)
            if other is None:
                values[index] = min(max(values[index], low), high)
            elif not low <= (e := math.hypot(values[index], values[other])) <= high:
                e, omega = min(max(e, low), high), math.atan2(values[other], values[index])
                values[index], values[other] = e * math.cos(omega), e * math.sin(omega)
        return np.array(values)

    def _excess(self, name: str, values: Elements, cycle: float, margin: float = 0.0) -> float:
        """How far a cyclic element lies outside its range, narrowed by `margin`, the short way round."""
        low, high = self._bounds.get(name, (0.0, cycle))
        if high - low >= cycle:
            return 0.0
        offset = float(wrapped(values[name] - (low + high) / 2, cycle))
        return math.copysign(max(abs(offset) - (high - low) / 2 + margin, 0.0), offset)

    def _natural_steps(self) -> Array:
        """Steps that move the velocities by about 1% of K."""
        amplitude = max(1.0, *(self._given.get(name, 0.0) for name in AMPLITUDES))
        steps = dict.fromkeys(self.free, 0.01 * amplitude)
        for orbit in self._orbits:
            period = self._given[orbit.period]
            reach = {}  # cycles from where each angle is known to the furthest epoch
            for name in (orbit.t_peri, orbit.omega):
                origin = 0.0 if name in self._place else self._given[orbit.t_peri] - self._middle
                reach[name] = max(np.abs(self._times - origin).max() / period, 0.1)
            angle = 0.01 * (1 - self._given[orbit.e])
            steps |= dict.fromkeys((orbit.t_peri, orbit.e, orbit.omega), angle)
            steps[orbit.period] = angle * period / (TURN * reach[orbit.t_peri])
            steps[orbit.advance] = math.degrees(0.01) / reach[orbit.omega]
        return np.array([steps[name] for name in self.free])
