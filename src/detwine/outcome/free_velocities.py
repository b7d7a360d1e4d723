"""The orbit that is put through freely fitted velocities."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.core.result import Covariance, Estimate
from detwine.core.run import Run
from detwine.errors.diagnosis import barycentric_notice
from detwine.fitting.parameters import Point
from detwine.fitting.start import first_pair_settings, stars_on_one_orbit
from detwine.orbits.derived import derived_quantities, known_values
from detwine.orbits.velocity_orbit import OrbitFit, orbit_through
from detwine.outcome.estimates import OrbitEstimate
from detwine.prepare.timetable import Timetable


def orbit_through_velocities(
    run: Run, timetable: Timetable, velocities: Array, errors: Array, start: Point
) -> tuple[OrbitEstimate, Array]:
    """The orbit that follows free velocities, and each star's offset from it."""
    stars = int(np.cumprod(np.isfinite(errors).any(axis=0)).sum())  # those seen, from A on
    stars = min(stars, stars_on_one_orbit(run, velocities))
    # The velocities are centred on their start's mean; an orbit's gamma is the better zero point.
    gamma = start.elements.get("gamma", run.orbit.gamma)
    dropped = {f"k_{name}" for name in STAR_NAMES[stars:]}
    settings = first_pair_settings(run.orbit) if timetable.stars == 4 else run.orbit
    fixed = tuple(name for name in settings.fixed if name not in dropped)
    settings = replace(settings, gamma=gamma, fixed=fixed, **dict.fromkeys(dropped))  # type: ignore[arg-type]

    def through(values: Array) -> OrbitFit:
        times = timetable.known_times()
        return orbit_through(times, values[:, :stars], errors[:, :stars], settings, free_zero_points=True)

    offsets = np.zeros(timetable.stars)
    try:
        if not stars:
            raise InputError("Star A has no velocities.")
        found = through(velocities)
    except InputError as error:
        return OrbitEstimate(assumptions=[f"No orbit was put through the velocities. {error}"]), offsets
    estimate = OrbitEstimate(found.orbit, found.derived, found.rivals, found.warnings, found.assumptions)
    estimate.orbit |= {f"k_{name}": Estimate(None) for name in STAR_NAMES[stars : timetable.stars]}
    anchored = np.flatnonzero(timetable.held[:, :stars].any(axis=0))
    level = found.zero_points[anchored[0] if anchored.size else 0] if gamma is None or anchored.size else 0.0
    if gamma is None or anchored.size:
        estimate.orbit["gamma"] = Estimate(float(level + (gamma or 0)))
    offsets[:stars] = found.zero_points - level
    offsets[anchored] = 0
    if np.ptp(timetable.v_bary) > 0.05 and np.nanmean((found.residuals / errors[:, :stars]) ** 2) > 9:
        scatter = {s: np.nanstd(through(velocities + (s - 1) * timetable.v_bary[:, None]).residuals) for s in (-1, 0)}
        sign = min(scatter, key=lambda key: scatter[key])
        if scatter[sign] < 0.5 * np.nanstd(found.residuals):
            estimate.warnings.append(barycentric_notice(sign))
    return estimate, offsets


def _with_ratio(estimate: OrbitEstimate, covariance: Covariance, ratio: Estimate) -> OrbitEstimate:
    """From the orbit of A relative to B, whose k_a is the sum of the two."""
    assert ratio.value
    elements, q, names = known_values(estimate.orbit), ratio.value, covariance.names
    total, others = elements["k_a"], [name for name in names if name != "k_a"]
    elements |= {"k_a": total * q / (1 + q), "k_b": total / (1 + q)}
    rows = {name: np.append(np.array(names) == name, 0.0) for name in (*others, "k_a")}
    by_ratio = np.append(np.zeros(len(names)), total / (1 + q) ** 2)
    rows |= {"k_a": rows["k_a"] * q / (1 + q) + by_ratio, "k_b": rows["k_a"] / (1 + q) - by_ratio}
    slopes = np.array(list(rows.values()))
    matrix = slopes @ linalg.block_diag(covariance.matrix, (ratio.error or 0) ** 2) @ slopes.T
    errors = dict(zip(rows, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    orbit = {name: Estimate(value, errors.get(name)) for name, value in elements.items()}
    return replace(estimate, orbit=orbit, derived=derived_quantities(elements, Covariance(tuple(rows), matrix), 2))


def orbit_through_tied(
    run: Run, timetable: Timetable, velocities: Array, errors: Array, start: Point, ratio: Estimate
) -> OrbitEstimate:
    """Each epoch gives one number. `errors` are those of the difference of the pair's velocities."""
    gamma = start.elements.get("gamma", run.orbit.gamma) or 0.0
    fixed = tuple(name for name in run.orbit.fixed if not name.startswith("k_"))
    settings = replace(first_pair_settings(run.orbit), k_a=None, k_b=None, gamma=gamma, fixed=fixed)
    relative = velocities[:, :1] - velocities[:, 1:2]
    try:
        found = orbit_through(timetable.known_times(), relative, errors[:, None], settings, free_zero_points=True)
    except InputError as error:
        estimate = OrbitEstimate(assumptions=[f"No orbit was put through the velocities. {error}"])
    else:
        estimate = OrbitEstimate(found.orbit, {}, found.rivals, found.warnings, found.assumptions)
        estimate = _with_ratio(estimate, found.covariance, ratio)
    estimate.derived["mass_ratio"] = ratio
    return estimate
