"""The warnings of a fit that has come to rest."""

from collections.abc import Iterator

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.errors import diagnosis
from detwine.errors.uncertainty import Uncertainty
from detwine.fitting.driver import Fit
from detwine.fitting.parameters import Point
from detwine.fitting.tuning.outliers import blemishes
from detwine.fitting.twins import UNORDERED
from detwine.search.labels import TOSS_UP

_UNEQUAL_LIGHT = 1.1
_CONFLICT = 1e-3  # a probability


def about_fit(
    fit: Fit, point: Point, uncertainty: Uncertainty, absent: list[int], reduced_chi2: Array, samples: float
) -> Iterator[Notice]:
    state, timetable, jitter = fit.state, fit.data.timetable, uncertainty.jitter
    free_velocities, trust = "velocities" in fit.vary, np.min([part.trust for part in fit.tuning.ranges], axis=0)
    rejected = sum(blemishes(part.rejected) for part in fit.tuning.ranges) / samples
    yield from diagnosis.about_stars(absent, state.faint, timetable.stars)
    yield from diagnosis.about_misfit(
        timetable.files, reduced_chi2, trust, rejected, uncertainty.offsets, fit.tuning.varying_stars
    )
    yield from diagnosis.about_jitter(jitter, {variation.star for variation in fit.tuning.variations})
    strayed = jitter.total.max() > 0.02 * timetable.v_bary.std()
    glaring = bool(np.median(reduced_chi2) > diagnosis.POOR_CHI2)
    if (strayed or absent or glaring) and not free_velocities:
        yield from diagnosis.about_barycentre(fit, point, glaring)
    yield from diagnosis.about_windows(fit.data.segments, point, timetable)
    ends = uncertainty.intervals.ends
    yield from diagnosis.about_intervals({name: own for name, own in ends.items() if np.isfinite(own).all()})
    if not (absent or free_velocities):
        yield from diagnosis.about_rivals(state.rivals, uncertainty.intervals.rivals, point.elements)
    if state.hides_star:
        yield Notice(
            "hidden-star",
            "More broad lines at rest seem to hide in the pair than the third star has been given. "
            "The three stars blend too much to be told apart, and K may be too small by many errors."
            if fit.tuning.has_third_star
            else "Broad lines at rest seem to hide in the pair, as a third star's would, but no fit with them held. If "
            "they are there, K is too small by more than its error. Set [terms] third_star = true and look at it.",
        )
    light = point.light[:, :2].mean(axis=0)
    if TOSS_UP in state.assumptions and not absent and light.max() > _UNEQUAL_LIGHT * light.min():
        yield Notice(
            "names-uncertain",
            "Which star is the brighter is a toss-up. The other way round, their line depths would differ by a factor "
            f"of {light.max() / light.min():.2g}. Give k_a, k_b and omega, or t_conjunction, in [orbit].",
        )
    if UNORDERED in state.assumptions:
        yield Notice(
            "names-uncertain", f"{UNORDERED} Any period from these velocities is unsure. Give times and a period."
        )
    if uncertainty.joint and uncertainty.joint.chance < _CONFLICT:
        yield Notice(
            "outside-conflict",
            "The spectra disagree with the elements or velocities that were given, by more than their errors allow, "
            "and the orbit is a compromise. Check their times and which star is A, or fit without them.",
        )
