"""Where a separation is made, or a fit begins."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.settings import OUTER_ELEMENTS
from detwine.fitting.parameters import Point
from detwine.orbits.kepler import orbit_velocities, required_elements
from detwine.prepare.observations import Observations
from detwine.prepare.times import check_time_origin
from detwine.prepare.timetable import Timetable


@dataclass(frozen=True)
class Start:
    point: Point
    assumptions: list[str] = field(default_factory=list)
    # Other minima that a search found: {"delta_chi2", "orbit"}.
    rivals: list[dict[str, Any]] = field(default_factory=list)


def missing_elements(run: Run) -> list[str]:
    """The elements that the orbit needs and that are not given as one number."""
    orbit = run.orbit
    given = {*orbit.starts, *orbit.ranges}
    names = required_elements(run.model.stars, hierarchical=bool(given & set(OUTER_ELEMENTS)))
    if unused := sorted(given - {*names, "gamma", "apsidal_advance"}):
        raise InputError(f"[orbit] {unused[0]} has no star to belong to: [model] stars = {run.model.stars}.")
    names += ["apsidal_advance"] if "apsidal_advance" in given else []
    circular = {"omega": "e", "outer_omega": "outer_e"}
    return [n for n in names if n not in orbit.starts and orbit.starts.get(circular.get(n, "")) != 0]


def on_orbit(elements: dict[str, float], timetable: Timetable) -> Point:
    return Point(elements, orbit_velocities(elements, timetable.known_times(), timetable.stars), timetable.light)


def given_start(run: Run, timetable: Timetable, prefer_orbit: bool) -> Start | None:
    """The table's velocities or the run's complete orbit, if there is either."""
    complete = not missing_elements(run)
    if timetable.velocities is not None and not (complete and prefer_orbit):
        note = ["The velocities are the epoch table's, not those of [orbit]."] if complete else []
        return Start(Point({}, timetable.velocities, timetable.light), note)
    check_orbit_times(run, timetable)
    if not complete:
        return None
    starts = run.orbit.starts
    defaults = {"omega": 0.0, "gamma": 0.0} | ({"outer_omega": 0.0} if "outer_period" in starts else {})
    elements = {name: (defaults | starts)[name] for name in vars(run.orbit) if name in defaults | starts}
    return Start(on_orbit(elements, timetable))


def check_orbit_times(run: Run, timetable: Timetable) -> None:
    times = timetable.known_times()
    for period, t_peri in (("period", "t_peri"), ("outer_period", "outer_t_peri")):
        if (given := getattr(run.orbit, t_peri)) is not None:
            cycle = getattr(run.orbit, period)
            check_time_origin(times, float(np.mean(given)), cycle and float(np.mean(cycle)), f"[orbit] {t_peri}")


def find_start(run: Run, data: Observations, memo: dict[str, Array], save: Callable[[], None]) -> Start:
    """What is given, else an orbit through the table's velocities, else one searched for in the spectra."""
    timetable, needs_orbit = data.timetable, "orbit" in run.fit.vary
    start = given_start(run, timetable, prefer_orbit=needs_orbit)
    if start and (start.point.elements or not needs_orbit):
        return start
    check_orbit_times(run, timetable)
    if start:
        from detwine.orbits.velocity_orbit import orbit_through

        velocities = np.where(timetable.light[:, : timetable.stars] != 0, start.point.velocities, np.nan)
        found = orbit_through(timetable.times, velocities, None, run.orbit, free_zero_points=True)
        gamma = float(found.zero_points[0]) if run.orbit.gamma is None else run.orbit.gamma
        notes = ["The starting orbit was fitted to the epoch table's velocities.", *found.assumptions]
        return Start(on_orbit(found.elements | {"gamma": gamma}, timetable), notes, found.rivals)
    if not {"orbit", "velocities"} & set(run.fit.vary):
        raise no_motion_error(run)
    return searched_start(run, data, memo, save)


def no_motion_error(run: Run) -> InputError:
    return InputError(
        f"The stars' velocities are not known: [orbit] needs one number for {', '.join(missing_elements(run))}. "
        "Give them, or rv columns in the epoch table, or let `detwine fit` search for the orbit."
    )


def searched_start(run: Run, data: Observations, memo: dict[str, Array], save: Callable[[], None]) -> Start:
    from detwine.search import search_orbit

    timetable, stars, static = data.timetable, data.timetable.stars, None
    if timetable.static_velocity is not None:
        shifts = timetable.log_shifts(np.zeros((len(timetable.times), stars)))[:, -1]
        static = (SPEED_OF_LIGHT * shifts, timetable.light[:, -1])
    outcome = search_orbit(
        data.segments,
        timetable.times,
        timetable.v_bary,
        timetable.light[:, :stars],
        run.orbit,
        static=static,
        seed=run.fit.seed,
        memo=memo,
        save=save,
    )
    best, *others = outcome.candidates
    rivals = [{"delta_chi2": float(other.delta_chi2), "orbit": other.elements} for other in others]
    return Start(on_orbit(best.elements, timetable), outcome.assumptions, rivals)


def check_separable(point: Point, timetable: Timetable, step: float) -> None:
    """Two components can be told apart only if they move against each other, or their light ratio changes."""
    shifts, light, names = timetable.log_shifts(point.velocities) / step, point.light, timetable.components
    for second in range(len(names)):
        for first in range(second):
            pair = light[:, [first, second]]
            both = pair.all(axis=1)
            still = not both.any() or np.ptp((shifts[:, first] - shifts[:, second])[both]) < 0.02
            if still and np.linalg.matrix_rank(pair, 1e-6) < 2:
                raise InputError(
                    f"Components {names[first].upper()} and {names[second].upper()} cannot be told apart: their "
                    "velocities are identical, or differ by the same amount, at every epoch. Check the velocities, "
                    "the times and the orbit, or add spectra from other phases."
                )
