"""Where a separation is made, or a fit begins."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.settings import CONJUNCTION, OUTER_ELEMENTS, OrbitSettings
from detwine.fitting.parameters import Point
from detwine.model.mixture import Mixture
from detwine.orbits.coordinates import ORBITS
from detwine.orbits.kepler import SECOND_PAIR_NAMES, orbit_velocities, required_elements, second_pair
from detwine.orbits.outside import starting_elements
from detwine.prepare.observations import Observations
from detwine.prepare.times import check_time_origin
from detwine.prepare.timetable import Timetable

CLOSE_RIVAL = 25.0  # in chi-square
_MOST_RIVALS = 4


@dataclass(frozen=True)
class Start:
    point: Point
    assumptions: list[str] = field(default_factory=list)
    # Other minima that a search found: {"delta_chi2", "orbit"}.
    rivals: list[dict[str, Any]] = field(default_factory=list)
    # How the stars got their names, and whether that was a toss-up.
    naming: list[str] = field(default_factory=list)
    toss_up: bool = False


def _has_outer_orbit(run: Run) -> bool:
    return run.model.stars < 4 and any(getattr(run.orbit, name) is not None for name in OUTER_ELEMENTS)


def missing_elements(run: Run) -> list[str]:
    """The elements that the orbit needs and that are not given as one number."""
    orbit = run.orbit
    given = {*orbit.starts, *orbit.ranges}
    names = required_elements(run.model.stars, _has_outer_orbit(run))
    if unused := sorted(given - {*names, "gamma", "apsidal_advance"}):
        raise InputError(f"[orbit] {unused[0]} has no star to belong to: [model] stars = {run.model.stars}.")
    names += ["apsidal_advance"] if "apsidal_advance" in given else []
    circular = {"omega": "e", "outer_omega": "outer_e", "cd_omega": "cd_e"}
    return [n for n in names if n not in starting_elements(orbit) and orbit.starts.get(circular.get(n, "")) != 0]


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
    starts = starting_elements(run.orbit)
    defaults = {"gamma": 0.0} | {f"{own}omega": 0.0 for own in ("", "outer_", "cd_") if f"{own}period" in starts}
    elements = {name: (defaults | starts)[name] for name in vars(run.orbit) if name in defaults | starts}
    return Start(on_orbit(elements, timetable))


def check_orbit_times(run: Run, timetable: Timetable) -> None:
    times = timetable.known_times()
    for period, t_peri in (*((o.period, o.t_peri) for o in ORBITS), ("period", CONJUNCTION)):
        if (given := getattr(run.orbit, t_peri)) is not None:
            cycle = getattr(run.orbit, period)
            check_time_origin(times, float(np.mean(given)), cycle and float(np.mean(cycle)), f"[orbit] {t_peri}")


def find_start(
    run: Run, data: Observations, mixtures: Sequence[Mixture], memo: dict[str, Array], save: Callable[[], None]
) -> Start:
    """What is given, else an orbit through the table's velocities, else one searched for in the spectra."""
    timetable, needs_orbit = data.timetable, "orbit" in run.fit.vary
    start = given_start(run, timetable, prefer_orbit=needs_orbit)
    if start and (start.point.elements or not needs_orbit):
        return start
    check_orbit_times(run, timetable)
    if start:
        from detwine.fitting.outside_start import searchable
        from detwine.orbits.velocity_orbit import orbit_through

        whole, run = run, copy.copy(run)
        run.orbit = searchable(run.orbit)
        velocities = np.where(timetable.light[:, : timetable.stars] != 0, start.point.velocities, np.nan)
        settings = first_pair_settings(run.orbit) if timetable.stars == 4 else run.orbit
        orbiting = stars_on_one_orbit(run, velocities)
        found = orbit_through(timetable.times, velocities[:, :orbiting], None, settings, free_zero_points=True)
        elements = dict(found.elements)
        if timetable.stars == 4:
            second = orbit_through(
                timetable.times, velocities[:, 2:], None, _second_settings(run), free_zero_points=True
            )
            elements |= _as_second_pair(second.elements)
        gamma = float(found.zero_points[0]) if run.orbit.gamma is None else run.orbit.gamma
        notes = ["The starting orbit was fitted to the epoch table's velocities.", *found.assumptions]
        return _in_line(whole, timetable, Start(on_orbit(elements | {"gamma": gamma}, timetable), notes, found.rivals))
    if not {"orbit", "velocities"} & set(run.fit.vary):
        raise no_motion_error(run)
    return searched_start(run, data, mixtures, memo, save)


def no_motion_error(run: Run) -> InputError:
    return InputError(
        f"The stars' velocities are not known: [orbit] needs one number for {', '.join(missing_elements(run))}. "
        "Give them, or rv columns in the epoch table, or let `detwine fit` search for the orbit."
    )


