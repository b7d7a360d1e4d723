"""What the light of one range is made of, and the linear problem that follows."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.segment import Segment
from detwine.core.settings import ModelSettings
from detwine.model.guess import Guess
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.model.shifts import ShiftOperator
from detwine.model.term import OBSERVER, Component, Term
from detwine.prepare.timetable import Timetable

Form = TypeVar("Form", bound=Term)

_PARTS: dict[str, Any] = {"stars": Prior, "generic": Prior, "guess": Guess}
_CONFINING = 100.0  # the damping where a term has no lines, over the weight of the data there
_LEAST_SMEAR = 0.05  # pixels rms; less would only widen the band


@dataclass(frozen=True, eq=False)
class Mixture:
    """The problem's components are the stars, then the solved terms; a term of given strengths is the first."""

    stars: Prior
    # The default prior of one component, estimated from the composite spectra alone.
    generic: Prior
    terms: tuple[Term, ...] = ()
    # The variance of the weighted residuals at the lines' frequencies, and its ratio to their overall variance.
    noise_scale: float = 1.0
    redness: float = 1.0
    # The detection statistic of each star, and that of a further spectrum at rest in the barycentre.
    detection: Array = field(default_factory=lambda: np.zeros(0))
    hint: float = 0.0
    line_widths: Array = field(default_factory=lambda: np.zeros(0))  # km/s, by star
    # Whether the stars' lines may change between epochs, and whether the residuals look as if they did.
    may_vary: bool = False
    hints_variation: bool = False
    guess: Guess | None = None  # only where solves iterate

    def of(self, form: type[Form]) -> list[Form]:
        return [term for term in self.terms if isinstance(term, form)]

    def with_terms(self, form: type[Term] | tuple[type[Term], ...], terms: Iterable[Term] = ()) -> "Mixture":
        """Replace all terms of that form by these. With `form` = (), they are only added."""
        return replace(self, terms=(*(term for term in self.terms if not isinstance(term, form)), *terms))

    def without(self, *terms: Term) -> "Mixture":
        return replace(self, terms=tuple(term for term in self.terms if term not in terms))

    def to_tree(self) -> dict[str, Any]:
        terms = {str(index): term.to_tree() for index, term in enumerate(self.terms)}
        parts = {name: dict(vars(part)) for name in _PARTS if (part := getattr(self, name))}
        return {name: value for name, value in vars(self).items() if name not in _PARTS} | parts | {"terms": terms}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Mixture":
        terms = tuple(Term.from_tree(tree["terms"][str(index)]) for index in range(len(tree["terms"])))
        parts = {name: kind(**tree[name]) for name, kind in _PARTS.items() if name in tree}
        return cls(**{**tree, **parts, "terms": terms})

    @property
    def solved(self) -> list[Component]:
        return self.of(Component)

    @property
    def prior(self) -> Prior:
        return Prior.joined([self.stars, *(term.prior for term in self.solved)])

    @property
    def generic_prior(self) -> Prior:
        return self.generic.of([0] * self.prior.damping.size)

    def with_prior(self, prior: Prior) -> "Mixture":
        stars = self.stars.damping.size
        solved = [replace(term, prior=prior.of([index])) for index, term in enumerate(self.solved, stars)]
        return replace(self.with_terms(Component, solved) if solved else self, stars=prior.of(range(stars)))

    def as_set(self, model: ModelSettings, chosen: Prior | None = None) -> "Mixture":
        """Apply the run's smoothing and damping, and `chosen` for "auto". A given smoothing makes auto damping 0."""
        chosen = chosen or self.generic_prior
        smoothing, damping = chosen.smoothing.copy(), chosen.damping.copy()
        declared = slice(model.stars + any(term.given for term in self.solved))
        if not isinstance(model.smoothing, str):
            smoothing[declared], damping[declared] = model.smoothing, 0.0
        if not isinstance(model.damping, str):
            damping[declared] = model.damping[: declared.stop]
        return self.with_prior(Prior(smoothing, damping))

    def problem(
        self,
        segment: Segment,
        timetable: Timetable,
        velocities: Array,
        light: Array,
        interpolation: str,
        smear: Array | None = None,
        shares: Array | None = None,
    ) -> Problem:
        """`smear` is in km/s, [epoch, star, moment of the exposure]. The moments count alike, or by `shares`."""
        stars, solved, prior = timetable.stars, self.solved, self.prior
        velocities = np.column_stack([velocities, *(term.velocities(timetable) for term in solved)])
        light = np.column_stack([light[:, :stars], *(light[:, stars] if t.given else t.mean_strengths for t in solved)])
        if smear is not None:
            smear = np.pad(smear / SPEED_OF_LIGHT / segment.step, ((0, 0), (0, len(solved)), (0, 0)))
            smear = smear if smear.std(axis=2).max() > _LEAST_SMEAR else None
        if shares is not None:
            shares = np.pad(shares, ((0, 0), (0, len(solved)), (0, 0)), constant_values=1 / shares.shape[2])
        shifts = timetable.log_shifts(velocities) / segment.step
        problem = Problem(
            segment, ShiftOperator(shifts, light, segment.pixels, interpolation, prior.margin, smear, shares), prior
        )
        guess = self.guess and self.guess.of(self._codes)
        return replace(problem, confinement=self._confinement(problem, stars), guess=guess)

    @property
    def _codes(self) -> list[int]:
        """What tells the components apart when terms come and go: a star's place, and a term's frame."""
        return [*range(self.stars.damping.size), *(-1 - (term.frame == OBSERVER) for term in self.solved)]

    def guessing(self, problem: Problem, x: Array) -> "Mixture":
        """Later solves are to start from this solution."""
        guess = Guess(problem.segment.step, np.array(self._codes), problem.starts, x.astype(np.float32))
        return replace(self, guess=guess)

    def _confinement(self, problem: Problem, stars: int) -> Array | None:
        confinement, segment = None, problem.segment
        for component, term in enumerate(self.solved, stars):
            if term.confined and term.pixels.size < segment.pixels:
                confinement = np.zeros(problem.shape) if confinement is None else confinement
                # A bootstrap solves pieces of the range that the term was found in.
                pixels = problem.rest_pixels(component) + round((segment.start - term.start) / segment.step)
                weight = segment.weight.mean(axis=1, dtype=float) @ problem.operator.light[:, component] ** 2
                # Until its lines are known, it is only kept from trading slow waves with the stars. That is done
                # more gently for emission, which can be as broad as the stars' motion.
                strength = _CONFINING ** (1 if term.pixels.size else -1 if term.multiplies else -2)
                confinement[component] = strength * weight * ~np.isin(pixels, term.pixels)
        return confinement
