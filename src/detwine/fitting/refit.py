"""The terms and hyperparameters of a hypothesis: a first guess from the spectra alone, and their refit at an orbit."""

from dataclasses import replace

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.settings import ModelSettings
from detwine.fitting.evaluator import Evaluator, RangeFit
from detwine.fitting.evidence import Modes, first_prior
from detwine.fitting.hints import Hints
from detwine.fitting.hypothesis import LEAST_DETECTION, MARGIN, Hypothesis, Score, undetected
from detwine.fitting.kinds.choices import Choices
from detwine.fitting.parameters import Point
from detwine.fitting.terms import (
    continuum,
    eclipse,
    narrow_lines,
    outliers,
    rest_spectrum,
    shared_lines,
    variation,
    weights,
)
from detwine.fitting.terms.residuals import Trail
from detwine.fitting.terms.rest_spectrum import RestSpectrum
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.term import BARYCENTRE, OBSERVER, frames_differ
from detwine.prepare.observations import Observations
from detwine.solvers.projection import epoch_terms, motion_basis

# Each has a function `refitted`. Errors of the continuum would pass for anything else, and would themselves take up
# part of a varying line. Epochs are judged late, since any lack in the model makes some of them look bad.
_FORMS = (variation, continuum, outliers, narrow_lines, rest_spectrum, weights, shared_lines)
_MOST_SWEEPS = 8
_NOTICEABLE = 0.05  # of one epoch's chi-square: a smaller change leaves the spectra as they were


def needs_refit(model: ModelSettings, data: Observations) -> bool:
    return bool(
        not model.is_plain or model.continuum_degree is not None or model.rejection_sigmas or data.estimated.any()
    )


def first_guess(evaluator: Evaluator, drift: Array | None = None) -> Hypothesis:
    """What can be told without an orbit, so that the search sees the same light as the fit."""
    evaluator.use_drift(drift := 0 * evaluator.data.timetable.drift if drift is None else drift)
    run, timetable, mixtures = evaluator.run, evaluator.data.timetable, []
    choices = Choices.of(run, timetable)
    eclipses = eclipse.first_guess(run.eclipse, timetable)
    for index, segment in enumerate(evaluator.data.segments):
        mixture, variance = Mixture(Prior.none(1), Prior.none(1)), evaluator.variance[index]

        def spectra(mixture: Mixture, index: int = index) -> Trail:
            work = evaluator.apply_range(index, mixture)
            weight = work.segment.weight / work.variance[:, None].astype(np.float32)
            return Trail(work.segment, work.timetable, work.segment.depth, weight)

        trail = spectra(mixture)
        if variation.may_vary(run, trail) and (found := variation.first_guess(trail)):
            trail = spectra(mixture := replace(mixture, terms=tuple(found), may_vary=True))
        if choices.frames(narrow_lines.NarrowLines.form) and (lines := narrow_lines.first_guess(trail, choices)):
            trail = spectra(mixture := mixture.with_terms((), lines))
        if run.model.rejection_sigmas and run.data.weights != "equal" and (factors := weights.first_guess(trail)):
            trail = spectra(mixture := mixture.with_terms((), factors))
        generic = first_prior(segment, timetable.light, variance)
        solved = rest_spectrum.first_guess(trail, mixture, choices, generic, run.model.smoothing == "auto")
        mixture = replace(
            mixture,
            stars=generic.of([0] * timetable.stars),
            generic=generic,
            terms=(*solved, *mixture.terms, *eclipses),
        )
        mixtures.append(mixture.as_set(run.model))
    return Hypothesis(Point({}, 0 * timetable.light[:, : timetable.stars], timetable.light), tuple(mixtures), drift)


def refit(evaluator: Evaluator, hypothesis: Hypothesis, may_drift: bool = True) -> tuple[Hypothesis, Score, bool]:
    """Also returns its score under the priors that it had, and whether the terms changed enough to move the orbit."""
    mixtures, scores, equations, eventful = [], [], [], False
    for fit in evaluator.fits(hypothesis):
        fit, modes, changed = _refitted_in_turn(fit)
        scores.append(fit.score)
        equations.append(epoch_equations(fit, modes.noise_scale))
        mixtures.append(_with_hyperparameters(fit, modes))
        eventful |= changed
        del fit, modes
    hints = Hints(np.sum(equations, axis=0))
    refitted = replace(hypothesis, mixtures=tuple(mixtures), hints=hints)
    if may_drift and (shifted := rest_spectrum.with_shared_drift(refitted)) is not refitted:
        return *refit(evaluator, shifted, may_drift=False)[:2], True  # the terms were fitted to displaced spectra
    return refitted, Score.joined(scores), eventful


def _refitted_in_turn(fit: RangeFit) -> tuple[RangeFit, Modes, bool]:
    """Each form in turn, until none changes. A change that makes the score worse is undone, and not made again."""
    forms, first, modes, tries_observer = list(_FORMS), fit.serial, None, True
    seen: dict[object, int] = {}  # the solve whose spectra each form has last been fitted to
    for form in (form for form in _FORMS * _MOST_SWEEPS if form in forms and seen.get(form) != fit.serial):
        if form is rest_spectrum and tries_observer:
            modes = _modes(fit), fit.serial
            fit, tries_observer = _with_needed_spectra(fit, modes[0])
        margin, (mixture, gain) = fit.score.margin, form.refitted(fit)
        seen[form] = fit.serial
        is_small = gain < max(margin, _NOTICEABLE * fit.x.shape[1])
        if is_small and mixture.solved == fit.mixture.solved and (abs(gain) < margin or fit.better(mixture)[1] > 0):
            fit = fit.held(mixture)
        elif gain > margin and not (is_small and mixture.solved != fit.mixture.solved):
            score, trial = fit.score, fit.solved(mixture)
            if trial.score.replaces(score, claims_more=False):
                fit = trial
            if trial.score.gain_over(score) < (margin if form is variation else -margin):
                forms.remove(form)
            del trial
    # Narrow lines down-weight their pixels, so only a solve without them shows whether the stars explain those pixels.
    for term in (term for term in fit.mixture.of(narrow_lines.NarrowLines) if np.abs(term.profile).max() < 1):
        if (trial := fit.solved(fit.mixture.without(term))).score.replaces(fit.score, claims_more=False):
            fit = trial
    return fit, modes[0] if modes and modes[1] == fit.serial else _modes(fit), fit.serial != first


