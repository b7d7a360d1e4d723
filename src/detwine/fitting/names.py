"""Which star is A, once the fit has found the motions."""

import math
from dataclasses import replace

import numpy as np

from detwine.core.run import Run
from detwine.core.settings import OrbitSettings
from detwine.fitting.hypothesis import Hypothesis
from detwine.fitting.parameters import Point
from detwine.fitting.start import Start, known_components
from detwine.fitting.terms.variation import Variation
from detwine.model.mixture import Mixture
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


def names_are_given(run: Run) -> bool:
    return bool(run.orbit.starts.keys() - {"period", "e", "gamma"})


def with_names_traded(point: Point, run: Run, timetable: Timetable) -> Point | None:
    """None if changing light, an ephemeris or published velocities tell the stars apart."""
    from detwine.search.labels import light_tells_stars_apart

    named = run.orbit.t_conjunction is not None or timetable.published or light_tells_stars_apart(point.light)
    elements = None if named else traded(point.elements, run.orbit)
    return point.on_orbit(elements, timetable) if elements else None


def following(hypothesis: Hypothesis, point: Point) -> Hypothesis:
    """The hypothesis at `point`. Any point but its own is taken to have A and B exchanged."""
    if point is hypothesis.point:
        return hypothesis
    order, light = [1, 0, *range(2, point.velocities.shape[1])], (point.light**2).mean(axis=0)

    def traded_mixture(index: int, mixture: Mixture) -> Mixture:
        stars = mixture.stars.of(order).scaled(light[: len(order)] / light[order])
        changes = [replace(term, star=order[term.star]) for term in mixture.of(Variation)]
        return replace(
            mixture.with_terms(Variation, changes),
            stars=stars,
            detection=mixture.detection[order],
            line_widths=mixture.line_widths[order],
        )

    return replace(hypothesis.changed(traded_mixture), point=point, hints=hypothesis.hints.reordered(order))


def by_lines(hypothesis: Hypothesis, run: Run, data: Observations) -> Start | None:
    """Name the stars again by their lines: the first naming may rest on another orbit, or on other light."""
    from detwine.search.labels import by_strength, strength_ratio

    point, timetable, absent = hypothesis.point, data.timetable, hypothesis.absent
    if run.model.stars < 2 or names_are_given(run) or not (other := with_names_traded(point, run, timetable)):
        return None
    observed, known = (
        (data.segments, timetable.times, timetable.v_bary),
        known_components(hypothesis.mixtures, timetable),
    )
    if {0, 1} & set(absent):  # a lone star is called A
        return Start(point if 1 in absent else other)
    trades, naming = by_strength(strength_ratio(*observed, point.velocities, point.light, known), point.light)
    return Start(other if trades else point, naming=naming.sentences, toss_up=naming.toss_up)


def are_exchanged(point: Point, run: Run) -> bool:
    """Whether the semi-amplitudes have come out in the other order than they were given."""
    both = (run.orbit.starts, point.elements)
    if run.model.stars < 2 or not all(values.get(k) for values in both for k in ("k_a", "k_b")):
        return False
    given, found = (math.log(values["k_a"] / values["k_b"]) for values in both)
    return min(abs(given), abs(found)) > _UNEQUAL and abs(given + found) < abs(given - found) / 2


def as_meant(point: Point, run: Run, data: Observations) -> Start | None:
    """If the Ks come out exchanged, the run gave the other star's Ks or its phase. The lines' strengths say which."""
    timetable = data.timetable
    if not are_exchanged(point, run) or not (other := with_names_traded(point, run, timetable)):
        return None
    from detwine.search.labels import ABOUT_EQUAL, by_strength, strength_ratio

    ratio = strength_ratio(data.segments, timetable.times, timetable.v_bary, point.velocities, point.light)
    trades, naming = by_strength(ratio, point.light)
    toss_up = naming.toss_up or abs(2 * np.log(point.light[:, 0].mean() / point.light[:, 1].mean())) < ABOUT_EQUAL
    if not (trades or toss_up):
        sentence = "k_a and k_b in [orbit] seem to be exchanged. The brighter star has the stronger lines."
        return Start(point, naming=[sentence])
    sentence = (
        "The phase in [orbit] seems to be star B's: omega was turned by 180 degrees, or a circular orbit by half a "
        "period, so that k_a and k_b belong to the stars that they were given for."
    )
    return Start(other, naming=[sentence, *naming.sentences[1:]], toss_up=bool(toss_up))
