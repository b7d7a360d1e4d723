"""A complete model of the data, and the score by which any two are compared.

The score is -2 ln of the probability with which each spectrum is predicted from the others (docs/method.md, "One
score"). Unlike the marginal likelihood, it does not reward spectra for looking like their prior.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.hints import Hints
from detwine.fitting.parameters import Point
from detwine.model.mixture import Form, Mixture
from detwine.model.term import Component, Term

# With all that a proposal may adjust, noise gains up to about this. It is 5 standard deviations of one parameter.
MARGIN = 25.0
HOPELESS = 8.0  # a trial so many margins behind after its first refit is dropped; later refits have gained less
BEHIND = 5.0  # margins by which a true broad third star has been seen to lose, for all the freedom that it brings
APART = 9.0  # in chi-square: three errors
_MODEL_ERROR = 0.003  # of the lines' depth: how well splines through resampled pixels can represent them
LEAST_DETECTION = 20.0  # noise reaches it twice in a hundred, even with the semi-amplitude fitted to it
_STRONG_DETECTION = 10_000.0  # above it, a star's smoothed spectrum is all lines and no noise
_PER_RANGE = 3.0  # what the two hyperparameters of each further range gain from noise, and a little


def needed_detection(ranges: int) -> float:
    return LEAST_DETECTION + _PER_RANGE * (ranges - 1)


def undetected(detection: Array) -> list[int]:
    """The stars that the data do not show, from the detection statistic as [range, star]."""
    return np.flatnonzero(detection.sum(axis=0) < needed_detection(len(detection))).tolist()


def faint(detection: Array, epochs: int) -> list[int]:
    """The stars that single epochs do not show, from the detection statistic by star."""
    return np.flatnonzero(detection < LEAST_DETECTION * epochs).tolist()


@dataclass(frozen=True, eq=False)
class Hypothesis:
    point: Point
    mixtures: tuple[Mixture, ...]  # by range
    drift: Array  # km/s by epoch, of the wavelength scale
    fits_light: bool = False  # whether each epoch's light is fitted although the run does not ask for it
    fits_drift: bool = False  # whether the drift was measured from the stars, and so is as unsure as it is large
    hints: Hints = field(default_factory=Hints)

    def of(self, form: type[Form]) -> list[Form]:
        return [term for mixture in self.mixtures for term in mixture.of(form)]

    @property
    def detection(self) -> Array:
        """[range, star]"""
        return np.array([mixture.detection for mixture in self.mixtures])

    @property
    def absent(self) -> list[int]:
        """The stars that the data do not show; none before the first refit."""
        return undetected(self.detection)

    @property
    def is_strong(self) -> bool:
        """Whether all stars that show are so plain that the curvature predicts the gradient well."""
        return bool(np.delete(self.detection.sum(axis=0), self.absent).min(initial=np.inf) >= _STRONG_DETECTION)

    @property
    def noise_scales(self) -> Array:
        return np.array([mixture.noise_scale for mixture in self.mixtures])

    @property
    def may_vary(self) -> bool:
        return any(mixture.may_vary for mixture in self.mixtures)

    @property
    def frames(self) -> set[str]:
        """The frames in which a spectrum at rest is solved for."""
        return {term.frame for mixture in self.mixtures for term in mixture.solved}

    @property
    def has_distant_star(self) -> bool:
        """Whether there is a whole spectrum at rest beside the stars, against which they may drift."""
        return any(not term.confined and not term.given for term in self.of(Component))

    def loses_distant_star(self, to: "Hypothesis") -> bool:
        return self.has_distant_star and not to.has_distant_star

    def at(self, point: Point) -> "Hypothesis":
        return replace(self, point=point)

    def changed(self, change: Callable[[int, Mixture], Mixture]) -> "Hypothesis":
        return replace(self, mixtures=tuple(change(index, mixture) for index, mixture in enumerate(self.mixtures)))

    @property
    def description(self) -> str:
        forms = Counter(f"{term.form} {getattr(term, 'frame', '')}".strip() for term in self.of(Term))
        elements = [f"{name} {value:.4g}" for name, value in self.point.elements.items() if name in ("k_a", "k_b", "e")]
        terms = [f"{count} x {form}" for form, count in forms.items()] or ["no terms"]
        detection = self.detection.sum(axis=0).round().tolist()
        return f"{', '.join(elements + terms)}; noise scale {self.noise_scales.mean():.3g}; detection {detection}"

    def to_state(self) -> dict[str, Any]:
        mixtures = {str(index): mixture.to_tree() for index, mixture in enumerate(self.mixtures)}
        return vars(self) | {"point": self.point.to_state(), "mixtures": mixtures, "hints": dict(vars(self.hints))}

    @classmethod
    def from_state(cls, tree: dict[str, Any]) -> "Hypothesis":
        mixtures = tuple(Mixture.from_tree(tree["mixtures"][str(index)]) for index in range(len(tree["mixtures"])))
        point, hints = Point.from_state(tree["point"]), Hints(**tree["hints"])
        return cls(**{**tree, "point": point, "mixtures": mixtures, "hints": hints})


@dataclass(frozen=True)
class Score:
    """Each array has a value per range."""

    misfit: Array  # as if the noise were white
    complexity: Array
    redness: Array  # correlated noise leaves this many times fewer independent pixels than `misfit` supposes
    signal: Array  # the chi-square that the lines account for

    @classmethod
    def joined(cls, scores: list["Score"]) -> "Score":
        return cls(*(np.hstack([vars(score)[name] for score in scores]) for name in vars(scores[0])))

    def charged(self, parameters: int) -> "Score":
        """With the cost of so many parameters that all ranges share."""
        return replace(self, complexity=self.complexity + 2 * parameters / self.complexity.size)

    def gain_over(self, other: "Score") -> float:
        """Positive if this is better. A misfit looks like correlated noise, so the lower redness serves for both."""
        redness = np.minimum(self.redness, other.redness)
        return float(np.sum((other.misfit - self.misfit) / redness + other.complexity - self.complexity))

    def fits_as_well_as(self, other: "Score") -> bool:
        """Whatever its complexity costs."""
        return replace(self, complexity=other.complexity).replaces(other, claims_more=False)

    @property
    def margin(self) -> float:
        """The difference that decides. It grows with S/N, as the model's own flaws do."""
        return MARGIN + _MODEL_ERROR**2 * float(np.sum(self.signal / self.redness))

    def replaces(self, incumbent: "Score", claims_more: bool) -> bool:
        """The one rule of acceptance. What claims more must win by the margin, and all else must not lose by it."""
        return self.gain_over(incumbent) > (1 if claims_more else -1) * incumbent.margin


