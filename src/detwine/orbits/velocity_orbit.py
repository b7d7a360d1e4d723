"""The orbit through tables of radial velocities."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.epoch import PublishedVelocities
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import Inherited
from detwine.core.result import Covariance, Estimate
from detwine.core.settings import OrbitSettings
from detwine.io.velocity_table import Velocities, inherited_from_results, read_velocities
from detwine.orbits.coordinates import INNER, OUTER, OrbitCoordinates
from detwine.orbits.derived import derived_quantities, known_values
from detwine.orbits.descent import Minimum, descend
from detwine.orbits.kepler import orbit_velocities
from detwine.orbits.space import OrbitSpace
from detwine.orbits.velocity_search import velocity_minima
from detwine.orbits.zero_points import GroupedTable, about_zero_points, by_instrument, gain_needed, zero_point_labels
from detwine.prepare.times import check_time_origin

# In chi-square, once scaled to the scatter: below the first, minima are equal; below the second, rivals.
_TIE = 0.1
_RIVAL = 16.0
_LEAST_SCATTER = 1e-5  # km/s; keeps exact velocities from dividing by zero
_FEWEST_FOR_SCATTER = 4
_UNKNOWN = -1.0  # in place of an error that is not given; it has the weight of 1 km/s


@dataclass(frozen=True, kw_only=True)
class OrbitFit(Inherited):
    orbit: dict[str, Estimate]
    derived: dict[str, Estimate]
    # Of the free elements, scaled so that the reduced chi-square is 1.
    covariance: Covariance
    # Per star; its first instrument's velocities less these follow the orbit.
    zero_points: Array
    # Observed minus model, a row per epoch and a column per star; NaN where there is no velocity.
    residuals: Array
    # Other periods that fit nearly as well: {"delta_chi2": ..., "orbit": {element: value}}.
    rivals: list[dict[str, Any]]
    assumptions: list[str]
    # {"name": ..., "zero_points": {star: Estimate}}; each is the systemic velocity on that instrument's scale.
    instruments: list[dict[str, Any]] = field(default_factory=list)

    @property
    def elements(self) -> dict[str, float]:
        return known_values(self.orbit)


def fit_orbit(table: Any, *, orbit: Mapping[str, Any] | None = None, free_zero_points: bool = False) -> OrbitFit:
    """Fit an orbit to barycentric velocities: a file, a result, an astropy table, a dict of columns, or a list of such.

    The columns are time, rv_a and any of rv_b, rv_c, rv_a_error, rv_b_error, rv_c_error and instrument. `orbit`
    holds keys of a run file's [orbit] section; what it leaves out or gives as a range is searched. Each instrument
    has a zero point, and so has each star where the data need it, or always with `free_zero_points`.
    """
    sources = table if isinstance(table, list | tuple) else [table]
    fit = orbit_of(read_velocities(sources), orbit, keys.flag(free_zero_points, "free_zero_points"))
    return replace(fit, **inherited_from_results(sources, fit.warnings))


def orbit_of(found: Velocities, orbit: Mapping[str, Any] | None, free_zero_points: bool) -> OrbitFit:
    settings = keys.build_section(OrbitSettings, "orbit", {} if orbit is None else orbit)
    if settings.constrains:
        raise InputError("errors and a fixed t_conjunction serve fits of spectra. Fix other elements instead.")
    where, seen = " and ".join(found.tables), found.seen
    stars = int(np.flatnonzero(seen.any(axis=0))[-1]) + 1
    if stars > 3:
        raise InputError(f"{where} has rv_d, but an orbit is fitted to three stars at most. Fit each pair by itself.")
    for star in np.flatnonzero(~seen[:, :stars].any(axis=0)):
        raise InputError(f"{where} has no values of rv_{STAR_NAMES[star]}. Add them in a column of that name.")
    for row, star in np.argwhere(seen & (found.errors == 0)):
        raise InputError(
            f"{found.place(row)}: rv_{STAR_NAMES[star]}_error must be above 0. Give all the errors, or none."
        )
    for name in ("k_b", "k_c")[stars - 1 :]:
        if getattr(settings, name) is not None:
            raise InputError(f"{name} is given, but {where} has no rv_{name[-1]}. Leave it out.")
    _check_times(found, settings)
    fit = orbit_through(
        found.times,
        found.values[:, :stars],
        np.nan_to_num(found.errors[:, :stars], nan=_UNKNOWN),
        settings,
        free_zero_points=free_zero_points,
        instruments=found.instrument,
        names=found.names,
    )
    return replace(fit, assumptions=found.assumptions + fit.assumptions)


def _check_times(found: Velocities, settings: OrbitSettings) -> None:
    rows = found.seen.any(axis=1)
    first = found.times[rows & (found.table == 0)]
    for index, name in enumerate(found.tables[1:], 1):
        middle = float(np.median(found.times[rows & (found.table == index)]))
        check_time_origin(first, middle, None, f"The time in {name}", f"the times in {found.tables[0]}")
    for shape in (INNER, OUTER):
        period, t_peri = getattr(settings, shape.period), getattr(settings, shape.t_peri)
        if t_peri is not None:
            cycle = period and float(np.mean(period))
            check_time_origin(found.times[rows], float(np.mean(t_peri)), cycle, shape.t_peri)


def orbit_through(
    times: Array,
    velocities: Array,
    errors: Array | None,
    settings: OrbitSettings,
    *,
    free_zero_points: bool,
    instruments: Array | None = None,
    names: Sequence[str] = ("",),
) -> OrbitFit:
    """Velocities whose error is 0 or not finite are left out. `instruments` has each row's index in `names`."""
    times, velocities = np.asarray(times, dtype=float), np.asarray(velocities, dtype=float)
    sigma = np.full_like(velocities, _UNKNOWN) if errors is None else np.asarray(errors, dtype=float)
    seen = np.isfinite(velocities + sigma + times[:, None]) & ((sigma > 0) | (sigma == _UNKNOWN))
    rows, stars = seen.any(axis=1), seen.shape[1]
    for star in np.flatnonzero(~seen.any(axis=0)):
        raise InputError(f"Star {STAR_NAMES[star].upper()} has no velocity to fit an orbit to.")
    space, used = OrbitSpace(settings, times[rows], stars), seen[rows]
    instruments = np.zeros(len(used), int) if instruments is None else instruments[rows]
    fits_gamma = not free_zero_points and "gamma" not in settings.fixed
    gamma = 0.0 if fits_gamma else settings.gamma or 0.0

    def table_for(split: Array, weights: Array) -> GroupedTable:
        labels = zero_point_labels(instruments, used, split)
        return GroupedTable(velocities[rows] - gamma, weights, labels - (not fits_gamma and not free_zero_points))

    split = np.full(len(names), free_zero_points)
    table = table_for(split, np.where(used, sigma[rows], np.inf) ** -2.0)
    _check_count(table, space)
    minima = _minima(table, space, several=np.unique(instruments).size > 1)
    assumptions = space.assumptions([name for orbit in space.orbits for name in (orbit.period, orbit.e)])
    # The velocities of one star from one instrument are a series.
    unweighted = np.where(used & (sigma[rows] == _UNKNOWN), instruments[:, None] * stars + np.arange(stars), -1)
    has_errors = not (unweighted >= 0).any()
    if not free_zero_points:
        split = _stars_apart(partial(table_for, weights=table.weights), split, instruments, space, minima[0])
        if split.any():
            table = table_for(split, table.weights)
            minima = _descended(table, space, minima)
    has_scatter = (used & (unweighted < 0)).any() or used.sum(axis=0).min() > len(space.free) + 2
    if not has_errors and has_scatter and np.unique(unweighted[used]).size > 1:
        minima = _weighted_by_scatter(table, space, minima, unweighted)
        assumptions.append("Where the velocities have no errors, each star is weighted by its own scatter.")
    variance = _variance(table, space, minima[0])
    ties = [minimum for minimum in minima if minimum.chi2 - minima[0].chi2 < _TIE * variance]
    longest = max(ties, key=lambda minimum: minimum.elements["period"])
    best = next(minimum for minimum in ties if space.same_minimum(minimum.elements, longest.elements))

    deviations = table.velocities - orbit_velocities(best.elements, space.times, stars)
    offsets = table.offsets(deviations)
    residuals = np.full(velocities.shape, np.nan)
    residuals[rows] = np.where(used, deviations - offsets, np.nan)
    elements = best.elements | {"gamma": float(offsets[table.labels == 0][0]) if fits_gamma else gamma}
    coordinates = OrbitCoordinates(elements, [*space.free, *["gamma"] * fits_gamma], space.times, space.ranges)
    covariance, offset_errors = _covariance(table, coordinates, variance)
    sigmas = dict(zip(covariance.names, np.sqrt(np.diag(covariance.matrix)).tolist(), strict=True))
    rivals = _rivals(best, minima, space, variance)
    listed = by_instrument(names, instruments, used, gamma + offsets, offset_errors)
    if not free_zero_points:
        assumptions += about_zero_points(listed, [name for name, own in zip(names, split, strict=True) if own])
    firsts = [
        next(own["zero_points"][s].value for own in listed if s in own["zero_points"]) for s in STAR_NAMES[:stars]
    ]
    return OrbitFit(
        orbit={name: Estimate(value, sigmas.get(name)) for name, value in elements.items()},
        derived=derived_quantities(elements, covariance, stars),
        covariance=covariance,
        zero_points=np.array(firsts) - elements["gamma"],
        residuals=residuals,
        rivals=rivals,
        warnings=_warnings(best, coordinates, sigmas, rivals, variance if has_errors else None),
        assumptions=assumptions,
        instruments=listed,
    )