def _with_candidates(fit: RangeFit) -> list[RestSpectrum]:
    """The solved terms, and one more in each frame that lacks it."""
    solved, segment = fit.mixture.of(RestSpectrum), fit.problem.segment
    lacking = [frame for frame in (OBSERVER, BARYCENTRE) if frame not in {term.frame for term in solved}]
    lacking = lacking if not fit.evaluator.run.model.is_plain else []
    return [*solved, *(RestSpectrum.unknown(frame, segment, fit.mixture.generic) for frame in lacking)]


def _modes(fit: RangeFit) -> Modes:
    problem, mixture = fit.problem, fit.mixture.with_terms(RestSpectrum, _with_candidates(fit))
    wider = fit.evaluator.problem(fit.index, fit.point, mixture)
    x = np.zeros(wider.shape)
    for component, row in enumerate(fit.x):
        x[component] = np.interp(wider.rest_pixels(component), problem.rest_pixels(component), row, 0, 0)
    correction = continuum.continuum_of(mixture)
    absent = undetected(mixture.detection[None]) if mixture.detection.size else []
    curves = correction.curves(problem.segment.pixels, problem.segment.blocks) if correction else None
    return Modes(wider, x, mixture.generic_prior, len(fit.x), absent, curves)


def _with_needed_spectra(fit: RangeFit, modes: Modes) -> tuple[RangeFit, bool]:
    """Drop an undetected spectrum at rest, or add a detected one in the observer's frame; and say whether to call
    again. One in the barycentre would move the orbit, so that is left to a proposal."""
    mixture, known, terms = fit.mixture, len(fit.x), _with_candidates(fit)
    stars, work = known - len(mixture.solved), fit.work
    choices, others = Choices.of(fit.evaluator.run, work.timetable), list(range(known))
    for component, term in enumerate(terms, stars):
        if component < known:
            if not term.declared and term.confined and modes.detection(component, others) < LEAST_DETECTION:
                return fit.solved(mixture.without(term)), False
        elif term.frame == OBSERVER and OBSERVER in choices.frames(term.form):
            if frames_differ(work.timetable, work.segment):
                others = list(range(stars + len(terms)))
                own, alone = modes.detection(component, others), modes.detection(component, range(known))
                # It would stand in for light at rest in the barycentre, which is still to have its trial.
                if MARGIN < own < alone / 2 and others[-1] > component and own < modes.detection(others[-1], others):
                    continue
            elif (
                BARYCENTRE in {t.frame for t in mixture.solved}
                or mixture.of(variation.Variation)
                or not choices.expects(OBSERVER, work.segment.wavelength, -1).any()
            ):
                continue
            if modes.detection(component, others) > MARGIN:
                prior = modes.best_prior([*range(known), component]).of([known])
                trial = fit.solved(mixture.with_terms((), [replace(term, prior=prior)]))
                return (trial, True) if trial.score.replaces(fit.score, claims_more=True) else (fit, False)
    return fit, True


def _with_hyperparameters(fit: RangeFit, modes: Modes) -> Mixture:
    model, mixture, known, pixels = fit.evaluator.run.model, fit.mixture, len(fit.x), fit.problem.segment.pixels
    chosen = modes.best_prior(range(known)) if model.smoothing == "auto" or mixture.solved else mixture.prior
    detection, correction = modes.star_detections(model.stars, known), continuum.continuum_of(mixture)
    if correction and correction.ripples.size and (shown := np.flatnonzero(detection > LEAST_DETECTION)).size:
        chosen = modes.with_broad_lines(chosen, shown)
    # A prior describes the whole range, and a confined term's lines crowd into a part of it.
    shares: Array = np.array([1.0] * model.stars + [min(t.pixels.size / pixels, 1.0) or 1.0 for t in mixture.solved])
    distant = [index for index, term in enumerate(_with_candidates(fit), model.stars) if not term.confined]
    chi2, used, _ = fit.sums
    white = chi2.sum() / max(used @ ((1 - fit.leverage[0]) * (1 - fit.work.spent)), 1) + 1e-30
    return replace(
        mixture.as_set(model, chosen.scaled(shares)),
        noise_scale=modes.noise_scale,
        redness=max(modes.noise_scale / white, 1.0),
        hints_variation=variation.is_hinted(fit),
        line_widths=modes.line_widths[: model.stars],
        detection=detection,
        hint=modes.detection(distant[-1], range(known)) if distant else 0.0,
    )


def epoch_equations(fit: RangeFit, noise_scale: float) -> Array:
    """One range's share of `Hints.equations`, in km/s and in units of the noise."""
    stars, correction = fit.point.velocities.shape[1], continuum.continuum_of(fit.mixture)
    lines = correction.unmatched(fit.x[:stars]) if correction else None
    terms = epoch_terms(fit.problem, fit.x, motion_basis(fit.problem, fit.x, stars, stars, lines))
    units = np.repeat([1 / SPEED_OF_LIGHT, 1.0], stars)
    return units[:, None] * np.concatenate([terms.pull[..., None], terms.curvature * units], axis=2) / noise_scale