@dataclass(frozen=True)
class Trial:
    """A refined hypothesis other than the best, as the log, the checkpoint and the result keep it."""

    key: str
    words: str
    # In score, over the best. The best's later gains are subtracted only if they moved the orbit; others suit both.
    gain: float
    margin: float
    orbit: dict[str, float]  # without the semi-amplitude of a star that does not show
    errors: dict[str, float]  # of the pair's semi-amplitudes, from the noise alone
    is_freer: bool = False  # whether it has more freedom than the best had, and no more misfit
    resting: list[str] = field(default_factory=list)  # the semi-amplitudes of stars that hardly move
    displaced: bool = False  # whether it was the best until another orbit took its place

    def distance(self, elements: dict[str, float], names: Iterable[str]) -> float:
        """The largest chi-square of these semi-amplitudes. If the best were right, a freer trial would differ from it
        by no more than its own errors (Hausman 1978, Econometrica 46, 1251)."""
        known = [name for name in names if self.errors.get(name)]
        return max((((self.orbit[name] - elements[name]) / self.errors[name]) ** 2 for name in known), default=0.0)

    @property
    def description(self) -> str:
        amplitudes = "".join(f", {name} {self.orbit[name]:.2f} +- {error:.2f}" for name, error in self.errors.items())
        return f"{self.words}: gains {self.gain:.1f} in score (margin {self.margin:.1f}){amplitudes}"
