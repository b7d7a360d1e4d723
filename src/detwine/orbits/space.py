"""Where to look for an orbit: the [orbit] settings as intervals, with defaults for what is left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.settings import MAX_ECCENTRICITY, OUTER_ELEMENTS, OrbitSettings
from detwine.orbits.amplitude_limits import USUAL_LIMIT, default_amplitudes
from detwine.orbits.coordinates import AMPLITUDES, INNER, ORBITS, OUTER, OrbitCoordinates, OrbitNames, wrapped
from detwine.orbits.kepler import Elements, required_elements

DEFAULT_ECCENTRICITIES = (0.0, 0.9)
DEFAULT_AMPLITUDES = (0.0, USUAL_LIMIT)
MAX_TRIAL_CYCLES = 30_000
# With this omega the t_peri of a circular orbit is when star A recedes fastest.
CIRCULAR_OMEGA = 0.0

Interval = tuple[float, float]


@dataclass(frozen=True)
class ShapeBox:
    """Limits on a velocity curve's shape. Periastron is within `days` plus `cycles` of `reference`."""

    frequency: Interval
    e: Interval
    omega: Interval | None  # radians
    reference: float
    days: float
    cycles: float

    def phase_reach(self, frequency: Array) -> Array:
        return self.days * frequency + self.cycles


def limits(settings: OrbitSettings, times: Array, elements: Elements) -> dict[str, Interval]:
    """The ranges that a fit from these elements keeps to: the user's, and those searched for what was left out.

    A semi-amplitude with a start is bounded too, since a star that has no lines would take its own off to infinity.
    """
    starts = settings.starts
    amplitudes = {n: default_amplitudes(settings, n) for n in AMPLITUDES if n in elements or n in starts}
    searched = amplitudes | {o.e: DEFAULT_ECCENTRICITIES for o in ORBITS}
    searched |= dict.fromkeys((orbit.period for orbit in ORBITS), _default_periods(float(np.ptp(times))))
    found = {
        name: (low, high)
        for name, (low, high) in searched.items()
        if name in elements and name not in starts and low <= elements[name] <= high
    }
    fastest = 3 * max(starts.get(name, 0.0) for name in AMPLITUDES)
    started = {name: (0.0, max(amplitudes[name][1], fastest)) for name in AMPLITUDES if name in starts}
    return started | found | settings.ranges


def _default_periods(span: float) -> Interval:
    return max(span / 1000, min(0.5, span / 50)), 2 * span


