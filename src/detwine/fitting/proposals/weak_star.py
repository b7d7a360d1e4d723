"""For a star that hardly shows or hardly moves: another semi-amplitude, or none at all."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detwine import solvers
from detwine.core.arrays import STAR_NAMES
from detwine.fitting.companion_scan import scan_sums, significance
from detwine.fitting.hypothesis import faint
from detwine.fitting.names import following, with_names_traded
from detwine.fitting.proposals.orbits import excess_variance, fits_badly
from detwine.fitting.proposals.proposal import Candidate, Proposal, is_apart, may_be_disc, moved, weak_stars
from detwine.fitting.proposals.rest_light import may_add_spectrum
from detwine.fitting.refinement import SLOW, Refinement
from detwine.fitting.terms.rest_spectrum import RestSpectrum
from detwine.fitting.terms.variation import Variation
from detwine.fitting.terms.weights import BAD
from detwine.model.mixture import Mixture
from detwine.model.term import BARYCENTRE
from detwine.orbits.amplitude_limits import default_amplitudes

_PIXELS, _AMPLITUDES = 100_000, 400  # at most, in the scan
_PEAK = 4.0  # standard deviations
_WEAK = 1000.0  # in detection: errors of the continuum can hold so weak a star at a wrong semi-amplitude
_NO_PARTNER = 0.04  # of the other star's semi-amplitude: no star that shows beside another is 25 times as massive


def weak_star(fit: Refinement) -> Iterator[Proposal]:
    detection, resting = fit.hypothesis.detection.sum(axis=0), fit.resting_stars
    star = resting[0] if resting else int(detection.argmin())
    name, letter = f"k_{STAR_NAMES[star]}", STAR_NAMES[star].upper()
    if detection.size == 1 or name not in fit.best.point.elements or name in fit.run.orbit.fixed:
        return
    if resting or detection[star] < _WEAK or (fit.hypothesis.has_distant_star and fits_badly(fit)):
        words = f"another semi-amplitude of star {letter}"
        yield Proposal("scan", words, lambda: _scanned(fit, star, name), claims_more=not resting)


def no_resting_star(fit: Refinement) -> Iterator[Proposal]:
    """A star that hardly moves may have locked on to a flaw at rest, or be only a part of the other star's lines."""
    is_pair = fit.run.model.stars == 2 and not fit.hypothesis.absent
    if len(resting := fit.resting_stars) == 1 and is_pair and not may_be_disc(fit, Variation):
        if weak_stars(fit)[resting[0]]:  # a scan is more sensitive
            yield from weak_star(fit)
            return
        letter = STAR_NAMES[resting[0]].upper()
        words, opposite = f"a model without star {letter}", f"a star {letter} that hardly moves"
        yield Proposal("dark", words, lambda: _dropped(fit, resting[0]), opposite, False)


def light_for_star(fit: Refinement) -> Iterator[Proposal]:
    """A star that is not seen to move and light at rest fit alike. It is taken for the star unless it is faint, or
    known to be too slow to be the other's partner."""
    best, errors = fit.best, fit.amplitude_errors
    if len(errors) != 2 or fit.run.model.stars != 2 or not may_add_spectrum(fit):
        return
    (own, star), (other, _) = sorted((best.point.elements[name], star) for star, name in enumerate(errors))
    error, letter = errors[f"k_{STAR_NAMES[star]}"], STAR_NAMES[star].upper()
    is_faint = star in faint(best.detection.sum(axis=0), len(best.drift))
    is_still = own < max(_PEAK * error, fit.parameters.step_kms * SLOW)
    is_too_slow = is_still and own < _NO_PARTNER * other - 2 * error and excess_variance(fit) ** 2 < BAD
    if is_too_slow or (is_faint and (is_still or own < SLOW * other)):
        words, opposite = f"light at rest in place of star {letter}", f"a star {letter} that hardly moves"
        yield Proposal(
            "still", words, lambda: _dropped(fit, star, leaves_light=True, is_faint=is_faint), opposite, False
        )


def _scanned(fit: Refinement, star: int, name: str) -> Candidate:
    """Where the residuals of a model without the star add up best when shifted by its trial velocities."""
    run, data, best, timetable = fit.run, fit.data, fit.best, fit.data.timetable
    point, (low, high) = best.point, run.orbit.ranges.get(name, default_amplitudes(run.orbit, name))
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
    return Candidate(moved(fit, trials[peak]))


def _dropped(fit: Refinement, star: int, leaves_light: bool = False, is_faint: bool = False) -> Candidate:
    best, timetable = fit.best, fit.data.timetable
    if star == 0 and (renamed := with_names_traded(best.point, fit.run, timetable)):  # a lone star is called A
        best, star = following(best, renamed), 1
    own, other = (f"k_{STAR_NAMES[index]}" for index in (star, 1 - star))
    point, gone = (
        best.point.on_orbit(best.point.elements | {own: best.point.elements[other]}, timetable),
        np.arange(2) == star,
    )

    def without_star(index: int, mixture: Mixture) -> Mixture:
        if leaves_light:
            prior = mixture.stars.of([star]).scaled(point.light[:, star].mean() ** -2)
            mixture = mixture.with_terms(
                (), [RestSpectrum.unknown(BARYCENTRE, fit.data.segments[index], prior, faint=is_faint)]
            )
        detection = np.where(gone, 0, best.mixtures[index].detection)
        return replace(mixture, stars=mixture.stars.scaled(np.where(gone, _WEAK**2, 1)), detection=detection)

    return Candidate((best.at(point) if leaves_light else moved(fit, point)).changed(without_star))