def orbit_through_published(tables: Sequence[PublishedVelocities], settings: OrbitSettings) -> OrbitFit:
    """All together, since one instrument may lack a star or be too short for an orbit of its own."""
    times, values = np.concatenate([t.times for t in tables]), np.concatenate([t.values for t in tables])
    instruments = np.repeat(np.arange(len(tables)), [table.times.size for table in tables])
    names = [table.name for table in tables]
    return orbit_through(times, values, None, settings, free_zero_points=False, instruments=instruments, names=names)


def _spare_points(table: GroupedTable, space: OrbitSpace) -> int:
    return int(np.count_nonzero(table.weights)) - len(space.free) - table.zero_point_count


def _variance(table: GroupedTable, space: OrbitSpace, best: Minimum) -> float:
    return float(max(best.chi2 / _spare_points(table, space), _LEAST_SCATTER**2 * table.weights.max()))


def _check_count(table: GroupedTable, space: OrbitSpace) -> None:
    count, unknowns = np.count_nonzero(table.weights), len(space.free) + table.zero_point_count
    # The stars of a pair follow one curve, so a second velocity at the same time says little more about it.
    shaping = len({name for orbit in space.orbits for name in orbit} & set(space.free))
    least_times = shaping + ("k_a" in space.free) + (table.zero_point_count > 0)
    times = np.unique(space.times).size
    if count <= unknowns or times < least_times:
        raise InputError(
            f"{count} velocities at {times} times are too few for {unknowns} unknowns, which need "
            f"{unknowns + 1} at {least_times} times or more. Add epochs, or fix some elements."
        )


