"""Rating the phase coverage of a series, and the best next times to observe."""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.core.inherited import Inherited, inherited_from
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.core.settings import OUTER_ELEMENTS
from detwine.io.run_file import as_run
from detwine.orbits.coverage import coverage, independent_velocities, widest_swing
from detwine.orbits.derived import known_values
from detwine.orbits.eclipse import Geometry, visible_strips, whole_strips
from detwine.orbits.kepler import orbit_velocities, required_elements
from detwine.orbits.outside import starting_elements
from detwine.orbits.prediction import FULL_JD, check_zero_point
from detwine.tools.checks import numbers
from detwine.tools.sources import as_result, pixel_size

_CANDIDATES = 20_000
_JD_OF_1970 = 2440587.5


@dataclass(frozen=True)
class Plan(Inherited):
    # N_S, N_IS, N_max and Q_d of the epochs in hand, for pixels of `step` km/s.
    n_spectra: int
    n_independent: int
    n_max: float
    q_d: float
    step: float
    # Columns time, phase, rv_a..., and n_independent and q_d once this row and those above are observed.
    # With [eclipse], also hidden_a and hidden_b: the share of each star's light that is hidden.
    next: dict[str, Array]
    # With [eclipse], the columns time, hidden_a and hidden_b of the epochs in hand that fall in an eclipse.
    in_eclipse: dict[str, Array] = field(default_factory=dict)
    # With [eclipse], a row for each eclipse among the times on offer: the star behind, the first and last of those
    # times, and the most that is hidden.
    eclipses: dict[str, Array] = field(default_factory=dict)


def plan(
    source: Run | Result | str | os.PathLike[str],
    *,
    count: int = 5,
    after: Any = None,
    within: Any = None,
    candidates: Any = None,
    times: Any = None,
    step: Any = None,
) -> Plan:
    """Rate the epochs of a run, a result or a file or folder of one, and suggest `count` more, best first.

    Suggestions come from the `candidates`, or from `within` days (one period) `after` a time: by default
    now, or the last epoch if times are not full Julian dates. `times` and `step` (km/s per pixel) replace
    those of the spectra, so that a run with only an orbit will do.
    """
    count = keys.integer(0, 1000)(count, "count")
    inherited: dict[str, Any] = {}
    if isinstance(source, Result) or (not isinstance(source, Run) and Path(source).is_dir()):
        result = as_result(source)
        inherited = inherited_from(result.warnings)
        orbit, stars, known, velocities, pixel = _from_result(result)
        eclipse = Run(eclipse=result.settings.get("eclipse", {})).eclipse
    else:
        run = as_run(source)
        orbit, stars, known, velocities, pixel = _from_run(run, times is None, step is None)
        eclipse = run.eclipse
    if step is None and pixel is None:
        raise InputError("There are no spectra to take the pixel size from. Give step, in km/s.")
    step = keys.number(0.01, 3000, unit="km/s")(pixel if step is None else step, "step")
    if times is not None:
        known, velocities = numbers(times, "times", unit="d"), None
    missing = [name for name in required_elements(stars, bool(orbit.keys() & OUTER_ELEMENTS)) if name not in orbit]
    if missing and (velocities is None or count):
        rating = "" if velocities is None else ", or ask for a count of 0 to only rate the velocities"
        remedy = f"Fit the orbit and plan from the fit's folder{rating}."
        raise InputError(f"Planning needs one number for [orbit] {', '.join(missing)}. {remedy}")
    if velocities is None:
        if np.isnan(known).any():
            raise InputError("Not every spectrum has a time. Give them in the epoch table's time column.")
        velocities = _velocities_at(known, orbit, stars)
    rating_now = coverage(velocities, step, orbit)
    if missing:
        return Plan(**rating_now, step=step, next={}, **inherited)
    if np.isfinite(known).all():  # measured velocities may have another zero point than the orbit
        velocities = _velocities_at(known, orbit, stars)
    offered = _candidates(candidates, after, within, orbit, known)
    suggested = _suggest(velocities, offered, orbit, step, count)
    if not eclipse.is_given:
        return Plan(**rating_now, step=step, next=suggested, **inherited)
    geometry, known = Geometry.of(eclipse), known[np.isfinite(known)]
    suggested |= _hidden_columns(_hidden(geometry, orbit, suggested["time"]))
    hidden = _hidden(geometry, orbit, known)
    inside = hidden.any(axis=1)
    in_eclipse = {"time": known[inside], **_hidden_columns(hidden[inside])}
    eclipses = _eclipses(geometry, orbit, offered)
    return Plan(**rating_now, step=step, next=suggested, in_eclipse=in_eclipse, eclipses=eclipses, **inherited)


def epochs_on_orbit(run: Run) -> tuple[dict[str, float], Array, Array]:
    """The elements, times and velocities to draw beside the times that `plan` suggests for a run."""
    orbit, stars, times, *_ = _from_run(run, needs_times=True, needs_pixel=False)
    return orbit, times, orbit_velocities(orbit, times, stars)


# The orbit, the number of stars, the times, the velocities if they are given, and the pixel size.
_Known = tuple[dict[str, float], int, Array, Array | None, float | None]


