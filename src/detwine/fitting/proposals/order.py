"""All proposals, in the order in which they are tried: what claims least comes first."""

from collections.abc import Iterator
from dataclasses import replace

from detwine.fitting.proposals.orbits import restart, runners_up
from detwine.fitting.proposals.proposal import Candidate, Proposal
from detwine.fitting.proposals.rest_light import rest_light
from detwine.fitting.proposals.weak_star import weak_star
from detwine.fitting.refinement import Refinement


def proposals(fit: Refinement) -> Iterator[Proposal]:
    if fit.run.model.is_plain:
        return
    if "orbit" in fit.vary:
        for source in (restart, runners_up, weak_star):
            yield from source(fit)
    yield from rest_light(fit)
    yield from changing_light(fit)


def changing_light(fit: Refinement) -> Iterator[Proposal]:
    """As with ellipsoidal stars, or an eclipse that the run does not declare."""
    best = fit.best
    is_open = fit.follows_motion and fit.state.method == "gauss-newton" and "light" not in fit.vary
    if (
        is_open
        and fit.run.model.stars > 1
        and not best.absent
        and best.hints.light_changes(best.point.light, best.point.velocities)
    ):
        candidate = Candidate(replace(best, fits_light=True))
        yield Proposal("light", "light that changes between epochs", lambda: candidate, "steady light")
