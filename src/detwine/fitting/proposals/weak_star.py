"""For a star that hardly shows or hardly moves: another semi-amplitude, or none at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detwine import solvers
from detwine.core.arrays import STAR_NAMES
from detwine.fitting.companion_scan import scan_sums, significance
from detwine.fitting.hypothesis import Hypothesis
from detwine.fitting.names import following, with_names_traded
from detwine.fitting.proposals.proposal import SLOW, Candidate, Proposal, afresh, is_apart, resting_stars
from detwine.fitting.proposals.rest_light import may_add_spectrum, with_spectrum
from detwine.fitting.refinement import Refinement
from detwine.orbits.space import DEFAULT_AMPLITUDES

_PIXELS, _AMPLITUDES = 100_000, 400  # at most, in the scan
_PEAK = 4.0  # standard deviations
_WEAK = 1000.0  # in detection: errors of the continuum can hold so weak a star at a wrong swing
_NO_PARTNER = 0.04  # of the other star's semi-amplitude: no star that shows beside another is 25 times as massive


def weak_star(fit: Refinement) -> Iterator[Proposal]:
    detection, resting = fit.hypothesis.detection.sum(axis=0), resting_stars(fit)
    star = resting[0] if resting else int(detection.argmin())
    name, letter = f"k_{STAR_NAMES[star]}", STAR_NAMES[star].upper()
    if detection.size == 1 or name not in fit.best.point.elements or name in fit.run.orbit.fixed:
        return
    if resting or detection[star] < _WEAK:
        yield Proposal("scan", f"another swing of star {letter}", lambda: _scanned(fit, star, name))


def no_resting_star(fit: Refinement) -> Iterator[Proposal]:
    if len(resting := resting_stars(fit)) == 1 and fit.run.model.stars == 2 and not fit.hypothesis.absent:
        star, letter = resting[0], STAR_NAMES[resting[0]]
        words, opposite = f"a model without star {letter.upper()}", f"a star {letter.upper()} that hardly moves"
        yield Proposal("dark", words, lambda: _dark(fit, star, f"k_{letter}"), opposite, False)


def _scanned(fit: Refinement, star: int, name: str) -> Candidate:
    """Where the residuals of a model without the star add up best when shifted by its trial velocities."""
    run, data, best, timetable = fit.run, fit.data, fit.best, fit.data.timetable
    point, (low, high) = best.point, run.orbit.ranges.get(name, DEFAULT_AMPLITUDES)
    amplitudes = np.linspace(
        low, high, int(np.clip((high - low) / fit.parameters.step_kms, _AMPLITUDES**0.5, _AMPLITUDES))
    )
    trials = [point.on_orbit(point.elements | {name: float(k)}, timetable) for k in amplitudes]
    shifts = np.array([timetable.log_shifts(trial.velocities)[:, star] for trial in trials])
    dark, sums = point.light * (np.arange(point.light.shape[1]) != star), np.zeros(())
    brightest = int(np.argmax(np.where(np.arange(timetable.stars) == star, -1, best.detection.sum(axis=0))))
    share = min(_PIXELS / sum(segment.pixels for segment in data.segments), 1.0)
    for whole, mixture in zip(data.segments, best.mixtures, strict=True):
        segment = whole.middle(int(share * whole.pixels))
        problem = mixture.as_set(run.model).problem(segment, timetable, point.velocities, dark, run.model.interpolation)
        x = solvers.solve(problem, fit.evaluator.plan).x
        sums = sums + scan_sums(problem, x, shifts / segment.step, point.light[:, star], brightest)
    scores = significance(sums)
    test, peak = np.unravel_index(scores.argmax(), scores.shape)
    is_new = star in best.absent or is_apart(fit, trials[peak], [star])
    if not (scores[test, peak] > _PEAK and 0 < peak < len(trials) - 1 and is_new):
        return Candidate()
    return Candidate(afresh(fit, trials[peak]))


def _dark(fit: Refinement, star: int, name: str) -> Candidate:
    """A resting star and light at rest fit alike. It is taken for the star unless it is known to be too slow to be
    the other's partner. If it is only a part of the other's lines, nothing need take its place."""
    best, timetable, error = fit.best, fit.data.timetable, fit.amplitude_errors.get(name, 0.0)
    own, other = (best.point.elements[f"k_{STAR_NAMES[index]}"] for index in (star, 1 - star))
    is_too_slow = own < min(_NO_PARTNER * other - 2 * error, max(_PEAK * error, fit.parameters.step_kms * SLOW))
    if star == 0 and (renamed := with_names_traded(best.point, fit.run, timetable)):  # a lone star is called A
        best, star, name = following(best, renamed), 1, "k_b"
    hypothesis: Hypothesis = afresh(fit, best.point.on_orbit(best.point.elements | {name: other}, timetable))
    if is_too_slow and may_add_spectrum(fit):
        hypothesis = with_spectrum(fit, hypothesis)
    gone = np.arange(2) == star
    return Candidate(
        hypothesis.changed(
            lambda index, mixture: replace(
                mixture,
                stars=mixture.stars.scaled(np.where(gone, _WEAK**2, 1)),
                detection=np.where(gone, 0, best.mixtures[index].detection),
            )
        )
    )