def _from_result(result: Result) -> _Known:
    orbit, stars = known_values(result.orbit), [name for name in STAR_NAMES if name in result.spectra]
    while "k_a" in orbit and f"k_{stars[-1]}" not in orbit:  # an unseen companion is no reason not to plan
        stars.pop()
    columns = [result.epochs[f"rv_{name}"] for name in stars]
    pixel = pixel_size(result.spectra["a"])
    return _circular_filled(orbit), len(columns), result.epochs["time"], np.column_stack(columns), pixel


def _from_run(run: Run, needs_times: bool, needs_pixel: bool) -> _Known:
    from detwine.prepare.series import open_series

    times, velocities, pixel = np.empty(0), None, run.data.step
    needs_pixel = needs_pixel and pixel is None
    if (run.spectra or run.data.files or run.data.epochs) and (needs_times or needs_pixel):
        series = open_series(run)
        times = np.array([epoch.time for epoch in series.epochs], dtype=float)
        if len(series.epochs[0].velocities) >= run.model.stars:
            rows = [[v for _, v in sorted(epoch.velocities.items())] for epoch in series.epochs]
            velocities = np.array(rows)[:, : run.model.stars]
        if needs_pixel:
            pixel = pixel_size(series.load(0))
    return _circular_filled(starting_elements(run.orbit)), run.model.stars, times, velocities, pixel


def _circular_filled(orbit: dict[str, float]) -> dict[str, float]:
    return {"omega": 0.0} | orbit if orbit.get("e") == 0 else orbit


def _candidates(given: Any, after: Any, within: Any, orbit: dict[str, float], known: Array) -> Array:
    if given is not None:
        if after is not None or within is not None:
            raise InputError("Give candidates, or after and within, but not both.")
        times = np.unique(numbers(given, "candidates", unit="d"))
    else:
        if after is None:
            last = np.nanmax([orbit["t_peri"], *known])
            after = max(last, _JD_OF_1970 + time.time() / 86400) if last > FULL_JD else last
        span = orbit.get("outer_period", orbit["period"]) if within is None else within
        days = np.linspace(0, keys.number(0, unit="d", above=True)(span, "within"), _CANDIDATES)
        times = keys.number(unit="d")(after, "after") + days
    return times


def _velocities_at(times: Array, orbit: dict[str, float], stars: int) -> Array:
    check_zero_point(times, orbit["t_peri"])
    return orbit_velocities(orbit, times, stars)


def _hidden(geometry: Geometry, orbit: dict[str, float], times: Array) -> Array:
    """[time, star]"""
    return 1 - visible_strips(geometry, orbit, times, 0.0, 1)[..., 0] / whole_strips(geometry, 1)[:, 0]


def _hidden_columns(hidden: Array) -> dict[str, Array]:
    return {"hidden_a": hidden[:, 0], "hidden_b": hidden[:, 1]}


def _eclipses(geometry: Geometry, orbit: dict[str, float], times: Array) -> dict[str, Array]:
    hidden = _hidden(geometry, orbit, times)
    times, hidden = times[hidden.any(axis=1)], hidden[hidden.any(axis=1)]
    behind = hidden.argmax(axis=1)
    begins = (np.diff(behind, prepend=-1) != 0) | (np.diff(times, prepend=-np.inf) > orbit["period"] / 2)
    first = np.flatnonzero(begins)
    return {
        "behind": np.array(STAR_NAMES)[behind[first]],
        "first": times[first],
        "last": np.maximum.reduceat(times, first),
        "hidden": np.maximum.reduceat(hidden.max(axis=1), first),
    }


def _suggest(velocities: Array, times: Array, orbit: dict[str, float], step: float, count: int) -> dict[str, Array]:
    """Pick, one by one, the time that adds an independent spectrum and lies farthest from all in velocity."""
    offered = _velocities_at(times, orbit, velocities.shape[1])
    star, apart = widest_swing(velocities, orbit)[0], 2 * step
    wanted = offered[:, star]
    picks: list[int] = []
    ratings = []
    for _ in range(min(count, len(times))):
        taken = np.sort(velocities[:, star])
        if taken.size:
            rising, falling = independent_velocities(taken, apart), independent_velocities(-taken, apart)
            below = np.searchsorted(rising, wanted - apart, side="right")
            above = np.searchsorted(falling, -wanted - apart, side="right")
            bounds = np.concatenate([[-np.inf], taken, [np.inf]])
            place = np.searchsorted(taken, wanted)
            distance = np.minimum(wanted - bounds[place], bounds[place + 1] - wanted)
            merit = distance + (below + above >= len(rising)) * (distance.max() + 1)
        else:
            merit = np.abs(wanted - orbit.get("gamma", 0.0))
        merit[picks] = -1
        picks.append(int(merit.argmax()))
        velocities = np.vstack([velocities, offered[picks[-1]]])
        ratings.append(coverage(velocities, step, orbit))
    return {
        "time": times[picks],
        "phase": (times[picks] - orbit["t_peri"]) / orbit["period"] % 1,
        **{f"rv_{name}": column[picks] for name, column in zip(STAR_NAMES, offered.T, strict=False)},
        **{name: np.array([rating[name] for rating in ratings]) for name in ("n_independent", "q_d")},
    }
