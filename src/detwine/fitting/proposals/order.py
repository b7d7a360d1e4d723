"""All proposals, in the order in which they are tried: what claims least comes first."""

from collections.abc import Iterator
from dataclasses import replace

from detwine.fitting.hypothesis import faint
from detwine.fitting.proposals.eclipses import eclipses
from detwine.fitting.proposals.inputs import wrong_inputs
from detwine.fitting.proposals.orbits import restart, runners_up
from detwine.fitting.proposals.proposal import Candidate, Proposal, may_be_disc, without_ripples, without_stand_ins
from detwine.fitting.proposals.rest_light import may_add_spectrum, multiplying_light, rest_light, searched_with_spectrum
from detwine.fitting.proposals.weak_star import light_for_star, no_resting_star, weak_star
from detwine.fitting.refinement import Refinement
from detwine.fitting.terms.eclipse import Eclipse
from detwine.fitting.terms.narrow_lines import NarrowLines


def new_searches(fit: Refinement) -> Iterator[Proposal]:
    """The proposals that are tried as soon as the terms are known."""
    if "orbit" in fit.vary:
        yield from eclipses(fit)
        yield from restart(fit)
        yield from wrong_inputs(fit)
        yield from no_resting_star(fit)
        if may_be_disc(fit, NarrowLines):  # the narrow lines may be the peaks of a disc's emission
            yield from varying_lines(fit, is_hinted=True)
        if (fit.resting_stars or fit.hypothesis.absent) and may_add_spectrum(fit):
            yield searched_with_spectrum(fit)


def proposals(fit: Refinement) -> Iterator[Proposal]:
    if "orbit" in fit.vary:
        yield from new_searches(fit)
        if fit.resting_stars:  # before light at rest, which could mimic a resting star's varying lines
            yield from varying_lines(fit)
        for source in (runners_up, weak_star, light_for_star):
            yield from source(fit)
    yield from rest_light(fit)
    yield from multiplying_light(fit)
    yield from varying_lines(fit)
    yield from changing_light(fit)


def changing_light(fit: Refinement) -> Iterator[Proposal]:
    """As with ellipsoidal stars, or an eclipse that the run does not declare."""
    best = fit.best
    is_open = fit.follows_motion and fit.state.method == "gauss-newton" and "light" not in fit.vary
    if (
        is_open
        and not best.of(Eclipse)
        and fit.run.model.stars > 1
        and not faint(best.detection.sum(axis=0), len(best.drift))
        and best.hints.light_changes(best.point.light, best.point.velocities)
    ):
        candidate = Candidate(replace(without_stand_ins(fit, best), fits_light=True))
        yield Proposal(
            "light", "light that changes between epochs", lambda: candidate, "steady light", not best.fits_drift
        )


def varying_lines(fit: Refinement, is_hinted: bool = False) -> Iterator[Proposal]:
    """Late, since lines that are free to change can mimic any slow motion, and hide a wrong orbit."""
    if (is_hinted and not fit.hypothesis.may_vary) or any(own.hints_variation for own in fit.hypothesis.mixtures):
        # Narrow lines, and ripples if a star rests, may have absorbed the variation. The refit finds true ones again.
        steady = without_stand_ins(fit, fit.best).changed(lambda _, own: own.with_terms(NarrowLines))
        if fit.resting_stars:
            steady = steady.changed(lambda _, own: without_ripples(own))
        candidate = Candidate(steady.changed(lambda _, own: replace(own, may_vary=True)))
        yield Proposal("variation", "lines that vary", lambda: candidate, "steady lines")