def _minima(table: GroupedTable, space: OrbitSpace, *, several: bool) -> list[Minimum]:
    """The period search assumes one zero point. With `several`, it is repeated with the instruments aligned."""
    minima = velocity_minima(table, space)
    if several:
        minima += velocity_minima(table.shifted(table.velocities), space)
        best = min(minima, key=lambda minimum: minimum.chi2)
        deviations = table.velocities - orbit_velocities(best.elements, space.times, space.stars)
        minima += velocity_minima(table.shifted(deviations), space)
    return sorted(minima, key=lambda minimum: minimum.chi2)


def _descended(table: GroupedTable, space: OrbitSpace, minima: list[Minimum]) -> list[Minimum]:
    found = (descend(table, space.coordinates(old.elements), space.stars, 60, 1e-7) for old in minima)
    return sorted(found, key=lambda minimum: minimum.chi2)


def _stars_apart(
    table_for: Callable[[Array], GroupedTable], none: Array, instruments: Array, space: OrbitSpace, start: Minimum
) -> Array:
    """For each instrument, whether its stars need their own zero points. The least significant are dropped first."""
    used, shared = table_for(none).weights > 0, start.chi2
    split = np.array([used[instruments == index].any(axis=0).sum() > 1 for index in range(none.size)])
    while split.any():
        table = table_for(split)
        if (spare := _spare_points(table, space)) < 1:
            return none
        (start,) = _descended(table, space, [start])
        needed = gain_needed(spare) * _variance(table, space, start)
        if shared - start.chi2 < needed:
            return none
        fewer = [split & (np.arange(split.size) != index) for index in np.flatnonzero(split)]
        costs = [_descended(table_for(own), space, [start])[0].chi2 - start.chi2 for own in fewer]
        if min(costs) > needed:
            break
        split = fewer[int(np.argmin(costs))]
    return split


def _weighted_by_scatter(table: GroupedTable, space: OrbitSpace, minima: list[Minimum], series: Array) -> list[Minimum]:
    """Weight each of the numbered `series` by its scatter about the best orbit, and descend again."""
    for count in (1, 1, len(minima)):
        deviations = table.velocities - orbit_velocities(minima[0].elements, space.times, space.stars)
        squares = (deviations - table.offsets(deviations)) ** 2
        table.weights = table.weights.copy()
        for number in np.unique(series[series >= 0]):
            own = series == number
            sample = own if own.sum() >= _FEWEST_FOR_SCATTER else table.weights > 0
            table.weights[own] = 1 / (squares[sample].mean() + _LEAST_SCATTER**2)
        minima[:count] = _descended(table, space, minima[:count])
    return sorted(minima, key=lambda minimum: minimum.chi2)


def _covariance(table: GroupedTable, coordinates: OrbitCoordinates, variance: float) -> tuple[Covariance, Array]:
    """Also the error of each velocity's zero point, NaN if that is fixed."""
    fits_gamma = "gamma" in coordinates.free
    others = GroupedTable(table.velocities, table.weights, table.labels - fits_gamma)
    slopes = coordinates.velocity_jacobian(coordinates.start, table.weights.shape[1]) * coordinates.scale
    design = others.whitened(slopes).reshape(table.weights.size, len(coordinates.free))
    _, singular, axes = np.linalg.svd(design, full_matrices=False)
    # A direction that the data do not see gets a vast error rather than none.
    spread = axes.T / np.maximum(singular, 1e-9 * np.sqrt(table.weights.max()))
    root = coordinates.element_jacobian(coordinates.start) * coordinates.scale @ spread
    gamma = root[list(coordinates.free).index("gamma")] if fits_gamma else 0.0
    own = others.members @ (1 / np.tensordot(others.weights, others.members, 2))
    errors = np.sqrt(variance * (own + ((gamma - others.offsets(slopes) @ spread) ** 2).sum(axis=-1)))
    return Covariance(coordinates.free, variance * root @ root.T), np.where(table.labels < 0, np.nan, errors)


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
