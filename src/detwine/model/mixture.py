"""What the light of one range is made of, and the linear problem that follows."""

from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.segment import Segment
from detwine.model.kinds import KINDS
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.model.shifts import ShiftOperator
from detwine.model.term import Term
from detwine.prepare.timetable import Timetable

_CONFINING = 100.0  # the damping where a term has no lines, over the weight of the data there
_LEAST_SMEAR = 0.05  # pixels rms


@dataclass(frozen=True)
class Mixture:
    """The problem's components are the stars, then the solved terms; a term of given strengths is the first."""

    stars: Prior
    terms: tuple[Term, ...] = ()

    @property
    def solved(self) -> list[Term]:
        return [term for term in self.terms if term.prior]

    @property
    def prior(self) -> Prior:
        return Prior.joined([self.stars, *(term.prior for term in self.terms if term.prior)])

    def with_prior(self, prior: Prior) -> "Mixture":
        stars = self.stars.damping.size
        places = iter(range(stars, prior.damping.size))
        terms = (replace(term, prior=prior.of([next(places)])) if term.prior else term for term in self.terms)
        return Mixture(prior.of(range(stars)), tuple(terms))

    def problem(
        self,
        segment: Segment,
        timetable: Timetable,
        velocities: Array,
        light: Array,
        interpolation: str,
        smear: Array | None = None,
    ) -> Problem:
        """`smear` is in km/s, [epoch, star, moment of the exposure]."""
        stars, solved, prior = timetable.stars, self.solved, self.prior
        velocities = np.column_stack([velocities, *(term.velocities(timetable) for term in solved)])
        light = np.column_stack([light[:, :stars], *(light[:, stars] if t.given else t.strengths for t in solved)])
        if smear is not None:
            smear = np.pad(smear / SPEED_OF_LIGHT / segment.step, ((0, 0), (0, len(solved)), (0, 0)))
            smear = smear if smear.std(axis=2).max() > _LEAST_SMEAR else None
        shifts = timetable.log_shifts(velocities) / segment.step
        problem = Problem(
            segment, ShiftOperator(shifts, light, segment.pixels, interpolation, prior.margin, smear), prior
        )
        return replace(problem, confinement=self._confinement(problem, stars))

    def _confinement(self, problem: Problem, stars: int) -> Array | None:
        confinement, segment = None, problem.segment
        for component, term in enumerate(self.solved, stars):
            if term.lines.pixels.size and KINDS[term.kind].confined:
                confinement = np.zeros(problem.shape) if confinement is None else confinement
                # A bootstrap solves pieces of the range that the term was found in.
                pixels = problem.rest_pixels(component) + round((segment.start - term.start) / segment.step)
                weight = segment.weight.mean(axis=1, dtype=float) @ problem.operator.light[:, component] ** 2
                confinement[component] = _CONFINING * weight * ~np.isin(pixels, term.lines.pixels, kind="table")
        return confinement
