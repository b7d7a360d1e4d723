"""A periodogram of what the orbit leaves of the measured velocities."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.result import Estimate, Result
from detwine.io.streamed import Column, write_ecsv
from detwine.orbits.derived import known_values
from detwine.orbits.kepler import orbit_velocities, required_elements
from detwine.tools.checks import Folder, unused_folder
from detwine.tools.sources import as_result, measured_velocities

_STEPS_PER_PEAK = 8
_MOST_FREQUENCIES = 500_000
_DRAWS = 999
_AT_ONCE = 2000
_PEAKS = 5
# The centre of mass is used if its velocity is at most this many times noisier than star A's.
_TOLERATED_NOISE = 2.0


@dataclass(frozen=True)
class Peak:
    period: float
    amplitude: Estimate
    power: float
    # The chance that noise alone makes so high a peak anywhere in the periodogram; at least 0.001.
    false_alarm: float


@dataclass(frozen=True)
class Periodogram:
    # The share of the residuals' chi-square that a sine wave of each period takes away.
    period: Array
    power: Array
    # The highest first. The others are mostly its aliases.
    peaks: list[Peak]
    # The power that noise alone reaches once in a hundred periodograms.
    threshold: float
    # "the centre of mass" or "star A", and its velocities less the orbit, in km/s.
    body: str
    times: Array
    residuals: Array
    errors: Array


def periodogram(result: Result | Folder, *, periods: Any = None, out: Folder | None = None) -> Periodogram:
    """Look for a third body's pull on the close pair, between two `periods` in days.

    By default they run from three of the pair's periods, or a tenth of the series if that is less, to four times the
    series. `out` gets periodogram.ecsv.
    """
    folder = None if out is None else unused_folder(out)
    result = as_result(result)
    body, times, residuals, errors, slopes = _residuals(result)
    basis = (
        _basis(np.column_stack([np.ones(times.size), *slopes]) / errors[:, None]) if times.size else np.empty((0, 1))
    )
    spare = times.size - basis.shape[1]
    if spare < 4 or not np.ptp(times):
        raise InputError(f"Beside this orbit a periodogram needs {basis.shape[1] + 4} epochs, not {times.size}.")
    errors = _with_jitter(residuals, errors, slopes, spare)
    basis = _basis(np.column_stack([np.ones(times.size), *slopes]) / errors[:, None])

    def left(values: Array) -> Array:
        """What the orbit's own elements could not take up; epochs run along the last axis."""
        return values - values @ basis @ basis.T

    def waves(frequencies: Array) -> Array:
        angles = 2 * np.pi * np.outer(frequencies, times - times.mean())
        return left(np.stack([np.cos(angles), np.sin(angles)], axis=1) / errors)

    # The first series is the real one.
    series = left(np.vstack([residuals / errors, np.random.default_rng(0).normal(size=(_DRAWS, times.size))]))
    data, units = series[0], series / (np.linalg.norm(series, axis=1, keepdims=True) + 1e-300)
    frequencies = _frequencies(periods, float(np.ptp(times)), result.orbit["period"].value or np.inf)
    power, highest = np.empty(frequencies.size), np.zeros(_DRAWS)
    for first in range(0, frequencies.size, _AT_ONCE):
        _, sizes, axes = np.linalg.svd(waves(frequencies[first : first + _AT_ONCE]), full_matrices=False)
        axes *= (sizes > 1e-6 * np.linalg.norm(1 / errors))[..., None]
        shares = (axes[:, 0] @ units.T) ** 2 + (axes[:, 1] @ units.T) ** 2
        power[first : first + _AT_ONCE], highest = shares[:, 0], np.maximum(highest, shares[:, 1:].max(axis=0))

    padded = np.pad(power, 1, constant_values=-1)
    tops = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
    peaks = []
    for top in tops[np.argsort(-power[tops])][:_PEAKS]:
        amplitude = _amplitude(waves(frequencies[[top]])[0].T, data, spare - 3)
        chance = (1 + np.count_nonzero(highest >= power[top])) / (1 + _DRAWS)
        peaks.append(Peak(float(1 / frequencies[top]), amplitude, float(power[top]), float(chance)))
    found = Periodogram(
        1 / frequencies, power, peaks, float(np.quantile(highest, 0.99)), body, times, data * errors, errors
    )
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        columns = {"period": Column(found.period, "d"), "power": Column(power)}
        write_ecsv(folder / "periodogram.ecsv", columns, f"Of the velocity residuals of {body}")
    return found


