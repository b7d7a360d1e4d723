"""What a tuning chose, in a form that a checkpoint can hold."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.fitting.tuning.continuum import Continuum
from detwine.fitting.tuning.evidence import LEAST_SUPPORT
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.term import Term
from detwine.model.variation import Variation


def _rows(columns: int) -> Any:
    return field(default_factory=lambda: np.empty((0, columns), dtype=int))


@dataclass(frozen=True, kw_only=True)
class RangeTuning:
    mixture: Mixture
    # Of one component, from the composite spectra alone. It serves wherever nothing better is known.
    generic: Prior
    # By epoch: factors on the weights for lines that the model lacks, and for the noise as measured; and the
    # factors on the variance that the residuals should then have.
    trust: Array
    weight_factors: Array
    variance_factors: Array
    masked: Array = _rows(2)  # first and last pixel of stretches; only checkpoints of format 1 have any
    rejected: Array = _rows(2)  # epoch and sample
    continuum: Continuum | None = None
    variations: tuple[Variation, ...] = ()
    along: Array = field(default_factory=lambda: np.ones(0))  # by knot, factors on all epochs' weights
    support: Array = field(default_factory=lambda: np.ones(0))  # by star: twice the log likelihood ratio for it
    noise_scale: float = 1.0

    @classmethod
    def untouched(cls, mixture: Mixture, generic: Prior, trust: Array) -> "RangeTuning":
        ones = np.ones(trust.size)
        return cls(mixture=mixture, generic=generic, trust=trust, weight_factors=ones, variance_factors=ones)

    @property
    def changes_data(self) -> bool:
        factors = np.concatenate([self.trust, self.weight_factors, self.variance_factors, self.along])
        lines = self.variations or any(term.lines.pixels.size for term in self.mixture.terms)
        return bool(lines or self.continuum or self.masked.size or self.rejected.size or (factors != 1).any())

    def generic_for(self, components: int) -> Prior:
        return self.generic.of([0] * components)

    def with_terms(self, terms: list[Term]) -> "RangeTuning":
        return replace(self, mixture=Mixture(self.mixture.stars, tuple(terms)))

    def without_excuses(self, segment: Segment) -> "RangeTuning":
        """For judging other motions. Variations, bad epochs and moonlight may all be the misfit of this one, and
        tellurics that were measured at it hold the stars' lines."""
        terms = [
            Term.unknown(term.kind, segment, term.prior, term.given) if term.multiplies else term
            for term in self.mixture.terms
            if term.prior or term.kind != "moonlight"
        ]
        return replace(self, variations=(), trust=np.ones(self.trust.size)).with_terms(terms)

    def to_tree(self) -> dict[str, Any]:
        tree = {name: value for name, value in vars(self).items() if name not in ("mixture", "continuum")}
        tree |= {"continuum": dict(vars(self.continuum))} if self.continuum else {}
        tree["variations"] = {str(index): dict(vars(own)) for index, own in enumerate(self.variations)}
        terms = {str(index): term.to_tree() for index, term in enumerate(self.mixture.terms)}
        return tree | {"generic": dict(vars(self.generic)), "stars": dict(vars(self.mixture.stars)), "terms": terms}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "RangeTuning":
        values = dict(tree)
        mixture = Mixture(Prior(**values.pop("stars")), tuple(map(Term.from_tree, _in_order(values.pop("terms")))))
        values |= {"mixture": mixture, "generic": Prior(**tree["generic"])}
        values["continuum"] = Continuum(**tree["continuum"]) if "continuum" in tree else None
        values["variations"] = tuple(Variation(**own) for own in _in_order(tree["variations"]))
        return cls(**values)


@dataclass(frozen=True)
class Tuning:
    ranges: list[RangeTuning]
    drift: Array  # km/s by epoch, of the wavelength scale
    light_changes: bool = False
    provisional: bool = False  # whether something waits to be looked at again, at a better orbit

    @property
    def mixtures(self) -> list[Mixture]:
        return [part.mixture for part in self.ranges]

    @property
    def support(self) -> Array:
        """[range, star]"""
        return np.array([part.support for part in self.ranges])

    @property
    def noise_scales(self) -> Array:
        return np.array([part.noise_scale for part in self.ranges])

    @property
    def kinds(self) -> set[str]:
        return {term.kind for part in self.ranges for term in part.mixture.terms}

    @property
    def solved_kinds(self) -> list[str]:
        return sorted({term.kind for part in self.ranges for term in part.mixture.solved})

    @property
    def variations(self) -> list[Variation]:
        return [variation for part in self.ranges for variation in part.variations]

    @property
    def varying_stars(self) -> set[int]:
        """Those whose lines all change shape."""
        return {variation.star for variation in self.variations if variation.everywhere}

    @property
    def has_third_star(self) -> bool:
        return "third_star" in self.kinds

    def to_tree(self) -> dict[str, Any]:
        return {
            "ranges": {str(index): part.to_tree() for index, part in enumerate(self.ranges)},
            "drift": self.drift,
            "light_changes": self.light_changes,
            "provisional": self.provisional,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Tuning":
        return cls(
            list(map(RangeTuning.from_tree, _in_order(tree["ranges"]))),
            tree["drift"],
            tree["light_changes"],
            tree["provisional"],
        )


def _in_order(numbered: dict[str, Any]) -> list[Any]:
    return [numbered[str(index)] for index in range(len(numbered))]


def needed_support(ranges: int) -> float:
    return LEAST_SUPPORT + 3 * (ranges - 1)  # each range's prior fits a little of the noise


def absent_stars(support: Array) -> list[int]:
    """The stars that the data do not support, from `support` as [range, star]."""
    return np.flatnonzero(support.sum(axis=0) < needed_support(len(support))).tolist()
