"""The orbit through a table of radial velocities."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError, Notice
from detwine.core.result import Covariance, Estimate
from detwine.core.settings import OrbitSettings
from detwine.io.epoch_table import check_epoch_columns, read_epoch_table
from detwine.orbits.coordinates import INNER, OUTER, OrbitCoordinates
from detwine.orbits.derived import derived_quantities, known_values
from detwine.orbits.descent import Minimum, descend
from detwine.orbits.kepler import orbit_velocities
from detwine.orbits.space import OrbitSpace
from detwine.orbits.velocity_search import VelocityTable, velocity_minima
from detwine.prepare.times import check_time_origin

# In chi-square, once scaled to the scatter: below the first, minima are equal; below the second, rivals.
_TIE = 0.1
_RIVAL = 16.0
_LEAST_SCATTER = 1e-5  # km/s; keeps exact velocities from dividing by zero


@dataclass(frozen=True, kw_only=True)
class OrbitFit:
    orbit: dict[str, Estimate]
    derived: dict[str, Estimate]
    # Of the free elements, scaled so that the reduced chi-square is 1.
    covariance: Covariance
    # Per star; the velocities less these follow the orbit.
    zero_points: Array
    # Observed minus model, a row per epoch and a column per star; NaN where there is no velocity.
    residuals: Array
    # Other periods that fit nearly as well: {"delta_chi2": ..., "orbit": {element: value}}.
    rivals: list[dict[str, Any]]
    warnings: list[Notice]
    assumptions: list[str]

    @property
    def elements(self) -> dict[str, float]:
        return known_values(self.orbit)


def fit_orbit(table: Any, *, orbit: Mapping[str, Any] | None = None, free_zero_points: bool = False) -> OrbitFit:
    """Fit an orbit to barycentric velocities: a file, an astropy table or a dict of columns.

    The columns are time, rv_a and any of rv_b, rv_c and rv_a_error, rv_b_error, rv_c_error. `orbit` holds
    keys of a run file's [orbit] section; what it leaves out or gives as a range is searched. With
    `free_zero_points` each star has its own offset in place of a shared gamma.
    """
    settings = keys.build_section(OrbitSettings, "orbit", {} if orbit is None else orbit)
    if settings.constrains:
        raise InputError("errors and a fixed t_conjunction serve fits of spectra. Fix other elements instead.")
    if isinstance(table, str | os.PathLike):
        where, columns = str(table), read_epoch_table(table, require_file=False)
    else:
        where, columns = "The table", check_epoch_columns(table, "The table")
    numbers = {name: np.array(values, dtype=float) for name, values in columns.items() if name != "file"}
    numbers = {name: values for name, values in numbers.items() if np.isfinite(values).any()}
    if "rv_d" in numbers:
        raise InputError(f"{where} has rv_d, but an orbit is fitted to three stars at most. Fit each pair by itself.")
    stars = max((n for n, star in enumerate(STAR_NAMES, 1) if f"rv_{star}" in numbers), default=1)
    names = [f"rv_{star}" for star in STAR_NAMES[:stars]]
    has_errors = any(f"{name}_error" in numbers for name in names)
    for name in ["time", *names, *(f"{name}_error" for name in names if has_errors)]:
        if name not in numbers:
            raise InputError(f"{where} has no values of {name}. Add them in a column of that name.")
    velocities = np.column_stack([numbers[name] for name in names])
    errors = np.column_stack([numbers[f"{name}_error"] for name in names]) if has_errors else None
    seen = np.isfinite(velocities)
    for row in np.flatnonzero(seen.any(axis=1) & np.isnan(numbers["time"])):
        raise InputError(f"{where}, row {row + 1}: the time is blank. Fill it in or delete the row.")
    for row, star in np.argwhere(seen & ~(errors > 0)) if errors is not None else ():
        raise InputError(f"{where}, row {row + 1}: {names[star]}_error must be above 0. Give all the errors, or none.")
    for name in ("k_b", "k_c")[stars - 1 :]:
        if getattr(settings, name) is not None:
            raise InputError(f"{name} is given, but {where} has no rv_{name[-1]}. Leave it out.")
    for shape in (INNER, OUTER):
        period, t_peri = getattr(settings, shape.period), getattr(settings, shape.t_peri)
        if t_peri is not None:
            times, cycle = numbers["time"][seen.any(axis=1)], period and float(np.mean(period))
            check_time_origin(times, float(np.mean(t_peri)), cycle, shape.t_peri)
    free = keys.flag(free_zero_points, "free_zero_points")
    return orbit_through(numbers["time"], velocities, errors, settings, free_zero_points=free)


def orbit_through(
    times: Array,
    velocities: Array,
    errors: Array | None,
    settings: OrbitSettings,
    *,
    free_zero_points: bool,
) -> OrbitFit:
    """Velocities without a positive, finite error are left out."""
    times, velocities = np.asarray(times, dtype=float), np.asarray(velocities, dtype=float)
    sigma = np.ones_like(velocities) if errors is None else np.asarray(errors, dtype=float)
    used = np.isfinite(velocities + sigma + times[:, None]) & (sigma > 0)
    weights = np.where(used, sigma, np.inf) ** -2.0
    rows, stars = used.any(axis=1), used.shape[1]
    for star in np.flatnonzero(~used.any(axis=0)):
        raise InputError(f"Star {STAR_NAMES[star].upper()} has no velocity to fit an orbit to.")
    space = OrbitSpace(settings, times[rows], stars)
    zero_points = "each" if free_zero_points else "none" if "gamma" in settings.fixed else "shared"
    gamma = 0.0 if zero_points == "shared" else settings.gamma or 0.0
    table = VelocityTable(velocities[rows] - gamma, weights[rows], zero_points)
    spare = _spare_points(table, space)

    minima = velocity_minima(table, space)
    assumptions = space.assumptions([name for orbit in space.orbits for name in (orbit.period, orbit.e)])
    if errors is None and stars > 1 and used.sum(axis=0).min() > len(space.free) + 2:
        minima = _weighted_by_scatter(table, space, minima)
        assumptions.append("The velocities have no errors, so each star is weighted by its own scatter.")
    variance = max(minima[0].chi2 / spare, _LEAST_SCATTER**2 * table.weights.max())
    ties = [minimum for minimum in minima if minimum.chi2 - minima[0].chi2 < _TIE * variance]
    longest = max(ties, key=lambda minimum: minimum.elements["period"])
    best = next(minimum for minimum in ties if space.same_minimum(minimum.elements, longest.elements))

    model = orbit_velocities(best.elements, space.times, stars)
    offsets = table.offsets(table.velocities - model)
    residuals = np.full(velocities.shape, np.nan)
    residuals[rows] = np.where(used[rows], table.velocities - model - offsets, np.nan)
    elements = best.elements | {"gamma": float(offsets[0]) if zero_points == "shared" else gamma}
    free = [*space.free, "gamma"] if zero_points == "shared" else space.free
    coordinates = OrbitCoordinates(elements, free, space.times, space.ranges)
    covariance = _covariance(table, coordinates, variance)
    sigmas = dict(zip(covariance.names, np.sqrt(np.diag(covariance.matrix)).tolist(), strict=True))
    rivals = _rivals(best, minima, space, variance)
    return OrbitFit(
        orbit={name: Estimate(value, sigmas.get(name)) for name, value in elements.items()},
        derived=derived_quantities(elements, covariance, stars),
        covariance=covariance,
        zero_points=offsets if free_zero_points else np.zeros(stars),
        residuals=residuals,
        rivals=rivals,
        warnings=_warnings(best, coordinates, sigmas, rivals, None if errors is None else variance),
        assumptions=assumptions,
    )


def _spare_points(table: VelocityTable, space: OrbitSpace) -> int:
    counts = (table.weights > 0).sum(axis=0)
    unknowns = len(space.free) + table.groups.shape[1]
    # The stars of a pair follow one curve, so a second velocity at the same time says little more about it.
    shaping = len({name for orbit in space.orbits for name in orbit} & set(space.free))
    least_times = shaping + ("k_a" in space.free) + (table.groups.shape[1] > 0)
    times = np.unique(space.times).size
    if counts.sum() <= unknowns or times < least_times:
        raise InputError(
            f"{counts.sum()} velocities at {times} times are too few for {unknowns} unknowns, which need "
            f"{unknowns + 1} at {least_times} times or more. Add epochs, or fix some elements."
        )
    return int(counts.sum() - unknowns)


def _weighted_by_scatter(table: VelocityTable, space: OrbitSpace, minima: list[Minimum]) -> list[Minimum]:
    """Set the table's weights from each star's scatter about the best orbit, and descend again."""
    used = table.weights > 0
    for count in (1, 1, len(minima)):
        residuals = table.velocities - orbit_velocities(minima[0].elements, space.times, space.stars)
        squares = (used * (residuals - table.offsets(residuals)) ** 2).sum(axis=0)
        table.weights = used / (squares / used.sum(axis=0) + _LEAST_SCATTER**2)
        minima[:count] = [
            descend(table, space.coordinates(old.elements), space.stars, 60, 1e-7) for old in minima[:count]
        ]
    return sorted(minima, key=lambda minimum: minimum.chi2)


def _covariance(table: VelocityTable, coordinates: OrbitCoordinates, variance: float) -> Covariance:
    if "gamma" in coordinates.free:
        table = VelocityTable(table.velocities, table.weights, "none")
    slopes = coordinates.velocity_jacobian(coordinates.start, table.weights.shape[1]) * coordinates.scale
    design = table.whitened(slopes).reshape(table.weights.size, len(coordinates.free))
    _, singular, axes = np.linalg.svd(design, full_matrices=False)
    # A direction that the data do not see gets a vast error rather than none.
    singular = np.maximum(singular, 1e-9 * np.sqrt(table.weights.max()))
    root = coordinates.element_jacobian(coordinates.start) * coordinates.scale @ axes.T / singular
    return Covariance(coordinates.free, variance * root @ root.T)


def _rivals(best: Minimum, minima: list[Minimum], space: OrbitSpace, variance: float) -> list[dict[str, Any]]:
    distinct = [best]
    for minimum in minima:
        is_new = not any(space.same_minimum(minimum.elements, other.elements) for other in distinct)
        if is_new and minimum.chi2 - best.chi2 < _RIVAL * variance:
            distinct.append(minimum)
    return [
        {"delta_chi2": max(rival.chi2 - best.chi2, 0.0) / variance, "orbit": rival.elements} for rival in distinct[1:]
    ]


def _warnings(
    best: Minimum,
    coordinates: OrbitCoordinates,
    sigmas: dict[str, float],
    rivals: list[dict[str, Any]],
    reduced_chi2: float | None,
) -> list[Notice]:
    found = {}
    if rivals:
        periods = ", ".join(f"{rival['orbit']['period']:.6g}" for rival in rivals[:5])
        found["alias"] = (
            f"Other orbits fit these velocities about as well, with periods of {periods} d. Of equal fits "
            "the longest period is given. Narrow the period's range, or add epochs at other times."
        )
    if bound := coordinates.at_bound(coordinates.start):
        found["at-bound"] = f"The orbit ends on a limit of {', '.join(bound)}, so its errors mean little."
    if vague := [k for k in ("k_a", "k_b", "k_ab", "k_c") if 3 * sigmas.get(k, 0) > best.elements.get(k, 0)]:
        found["undetermined"] = f"The velocities do not tell {' and '.join(vague)} from zero."
    if not best.converged:
        found["no-convergence"] = "The orbit through the velocities did not converge. Fix some elements."
    if reduced_chi2 is not None and reduced_chi2 > 9:
        found["poor-fit"] = (
            f"The velocities scatter about the orbit by {np.sqrt(reduced_chi2):.1f} times their errors; the "
            "orbit's errors are enlarged to match. Look for a bad epoch, swapped stars or a third body."
        )
    return [Notice(code, message) for code, message in found.items()]
