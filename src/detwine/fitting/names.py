"""Which star is A, once the fit has found the motions."""

import math

import numpy as np

from detwine.core.run import Run
from detwine.core.settings import OrbitSettings
from detwine.fitting.parameters import Point
from detwine.orbits.kepler import Elements
from detwine.prepare.observations import Observations
from detwine.prepare.timetable import Timetable

_UNEQUAL = 0.08  # the log of a ratio of semi-amplitudes that tells the stars apart


def traded(elements: Elements, settings: OrbitSettings) -> dict[str, float] | None:
    """The same motions with A and B exchanged, unless the run's limits forbid it."""
    circular = "e" in settings.fixed and elements["e"] == 0
    turned = (
        {"t_peri": elements["t_peri"] + elements["period"] / 2}
        if circular
        else {"omega": (elements["omega"] + 180) % 360}
    )
    turned |= {"k_a": elements["k_b"], "k_b": elements["k_a"]}
    return None if turned.keys() & {*settings.fixed, *settings.ranges} else {**elements, **turned}


def are_opposed(one: Point, other: Point) -> bool:
    """Whether star A of one moves as star B of the other does."""
    ours, theirs = (point.velocities[:, 0] - point.velocities[:, 0].mean() for point in (one, other))
    return bool(ours @ theirs < -0.9 * np.linalg.norm(ours) * np.linalg.norm(theirs))


def names_are_given(run: Run) -> bool:
    return bool(run.orbit.starts.keys() - {"period", "e", "gamma"})


def with_names_traded(point: Point, run: Run, timetable: Timetable) -> Point | None:
    """None if changing light, an ephemeris or published velocities tell the stars apart."""
    from detwine.search.labels import light_tells_stars_apart

    named = run.orbit.t_conjunction is not None or timetable.published or light_tells_stars_apart(point.light)
    elements = None if named else traded(point.elements, run.orbit)
    return point.on_orbit(elements, timetable) if elements else None


def as_meant(point: Point, run: Run, data: Observations) -> tuple[Point, list[str]]:
    """If the semi-amplitudes have come out in the other order than they were given, either they or the phase were the
    other star's. The strengths of the lines say which. Also returns what to tell the user."""
    starts, elements = run.orbit.starts, point.elements
    if run.model.stars < 2 or not all(values.get(k) for values in (starts, elements) for k in ("k_a", "k_b")):
        return point, []
    given, found = (math.log(values["k_a"] / values["k_b"]) for values in (starts, elements))
    exchanged = min(abs(given), abs(found)) > _UNEQUAL and abs(given + found) < abs(given - found) / 2
    if not exchanged or not (other := with_names_traded(point, run, data.timetable)):
        return point, []
    from detwine.search.labels import TOSS_UP, lines_suit_light

    suits = lines_suit_light(data.segments, data.timetable.times, data.timetable.v_bary, point.velocities, point.light)
    if suits:
        return point, ["k_a and k_b in [orbit] seem to be exchanged. The brighter star has the stronger lines."]
    sentence = (
        "The phase in [orbit] seems to be star B's: omega was turned by 180 degrees, or a circular orbit by half a "
        "period, so that k_a and k_b belong to the stars that they were given for."
    )
    return other, [sentence] + [TOSS_UP] * (suits is None)