class OrbitSpace:
    """The elements of a system of `stars` observed at `times`, and the intervals in which to seek them."""

    def __init__(self, settings: OrbitSettings, times: Array, stars: int) -> None:
        self.times, self.stars = times, stars
        self.span, self.middle = float(np.ptp(times)), float(times.min() + times.max()) / 2
        if not self.span > 0:
            raise InputError("An orbit needs observations at different times, but all the times are equal.")
        self._settings, self.starts, self.ranges = settings, settings.starts, settings.ranges
        given = {*self.starts, *self.ranges}
        self.hierarchical = stars == 3 or bool(given & set(OUTER_ELEMENTS))
        self.orbits = (INNER, OUTER) if self.hierarchical else (INNER,)
        self.names = required_elements(stars, self.hierarchical) + sorted(given & {INNER.advance})
        self.left_out = [name for name in self.names if name not in given]
        self.fixed = {name: self.starts[name] for name in settings.fixed if name in given & set(self.names)}
        self.circular = [o for o in self.orbits if self.fixed.get(o.e) == 0 and o.t_peri not in self.fixed]
        for orbit in self.circular:
            omega = self.typical(orbit.omega) if orbit.omega in given else CIRCULAR_OMEGA
            self.fixed[orbit.omega] = omega
        self.free = [name for name in self.names if name not in self.fixed]

    def interval(self, name: str) -> Interval:
        """The interval searched for a period, an eccentricity or an amplitude; a start is kept near."""
        if name in self.fixed:
            return self.fixed[name], self.fixed[name]
        if name in self.ranges:
            return self.ranges[name]
        start = self.starts.get(name)
        if name in AMPLITUDES:
            return default_amplitudes(self._settings, name) if start is None else (0.7 * start, 1.3 * start + 1)
        if name in (INNER.e, OUTER.e):
            if start is None:
                return DEFAULT_ECCENTRICITIES
            return max(start - 0.15, 0.0), min(start + 0.15, MAX_ECCENTRICITY)
        if start is None:
            return _default_periods(self.span)
        slack = min(0.5 * start / self.span, 0.2)  # half a cycle over the series
        return start / (1 + slack), start / (1 - slack)

    def typical(self, name: str) -> float:
        """The start, or else the middle of the range."""
        if name in self.starts:
            return self.starts[name]
        return sum(self.ranges.get(name) or self.interval(name)) / 2

    def shape_box(self, orbit: OrbitNames) -> ShapeBox:
        shortest, longest = self.interval(orbit.period)
        # Apsidal motion is left to the polish; the curve sought is that of mid-series.
        pace = 1 + self._advance(orbit) / 360
        reference, days, cycles, omega = self.middle, 0.0, math.inf, None
        if pace == 1 and orbit.t_peri not in self.left_out:
            low, high = self.ranges.get(orbit.t_peri, (0.0, 0.0))
            given = self.typical(orbit.t_peri)
            is_start = orbit.t_peri in self.starts and orbit.t_peri not in self.fixed
            drift = abs(given - self.middle) * (1 / shortest - 1 / longest)
            if high - low < longest and not (is_start and drift > 2):
                reference, days, cycles = given, (high - low) / 2, 0.15 if is_start else 0.0
        if pace == 1 and (orbit.omega in self.fixed or orbit.omega not in self.left_out):
            if orbit.omega in self.fixed:
                low = high = self.fixed[orbit.omega]
            else:
                centre = self.typical(orbit.omega)
                low, high = self.ranges.get(orbit.omega, (centre - 45, centre + 45))
            omega = (math.radians(low), math.radians(high)) if high - low < 180 else None
        trials = 2 * np.abs(self.times - reference).max() * (1 / shortest - 1 / longest)
        if trials > MAX_TRIAL_CYCLES:
            raise InputError(
                f"[orbit] {orbit.period} from {shortest:g} to {longest:g} d leaves {trials:.0f} cycle "
                f"counts to try, and the limit is {MAX_TRIAL_CYCLES}. Narrow the range, or check that the times"
                f"{'' if reference == self.middle else ' and ' + orbit.t_peri} are right."
            )
        frequency = (pace / longest, pace / shortest)
        return ShapeBox(frequency, self.interval(orbit.e), omega, reference, days, cycles)

    def shape_elements(self, orbit: OrbitNames, shape: Array) -> dict[str, float]:
        """The elements of a periodogram's (frequency, phase, e, omega), found within `shape_box(orbit)`."""
        frequency, phase, e, omega = map(float, shape)
        advance = self._advance(orbit)
        period = (1 + advance / 360) / frequency
        t_peri = self.shape_box(orbit).reference + float(wrapped(phase, 1.0)) * period
        cycles = 0
        if orbit.t_peri not in self.left_out:
            cycles = round((self.typical(orbit.t_peri) - t_peri) / period)
        t_peri += cycles * period
        omega = math.degrees(omega) - advance * (self.middle - t_peri) / period
        values = {orbit.period: period, orbit.t_peri: t_peri, orbit.e: e, orbit.omega: omega % 360}
        return values | ({orbit.advance: advance} if orbit.advance in self.names else {})

    def coordinates(self, elements: Elements) -> OrbitCoordinates:
        """Coordinates that start from these elements, with the fixed ones put at their values."""
        start = {name: self.fixed.get(name, elements[name]) for name in self.names}
        return OrbitCoordinates(start, self.free, self.times, self.ranges)

    def reversed(self, elements: Elements, orbit: OrbitNames = INNER) -> dict[str, float]:
        """The elements whose velocity curve has the opposite sign."""
        if orbit in self.circular:
            late = orbit.t_peri not in self.left_out and elements[orbit.t_peri] > self.typical(orbit.t_peri)
            shift = elements[orbit.period] * (-0.5 if late else 0.5)
            return {**elements, orbit.t_peri: elements[orbit.t_peri] + shift}
        return {**elements, orbit.omega: (elements[orbit.omega] + 180) % 360}

    def distance(self, elements: Elements, names: tuple[str, ...]) -> float:
        """How far these elements are from their starts and ranges, in cycles or as a share of the value."""
        total = 0.0
        for name in set(names) - set(self.left_out):
            low, high = self.ranges.get(name) or (self.starts[name], self.starts[name])
            offset = elements[name] - (low + high) / 2
            unit = 360.0 if name == "omega" else elements["period"] if name == "t_peri" else 0.0
            outside = abs(wrapped(offset, unit) if unit else offset) - (high - low) / 2
            total += max(outside, 0.0) / (unit or high + 1) * (1 if name in self.free else 100)
        return total

    def same_minimum(self, one: Elements, other: Elements) -> bool:
        """Whether two orbits share their cycle counts; aliases give the same velocities and do not."""
        return all(abs(1 / one[o.period] - 1 / other[o.period]) * self.span < 0.25 for o in self.orbits)

    def assumptions(self, bounded: Sequence[str]) -> list[str]:
        """Sentences on the defaults used. Only the elements in `bounded` had default ranges."""
        units = dict.fromkeys(AMPLITUDES, " km/s") | {orbit.period: " d" for orbit in self.orbits}
        sought = [
            f"{name} from {self.interval(name)[0]:.4g} to {self.interval(name)[1]:.4g}{units.get(name, '')}"
            for name in self.left_out
            if name in bounded
        ]
        sentences = [f"Searched by default: {', '.join(sought)}."] if sought else []
        return sentences + [
            f"The orbit is circular, so {orbit.omega} is held at {self.fixed[orbit.omega]:g} deg and "
            f"{orbit.t_peri} carries the phase."
            for orbit in self.circular
        ]

    def _advance(self, orbit: OrbitNames) -> float:
        return self.typical(orbit.advance) if orbit.advance in self.names else 0.0