def _residuals(result: Result) -> tuple[str, Array, Array, Array, list[Array]]:
    """The body, times, residuals and errors, and how the residuals change with each thing that was fitted.

    A third body moves both stars alike, and their centre of mass is free of the close orbit but for the mass ratio.
    """
    orbit = {"omega": 0.0, "gamma": 0.0} | known_values(result.orbit)
    if not orbit.keys() >= set(required_elements(1, "outer_period" in orbit)):
        raise InputError("The result has no orbit, so its velocities have no residuals.")
    stars = "ab" if orbit.get("k_b") and "b" in result.spectra else "a"
    kept, velocities, errors = map(np.column_stack, zip(*(measured_velocities(result, s) for s in stars), strict=True))
    shares = np.ones(1)
    if len(stars) == 2 and (both := kept.all(axis=1)).any():
        centre = np.array([orbit["k_b"], orbit["k_a"]]) / (orbit["k_a"] + orbit["k_b"])
        if np.median(np.linalg.norm(errors[both] * centre, axis=1) / errors[both, 0]) < _TOLERATED_NOISE:
            shares = centre
    count = shares.size
    rows = kept[:, :count].all(axis=1)
    origin, times = orbit["t_peri"], result.epochs["time"][rows]  # a full Julian date would drown the differences
    orbit |= {name: value - origin for name, value in orbit.items() if name.endswith("t_peri")}

    def model(**changes: float) -> Array:
        return orbit_velocities(orbit | changes, times - origin, count) @ shares

    fitted = {name: 1e-3 * element.error for name, element in result.orbit.items() if element.error and name in orbit}
    slopes = [
        model(**{name: orbit[name] + step}) - model(**{name: orbit[name] - step}) for name, step in fitted.items()
    ]
    slopes = [slope for slope in slopes if np.abs(slope).max(initial=0) > 1e-11]
    if "instrument" in result.epochs:
        slopes += [
            1.0 * (result.epochs["instrument"][rows] == label) for label in np.unique(result.epochs["instrument"][rows])
        ]
    residuals, noise = (
        velocities[rows, :count] @ shares - model(),
        np.linalg.norm(errors[rows, :count] * shares, axis=1),
    )
    return "star A" if count == 1 else "the centre of mass", times, residuals, noise, slopes


def _basis(columns: Array) -> Array:
    axes, sizes, _ = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), full_matrices=False)
    return axes[:, sizes > 1e-4]


def _with_jitter(residuals: Array, errors: Array, slopes: list[Array], spare: int) -> Array:
    """Errors that explain the scatter. Otherwise one sharp epoch with an offset would pass for a signal."""
    from scipy.optimize import brentq

    def excess(jitter: float) -> float:
        noise = np.hypot(errors, jitter)
        basis, values = _basis(np.column_stack([np.ones(errors.size), *slopes]) / noise[:, None]), residuals / noise
        return float(np.sum((values - basis @ (basis.T @ values)) ** 2)) - spare

    return errors if excess(0) <= 0 else np.hypot(errors, brentq(excess, 0, np.ptp(residuals) * errors.size))


def _frequencies(periods: Any, baseline: float, close_period: float) -> Array:
    """A third body's orbit is not stable within about three of the pair's periods."""
    shortest, longest = min(3 * close_period, baseline / 10), 4 * baseline
    if periods is not None:
        shortest, longest = keys.interval(keys.number(0, unit="d", above=True))(periods, "periods")
    count = (1 / shortest - 1 / longest) * baseline * _STEPS_PER_PEAK
    if count > _MOST_FREQUENCIES:
        raise InputError(f"Periods from {shortest:g} days need {count:,.0f} trials. Give periods that start higher.")
    return np.linspace(1 / longest, 1 / shortest, max(int(count), 1000))


def _amplitude(design: Array, data: Array, freedom: int) -> Estimate:
    inverse = np.linalg.pinv(design.T @ design)
    parts = inverse @ design.T @ data
    size, variance = float(np.hypot(*parts)), np.sum((data - design @ parts) ** 2) / freedom
    return Estimate(size, float(np.sqrt(variance * parts @ inverse @ parts)) / size if size else None)
