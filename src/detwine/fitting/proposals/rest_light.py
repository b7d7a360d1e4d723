"""A further spectrum at rest in the barycentre. Without it the stars absorb much of its light and their K come out too
small, so it has to be judged with the orbit refitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detwine.fitting.hypothesis import MARGIN, Hypothesis
from detwine.fitting.kinds.choices import Choices
from detwine.fitting.proposals.orbits import fits_badly, searched
from detwine.fitting.proposals.proposal import Candidate, Proposal, afresh, may_be_disc, without_stand_ins
from detwine.fitting.refinement import Refinement
from detwine.fitting.terms.rest_spectrum import RestSpectrum
from detwine.fitting.terms.variation import Variation
from detwine.model.mixture import Mixture
from detwine.model.term import BARYCENTRE, OBSERVER, frames_differ

KEY = "rest"
_HINT = 8.0  # mean detection at the stars' own orbit; without such light it is rarely over 2
_WORDS = "a further spectrum at rest"
_WITHOUT = f"a model without {_WORDS}"


def may_add_spectrum(fit: Refinement) -> bool:
    allowed = Choices.of(fit.run, fit.evaluator.data.timetable).frames(RestSpectrum.form)
    return BARYCENTRE in allowed and not (fit.hypothesis.has_distant_star or may_be_disc(fit, Variation))


def with_spectrum(fit: Refinement, hypothesis: Hypothesis) -> Hypothesis:
    """Add the spectrum. It replaces any that it could not be told from, and varying lines, which may be its misfit."""
    data = fit.evaluator.data

    def added(index: int, mixture: Mixture) -> Mixture:
        segment, solved = data.segments[index], mixture.of(RestSpectrum)
        alike = [term for term in solved if term.frame == BARYCENTRE or not frames_differ(data.timetable, segment)]
        if any(term.declared for term in alike):
            return mixture
        trial = RestSpectrum.unknown(BARYCENTRE, segment, mixture.generic)
        measured = [term for term in mixture.of(Variation) if term.patterns.size]
        mixture = replace(mixture, may_vary=len(mixture.of(Variation)) > len(measured))
        return mixture.without(*alike, *measured).with_terms((), [trial]).as_set(fit.run.model)

    return hypothesis.changed(added)


def _could_hide(best: Hypothesis) -> bool:
    """A star that moves by less than its lines' full width takes up light at rest without leaving a hint."""
    widths = np.min([mixture.line_widths for mixture in best.mixtures], axis=0)
    return bool(np.delete(best.point.velocities.std(axis=0) < 2 * widths, best.absent).any())


def rest_light(fit: Refinement) -> Iterator[Proposal]:
    best, is_alike = fit.best, _frame_is_ambiguous(fit)
    is_hinted = sum(own.hint for own in best.mixtures) > _HINT * len(best.mixtures) * fit.score().margin / MARGIN
    if not may_add_spectrum(fit):
        return
    is_restless = any(own.hints_variation for own in best.mixtures)  # such light makes lines seem to vary
    if is_alike or is_hinted or is_restless or ("orbit" in fit.vary and _could_hide(best)):
        yield Proposal(
            KEY, _WORDS, lambda: Candidate(with_spectrum(fit, without_stand_ins(fit, best))), _WITHOUT, not is_alike
        )
    # A star whose K such light has pulled down also absorbs the hint, but then the fit is poor.
    if "orbit" in fit.vary and not is_alike and (is_hinted or (fits_badly(fit) and not best.may_vary)):
        yield searched_with_spectrum(fit)


def multiplying_light(fit: Refinement) -> Iterator[Proposal]:
    """Where the frames are alike, a spectrum at rest that leaves a misfit in the stars' lines may multiply them."""
    best, data = fit.best, fit.evaluator.data
    is_open = OBSERVER in Choices.of(fit.run, data.timetable).frames(RestSpectrum.form) and _frame_is_ambiguous(fit)
    if is_open and best.has_distant_star and any(own.hints_variation for own in best.mixtures):

        def changed(index: int, mixture: Mixture) -> Mixture:
            return mixture.with_terms(
                RestSpectrum, [RestSpectrum.unknown(OBSERVER, data.segments[index], mixture.generic)]
            )

        yield Proposal(
            "multiplying",
            "a spectrum at rest that multiplies",
            lambda: Candidate(best.changed(changed)),
            "one that adds",
        )


def _frame_is_ambiguous(fit: Refinement) -> bool:
    """Whether there is a spectrum at rest whose frame neither the run nor the Earth's motion tells."""
    data = fit.evaluator.data
    differ = any(frames_differ(data.timetable, segment) for segment in data.segments)
    return bool(fit.hypothesis.frames) and not (differ or Choices.of(fit.run, data.timetable).declared)


def searched_with_spectrum(fit: Refinement) -> Proposal:
    words = f"{_WORDS}, with the orbit searched anew"
    return Proposal(
        f"{KEY} searched", words, lambda: searched(fit, with_spectrum(fit, afresh(fit, fit.best.point))), _WITHOUT
    )
