"""A periodogram of the velocities' residuals from the orbit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.inherited import Inherited
from detwine.core.result import Estimate
from detwine.io.streamed import Column, write_ecsv
from detwine.io.velocity_table import Velocities, inherited_from_results, is_result, read_velocities
from detwine.orbits.derived import known_values
from detwine.orbits.kepler import orbit_velocities, required_elements
from detwine.orbits.velocity_orbit import orbit_of
from detwine.tools.checks import Folder, unused_folder
from detwine.tools.sources import as_result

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
class Periodogram(Inherited):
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
    assumptions: list[str] = field(default_factory=list)


def periodogram(
    result: Any, *, periods: Any = None, out: Folder | None = None, orbit: Mapping[str, Any] | None = None
) -> Periodogram:
    """Look for a third body in the motion of the close pair, between two `periods` in days.

    By default they run from three of the pair's periods, or a tenth of the series if that is less, to four times the
    series. `out` gets periodogram.ecsv. `result` may also be a table of velocities, or a list of tables and results,
    as for `fit_orbit`. An orbit is then fitted to them all, from `orbit` or else from the first result's.
    """
    folder = None if out is None else unused_folder(out)
    sources = list(result) if isinstance(result, list | tuple) else [result]
    elements, measured, assumptions = _orbit_and_velocities(sources, orbit)
    body, times, residuals, errors, slopes = _residuals(elements, measured, assumptions)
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

    def sinusoids(frequencies: Array) -> Array:
        angles = 2 * np.pi * np.outer(frequencies, times - times.mean())
        return left(np.stack([np.cos(angles), np.sin(angles)], axis=1) / errors)

    # The first series is the real one.
    series = left(np.vstack([residuals / errors, np.random.default_rng(0).normal(size=(_DRAWS, times.size))]))
    data, units = series[0], series / (np.linalg.norm(series, axis=1, keepdims=True) + 1e-300)
    frequencies = _frequencies(periods, float(np.ptp(times)), elements["period"].value or np.inf)
    power, highest = np.empty(frequencies.size), np.zeros(_DRAWS)
    for first in range(0, frequencies.size, _AT_ONCE):
        _, sizes, axes = np.linalg.svd(sinusoids(frequencies[first : first + _AT_ONCE]), full_matrices=False)
        axes *= (sizes > 1e-6 * np.linalg.norm(1 / errors))[..., None]
        shares = (axes[:, 0] @ units.T) ** 2 + (axes[:, 1] @ units.T) ** 2
        power[first : first + _AT_ONCE], highest = shares[:, 0], np.maximum(highest, shares[:, 1:].max(axis=0))

    padded = np.pad(power, 1, constant_values=-1)
    tops = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
    peaks = []
    for top in tops[np.argsort(-power[tops])][:_PEAKS]:
        amplitude = _amplitude(sinusoids(frequencies[[top]])[0].T, data, spare - 3)
        chance = (1 + np.count_nonzero(highest >= power[top])) / (1 + _DRAWS)
        peaks.append(Peak(float(1 / frequencies[top]), amplitude, float(power[top]), float(chance)))
    threshold = float(np.quantile(highest, 0.99))
    found = Periodogram(1 / frequencies, power, peaks, threshold, body, times, data * errors, errors, assumptions)
    found = replace(found, **inherited_from_results(sources))
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        columns = {"period": Column(found.period, "d"), "power": Column(power)}
        write_ecsv(folder / "periodogram.ecsv", columns, f"Of the velocity residuals of {body}")
    return found


def _orbit_and_velocities(
    sources: list[Any], orbit: Mapping[str, Any] | None
) -> tuple[dict[str, Estimate], Velocities, list[str]]:
    result = next((as_result(source) for source in sources if is_result(source)), None)
    if result and not orbit:
        starts = {"omega": 0.0} | known_values(result.orbit)
        if not starts.keys() >= set(required_elements(1, "outer_period" in starts)):
            raise InputError("The result has no orbit, so its velocities have no residuals.")
        if len(sources) == 1:
            unused = "The published velocities of the fit are not used; give their tables too."
            return result.orbit, read_velocities(sources), [unused] * bool(result.diagnostics.get("published"))
        starts.pop("gamma", None)
        held = [name for name in result.settings.get("orbit", {}).get("fixed", ()) if name in starts]
        orbit = starts | {"fixed": held}
    measured = read_velocities(sources)
    fit = orbit_of(measured, orbit, False)
    # Where a table has no errors, the scatter about the orbit stands for them.
    errors = np.where(np.isnan(measured.errors), np.sqrt(np.nanmean(fit.residuals**2)), measured.errors)
    period = f"The close orbit is fitted to these velocities, and has a period of {fit.elements['period']:.7g} d."
    notes = [period, *fit.assumptions, *(notice.message for notice in fit.warnings if notice.code != "poor-fit")]
    return fit.orbit, replace(measured, errors=errors), notes


def _residuals(
    elements: dict[str, Estimate], measured: Velocities, assumptions: list[str]
) -> tuple[str, Array, Array, Array, list[Array]]:
    """The body, times, residuals and errors, and how the residuals change with each thing that was fitted.

    A third body moves both stars alike, and their centre of mass is free of the close orbit but for the mass ratio.
    """
    orbit = {"omega": 0.0, "gamma": 0.0} | known_values(elements)
    count = 2 if orbit.get("k_b") else 1
    seen = (measured.seen & (measured.errors > 0))[:, :count]
    rows = seen.any(axis=1)
    velocities, errors = (np.where(seen, own[:, :count], 0.0)[rows] for own in (measured.values, measured.errors))
    seen = seen[rows]
    # For each row, the weights of its stars: A's velocity or else B's, unless the centre of mass is good enough.
    shares, body = np.eye(count)[seen.argmax(axis=1)], "star A"
    if count == 2 and (both := seen.all(axis=1)).any():
        centre = np.array([orbit["k_b"], orbit["k_a"]]) / (orbit["k_a"] + orbit["k_b"])
        if np.median(np.linalg.norm(errors[both] * centre, axis=1) / errors[both, 0]) < _TOLERATED_NOISE:
            shares[both], body = centre, "the centre of mass"
    if others := np.count_nonzero(~seen[:, 0] if body == "star A" else ~seen.all(axis=1)):
        assumptions.append(f"In {others} rows, the one star that is measured stands for {body}.")
    origin, times = orbit["t_peri"], measured.times[rows]  # a full Julian date would drown the differences
    orbit |= {name: value - origin for name, value in orbit.items() if name.endswith("t_peri")}

    def model(**changes: float) -> Array:
        return (orbit_velocities(orbit | changes, times - origin, count) * shares).sum(axis=1)

    fitted = {name: 1e-3 * element.error for name, element in elements.items() if element.error and name in orbit}
    slopes = [
        model(**{name: orbit[name] + step}) - model(**{name: orbit[name] - step}) for name, step in fitted.items()
    ]
    # Each instrument has a zero point for each star.
    slopes += [own * (measured.instrument[rows] == index) for index in range(len(measured.names)) for own in shares.T]
    slopes = [slope for slope in slopes if np.abs(slope).max(initial=0) > 1e-11]
    return body, times, (velocities * shares).sum(axis=1) - model(), np.linalg.norm(errors * shares, axis=1), slopes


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
