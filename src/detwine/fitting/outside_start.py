"""A searched start, brought into line with what is known from outside."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.settings import CONJUNCTION, MAX_ECCENTRICITY, OrbitSettings
from detwine.fitting.names import traded
from detwine.orbits.coordinates import AMPLITUDES, OrbitCoordinates
from detwine.orbits.descent import descend
from detwine.orbits.kepler import Elements, orbit_velocities
from detwine.orbits.outside import Outside, periastron_for
from detwine.orbits.space import limits
from detwine.orbits.velocity_search import VelocityTable
from detwine.prepare.timetable import Timetable
from detwine.search.labels import light_tells_stars_apart

_SEARCHED = 4.0  # errors to either side of an element that has one
_ROUGH_PHASE = 0.05  # the error of a time of conjunction that is only a start
_START_ERROR = 0.01  # of the velocities' range
_FEW_EPOCHS = 8


def searchable(settings: OrbitSettings) -> OrbitSettings:
    """Turn errors into ranges and drop t_conjunction, since the search knows only starts and ranges."""
    ranges = {}
    for name, error in (settings.errors or {}).items():
        value, most = getattr(settings, name), MAX_ECCENTRICITY if name == "e" else np.inf
        if name in ("period", "e", *AMPLITUDES):
            least = value / 2 if name == "period" else 0.0
            ranges[name] = (max(value - _SEARCHED * error, least), min(value + _SEARCHED * error, most))
    fixed = tuple(name for name in settings.fixed if name != CONJUNCTION)
    return replace(settings, t_conjunction=None, errors=None, fixed=fixed, **ranges)  # type: ignore[arg-type]


def in_line(run: Run, timetable: Timetable, orbits: list[tuple[float, Elements]]) -> dict[str, float] | None:
    """Refit each of `orbits`, pairs of chi-square and elements, with the outside knowledge, and return the best.

    An ephemeris or a table also says which star is A. None if nothing is known.
    """
    settings, times, stars = run.orbit, timetable.times, timetable.stars
    if settings.t_conjunction is not None and CONJUNCTION not in (*settings.fixed, *(settings.errors or ())):
        settings = replace(
            settings, errors={CONJUNCTION: _ROUGH_PHASE * orbits[0][1]["period"]} | (settings.errors or {})
        )
    if not (outside := Outside(settings, timetable.published)):
        return None
    if stars > 1 and not light_tells_stars_apart(timetable.light):
        orbits = orbits + [(cost + 0.5, other) for cost, own in orbits if (other := traded(own, run.orbit))]
    found, published = [], list(_through_tables(run, timetable))
    for cost, elements in orbits:
        velocities = orbit_velocities(elements, times, stars)
        table = VelocityTable(
            velocities, np.full(velocities.shape, (_START_ERROR * np.ptp(velocities) + 0.1) ** -2), "each"
        )
        free = [name for name in elements if name not in ("gamma", *settings.fixed)]
        for start in (*_shapes(elements, settings, free, len(times)), *({**elements, **own} for own in published)):
            coordinates = OrbitCoordinates(start, free, times, limits(settings, times, start))
            minimum = descend(table, coordinates, stars, 30, 0.05, outside)
            found.append((cost + minimum.chi2, minimum.elements))
    return min(found, key=lambda one: one[0])[1]


def _shapes(elements: Elements, settings: OrbitSettings, free: list[str], epochs: int) -> Iterator[dict[str, float]]:
    """Few epochs leave a valley of shapes, anywhere in which the search may have ended."""
    own = {**elements, **{name: getattr(settings, name) for name in settings.errors or () if name in elements}}
    shapes = [own]
    if epochs < _FEW_EPOCHS and {"e", "omega"} <= set(free):
        shapes += [own | {"e": e, "omega": w} for e, w in itertools.product((0.15, 0.5), (0.0, 90.0, 180.0, 270.0))]
    for shape in shapes:
        given = settings.t_conjunction
        yield shape if given is None else shape | {"t_peri": periastron_for(given, shape)}


def _through_tables(run: Run, timetable: Timetable) -> Iterator[dict[str, float]]:
    from detwine.orbits.velocity_orbit import orbit_through_published

    if timetable.published and timetable.stars < 3:
        with suppress(InputError):  # they may lack a star, or be too few for an orbit of their own
            found = orbit_through_published(timetable.published, searchable(run.orbit))
            yield {name: value for name, value in found.elements.items() if name != "gamma"}