def stars_on_one_orbit(run: Run, velocities: Array) -> int:
    """How many stars' velocities one orbit, nested or not, is put through."""
    if velocities.shape[1] != 3:
        return min(velocities.shape[1], 2)
    spread = np.nanstd(velocities, axis=0)
    return 3 if _has_outer_orbit(run) or spread[2] > 0.05 * spread[:2].max() else 2


def _second_settings(run: Run) -> OrbitSettings:
    fixed = tuple(own for own, name in SECOND_PAIR_NAMES.items() if name in run.orbit.fixed)
    return OrbitSettings(**second_pair(vars(run.orbit)), fixed=fixed)


def first_pair_settings(settings: OrbitSettings) -> OrbitSettings:
    fixed = tuple(name for name in settings.fixed if name not in SECOND_PAIR_NAMES.values())
    return replace(settings, fixed=fixed, **dict.fromkeys(SECOND_PAIR_NAMES.values()))  # type: ignore[arg-type]


def _as_second_pair(elements: dict[str, float]) -> dict[str, float]:
    return {name: elements[own] for own, name in SECOND_PAIR_NAMES.items()}


def known_components(mixtures: Sequence[Mixture], timetable: Timetable) -> list[tuple[Array, Array]]:
    """The velocities and strengths of the spectra at rest."""
    terms = {term.frame: term for mixture in mixtures for term in mixture.solved}.values()
    return [
        (t.velocities(timetable), timetable.light[:, timetable.stars] if t.given else t.mean_strengths) for t in terms
    ]


def searched_start(
    run: Run,
    data: Observations,
    mixtures: Sequence[Mixture],
    memo: dict[str, Array],
    save: Callable[[], None],
    incumbent: dict[str, float] | None = None,
) -> Start:
    """An `incumbent` orbit is kept unless another is clearly better."""
    from detwine.fitting.outside_start import searchable
    from detwine.search import SearchOutcome, search_orbit

    whole, run = run, copy.copy(run)
    run.orbit = searchable(run.orbit)
    timetable, stars = data.timetable, data.timetable.stars
    light, known = timetable.light, known_components(mixtures, timetable)

    def search(name: str, settings: OrbitSettings, own: Array, others: list[tuple[Array, Array]]) -> SearchOutcome:
        observed = (data.segments, timetable.times, timetable.v_bary - timetable.drift)
        return search_orbit(
            *observed,
            own,
            settings,
            known=known + others,
            seed=run.fit.seed,
            memo=memo,
            save=save,
            name=name,
            incumbent=None if stars == 4 else incumbent,
        )

    def moving(outcome: SearchOutcome, own: Array) -> list[tuple[Array, Array]]:
        return list(zip(orbit_velocities(outcome.candidates[0].elements, timetable.times, 2).T, own.T, strict=True))

    more: dict[str, float] = {}
    if stars == 4:
        # The brighter pair can be found alone, and modelling it reveals the other. So AB is searched twice.
        first, ab, cd = first_pair_settings(run.orbit), light[:, :2], light[:, 2:4]
        second = search("cd_", _second_settings(run), cd, moving(search("ab_", first, ab, []), ab))
        outcome, more = search("", first, ab, moving(second, cd)), _as_second_pair(second.candidates[0].elements)
    elif stars == 3 and not _has_outer_orbit(run):
        outcome = search("", run.orbit, light[:, :2], [(np.zeros(len(light)), light[:, 2])])
    else:
        outcome = search("", run.orbit, light[:, :stars], [])
    best, *others = outcome.candidates
    rivals = [{"delta_chi2": float(other.delta_chi2), "orbit": other.elements} for other in others]
    naming = (outcome.naming.sentences, outcome.naming.toss_up)
    return _in_line(
        whole, timetable, Start(on_orbit(best.elements | more, timetable), outcome.assumptions, rivals, *naming)
    )


def _in_line(run: Run, timetable: Timetable, start: Start) -> Start:
    from detwine.fitting.outside_start import in_line

    best, close = start.point.elements, [rival for rival in start.rivals if rival["delta_chi2"] < CLOSE_RIVAL]
    orbits = [(0.0, best), *((rival["delta_chi2"], best | rival["orbit"]) for rival in close[:_MOST_RIVALS])]
    if not (elements := in_line(run, timetable, orbits)):
        return start
    if run.orbit.t_conjunction is None and not timetable.published:
        return replace(start, point=on_orbit(elements, timetable))
    # The search knew less, so what it says of names and rivals no longer holds.
    naming = ["The ephemeris or the published velocities say which star is A."]
    return Start(on_orbit(elements, timetable), start.assumptions, naming=naming)


def check_separable(point: Point, timetable: Timetable, step: float) -> None:
    """Two components can be told apart only if they move against each other, or their light ratio changes."""
    static = [] if timetable.static_velocity is None else [timetable.static_velocity]
    shifts = timetable.log_shifts(np.column_stack([point.velocities, *static])) / step
    light, names = point.light, timetable.components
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
