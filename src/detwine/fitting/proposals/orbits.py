"""Other minima: the searches' runners-up, and a new search that knows the terms."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting.hypothesis import MARGIN, Hypothesis
from detwine.fitting.parameters import Point
from detwine.fitting.proposals.proposal import Candidate, Proposal, afresh, is_apart, moved
from detwine.fitting.refinement import Refinement
from detwine.fitting.start import searched_start
from detwine.fitting.terms.weights import BAD, epoch_weights

_WORTH_A_TRIAL = 8 * MARGIN  # the search's model is rougher, so its chi-square is off by more than the score's
_RUNNER_UP, _MOST_RUNNERS_UP = "runner-up", 2
_ECCENTRIC = 0.6  # few known orbits are more so


def runners_up(fit: Refinement) -> Iterator[Proposal]:
    def make(point: Point, rival: dict[str, Any]) -> Candidate:
        return Candidate(moved(fit, point), runner_up=rival)

    best, made = fit.best.point, sum(key.startswith(_RUNNER_UP) for key, _ in fit.state.proposed)
    for rival in (rival for rival in fit.state.rivals if rival["delta_chi2"] < _WORTH_A_TRIAL):
        point = best.on_orbit(best.elements | rival["orbit"], fit.evaluator.data.timetable)
        if is_apart(fit, point):
            key = f"{_RUNNER_UP} {min(made, _MOST_RUNNERS_UP - 1)}"
            yield Proposal(key, "a runner-up of the search", partial(make, point, rival))


def excess_variance(fit: Refinement) -> float:
    """The variance of the residuals over that of the noise."""
    noise = np.median(fit.evaluator.variance, axis=1) if fit.run.data.weights == "equal" else 1
    return float(np.median(fit.hypothesis.noise_scales / noise))


def fits_badly(fit: Refinement) -> bool:
    """Whether there is a misfit, or a term that may have taken one up."""
    hypothesis, state, variance = fit.hypothesis, fit.state, fit.evaluator.variance
    lowest = min(epoch_weights(mixture, variance.shape[1]).min() for mixture in hypothesis.mixtures)
    disagrees = bool(state.agreement and state.agreement.disagrees.any()) or (
        state.scatter is not None and (state.scatter > 1).any()
    )
    misfit = excess_variance(fit) > np.sqrt(BAD) or lowest < 1 / BAD
    return bool(misfit or disagrees or any(own.hints_variation for own in hypothesis.mixtures) or state.strayed)


def restart(fit: Refinement) -> Iterator[Proposal]:
    state, hypothesis = fit.state, fit.hypothesis
    knows_more = bool(hypothesis.frames - set(state.searched_with))
    lacks_star = bool(hypothesis.absent or fit.resting_stars) and not state.search
    if knows_more or (not state.adoptions and (lacks_star or fits_badly(fit))):
        yield Proposal("search", "the orbit of a new search", lambda: searched(fit, afresh(fit, fit.best.point)))
    # On a very eccentric orbit the stars stand still in most epochs, which suits any flaw at rest.
    if fit.best.point.elements["e"] > _ECCENTRIC and fit.run.orbit.e is None:
        rounder, words = fit.run.replace(orbit={"e": [0, _ECCENTRIC]}), "the best of the rounder orbits"
        yield Proposal("rounder", words, lambda: searched(fit, afresh(fit, fit.best.point), rounder))


def searched(fit: Refinement, hypothesis: Hypothesis, run: Run | None = None) -> Candidate:
    """The hypothesis at the orbit that a search finds with its terms, unless that is the best point."""
    point, data = hypothesis.point, fit.evaluator.data
    fit.evaluator.apply(hypothesis)
    try:
        known = None if run else point.elements
        start = searched_start(run or fit.run, data, hypothesis.mixtures, {}, lambda: fit.tick(False), known)
    except InputError:  # not every run that can be fitted can be searched
        return Candidate()
    point = point.on_orbit(start.point.elements, data.timetable)
    is_new = is_apart(fit, point, list(range(data.timetable.stars)) if not fit.state.search else None)
    return Candidate(hypothesis.at(point) if is_new else None, search=start, searched_with=sorted(hypothesis.frames))
