"""What every proposal has in common."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.core.run import Run
from detwine.fitting.hypothesis import LEAST_DETECTION, Hypothesis
from detwine.fitting.kinds.nebula import NEBULA
from detwine.fitting.parameters import Point
from detwine.fitting.refinement import Refinement
from detwine.fitting.refit import first_guess
from detwine.fitting.start import Start
from detwine.fitting.terms.continuum import Continuum
from detwine.fitting.terms.eclipse import Eclipse
from detwine.fitting.terms.narrow_lines import NarrowLines
from detwine.fitting.terms.outliers import Outliers
from detwine.fitting.terms.rest_spectrum import RestSpectrum
from detwine.fitting.terms.shared_lines import SharedLines
from detwine.fitting.terms.variation import Variation
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.term import Term

_ERRORS_APART = 3.0  # of K: the likelihood's orbit and the motion's may differ by as much
_NEGLIGIBLE = 0.003  # of the strongest star's detection statistic
_APART = 0.08  # of the velocities' spread: a descent from either of two nearer orbits ends at the same


@dataclass(frozen=True)
class Candidate:
    hypothesis: Hypothesis | None = None
    run: Run | None = None  # if it needs other settings
    # The search that was made for it with spectra at rest in these frames, or the runner-up that it stands for.
    search: Start | None = None
    searched_with: list[str] = field(default_factory=list)
    runner_up: dict[str, Any] | None = None
    advice: Callable[[Hypothesis], Notice] | None = None  # if it cannot be adopted, since the run says otherwise


@dataclass(frozen=True)
class Proposal:
    key: str
    words: str
    make: Callable[[], Candidate]
    opposite: str = ""  # the words for what it replaces, unless it differs only in its orbit
    claims_more: bool = True
    needs: float = -np.inf  # the least gain in score at which it can win

    @property
    def is_freer(self) -> bool:
        return bool(self.opposite and self.claims_more)


def weak_stars(fit: Refinement) -> Array:
    """By star, whether it is too weak to have bent the terms or the others' orbit."""
    detection = fit.best.detection.sum(axis=0)
    return detection < _NEGLIGIBLE * detection.max()


def moves_strong_stars(fit: Refinement, point: Point) -> bool:
    weak = weak_stars(fit)
    return not weak.any() or is_apart(fit, point, np.flatnonzero(~weak).tolist(), may_trade=False)


def moved(fit: Refinement, point: Point) -> Hypothesis:
    """The starting hypothesis at another orbit. If that differs only in weak stars, the terms stay."""
    best, weak = fit.best, weak_stars(fit)
    if moves_strong_stars(fit, point):
        return afresh(fit, point)

    def neutral(index: int, mixture: Mixture) -> Mixture:
        stars = Prior.joined([mixture.generic if own else mixture.stars.of([star]) for star, own in enumerate(weak)])
        return replace(mixture, stars=stars, detection=np.maximum(mixture.detection, LEAST_DETECTION))

    return best.changed(neutral).at(point)


def afresh(fit: Refinement, point: Point) -> Hypothesis:
    """The starting hypothesis at another orbit: generic priors, and no term that may hold this orbit's misfit."""
    best, segments = fit.best, fit.evaluator.data.segments
    guess = first_guess(fit.evaluator, best.drift)

    def neutral(index: int, mixture: Mixture) -> Mixture:
        own = best.mixtures[index]
        own = own if own.may_vary else without_ripples(own)  # varying lines would take their place
        kept = [
            term for term in own.terms if isinstance(term, NarrowLines | SharedLines | Continuum | Outliers | Eclipse)
        ]
        solved = [term.forgotten(segments[index], mixture.generic) for term in best.mixtures[index].of(RestSpectrum)]
        mixture = replace(mixture, may_vary=own.may_vary, detection=np.maximum(own.detection, LEAST_DETECTION))
        return mixture.with_terms((RestSpectrum, NarrowLines, Eclipse), [*solved, *kept]).as_set(fit.run.model)

    return without_stand_ins(fit, replace(guess.changed(neutral), point=point))


def may_be_disc(fit: Refinement, form: type[NarrowLines] | type[Variation]) -> bool:
    """Whether a star hardly moves, and terms of this form lie mostly on emission lines, as with a Be star. Light at
    rest would fit about as well, but does not change as a disc does."""
    data, shares = fit.evaluator.data, np.zeros(2)
    for segment, mixture in zip(data.segments, fit.hypothesis.mixtures, strict=True) if fit.resting_stars else ():
        for term in mixture.of(NarrowLines) if form is NarrowLines else mixture.of(Variation):
            power = term.variance + (term.patterns**2).sum(axis=0) if isinstance(term, Variation) else term.variance
            shares += np.bincount(NEBULA.expected(segment.wavelength_at(term.pixels)), power, 2)
    return bool(shares[1] > shares[0])


def without_ripples(mixture: Mixture) -> Mixture:
    """The continuum's ripples absorb the slow part of any misfit."""
    return mixture.with_terms(Continuum, [replace(term, ripples=0 * term.ripples) for term in mixture.of(Continuum)])


def with_flaws_of(hypothesis: Hypothesis, other: Hypothesis) -> Hypothesis:
    """With the other's nuisance terms: all but eclipses, newly varying lines, and unconfined or given spectra."""

    def is_nuisance(term: Term) -> bool:
        is_new = isinstance(term, Eclipse) or (isinstance(term, Variation) and not hypothesis.may_vary)
        return not is_new and getattr(term, "confined", True) and not getattr(term, "given", False)

    def changed(index: int, mixture: Mixture) -> Mixture:
        theirs = filter(is_nuisance, other.mixtures[index].terms)
        return mixture.without(*filter(is_nuisance, mixture.terms)).with_terms((), theirs)

    return replace(hypothesis.changed(changed), drift=hypothesis.drift if other.fits_drift else other.drift)


def without_stand_ins(fit: Refinement, hypothesis: Hypothesis) -> Hypothesis:
    """Undo light fractions and drifts that earlier trials freed: they may have mimicked what is now proposed."""
    light = fit.state.start.light if fit.hypothesis.fits_light and fit.state.start else hypothesis.point.light
    drift = hypothesis.drift * (not fit.hypothesis.fits_drift)
    return replace(
        hypothesis, point=replace(hypothesis.point, light=light), fits_light=False, fits_drift=False, drift=drift
    )


def is_apart(fit: Refinement, point: Point, stars: list[int] | None = None, may_trade: bool = True) -> bool:
    """Whether these stars, or else those that show, move otherwise than at the best point, whichever is called A."""
    best, step = fit.best.point.velocities, fit.evaluator.data.segments[0].step_kms
    stars = stars or [star for star in range(best.shape[1]) if star not in fit.hypothesis.absent] or [0]
    ways = [point.velocities] + [point.velocities[:, ::-1]] * (may_trade and best.shape[1] == 2)
    errors = np.array([fit.amplitude_errors.get(name, 0.0) for name in fit.parameters.amplitude_names])
    spread = best.std(axis=0)  # a K that is not determined at all may still go with well-known velocities
    least = np.maximum(np.clip(_ERRORS_APART * errors, _APART * spread, _ERRORS_APART * _APART * spread), step)[stars]
    return all(((own - best)[:, stars].std(axis=0) > least).any() for own in ways)
