"""All that a fit must remember to go on exactly where it stopped, and its form in a checkpoint."""

import json
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Preview, Residuals
from detwine.core.spectrum import Spectrum
from detwine.fitting import refit  # noqa: F401  It imports every form of term that a checkpoint may hold.
from detwine.fitting.agreement import Agreement
from detwine.fitting.hypothesis import Hypothesis, Score, Trial
from detwine.fitting.parameters import Point
from detwine.optimisers.interface import Progress

_AS_JSON = ("assumptions", "naming", "rivals", "faint", "searched_with", "proposed", "tried", "advice", "untried")
_OF_MOTION = ("iterations", "optimiser", "first_value", "best_value", "best_vector")
_AS_LISTS = ("initial_values", "trials", "surface")


@dataclass
class FitState(Progress):
    """A fit goes in rounds. The first uses generic priors; each later one follows a refit of the terms."""

    method: str = "gauss-newton"
    stage: str = "search"
    seconds: float = 0.0
    # The format of the checkpoint that an earlier release wrote, until the fit goes on from it.
    inherited: int = 0

    search: dict[str, Array] = field(default_factory=dict)
    start: Point | None = None
    assumptions: list[str] = field(default_factory=list)
    # How the stars got their names, whether that was a toss-up, and whether free velocities may be mixed up.
    naming: list[str] = field(default_factory=list)
    toss_up: bool = False
    unordered: bool = False
    rivals: list[dict[str, Any]] = field(default_factory=list)  # the searches' runners-up that have had no trial
    searched_with: list[str] = field(default_factory=list)  # frames of the spectra at rest in the last search

    hypothesis: Hypothesis | None = None  # its point is where the round began
    refits: int = 0  # since the hypothesis was adopted
    eventful: bool = False  # whether the last refit changed the terms much
    refit_score: Score | None = None
    strayed: bool = False  # whether the motion's equations led to a worse score, and are no longer followed
    faint: list[int] = field(default_factory=list)  # stars too faint for free velocities, which are held
    free_level: bool = False  # whether the mean light fractions are fitted too
    tolerance: float = 0.0  # to which the last round converged
    best: Point | None = None
    # The conditional-score descent that ends a round. `by_motion`: the prior biases the likelihood, so skip that.
    motion: Progress = field(default_factory=Progress)
    by_motion: bool = False
    agreement: Agreement | None = None
    # Factors on the semi-amplitudes' variances: for noise taken as lines, and for epochs that disagree.
    widening: Array | None = None
    scatter: Array | None = None

    score: Score | None = None  # at the best point, once it has been needed
    adoptions: int = 0
    proposed: list[tuple[str, int]] = field(default_factory=list)  # each key, with the adoptions before it
    tried: list[Trial] = field(default_factory=list)
    advice: dict[str, str] = field(default_factory=dict)  # by warning code, how the run should be changed
    advised_gain: float = 0.0  # in score; another fault of the run must explain more
    untried: list[str] = field(default_factory=list)  # the proposals that had no room in the memory budget
    is_named: bool = False

    def begin_round(self, base: Point) -> None:
        self.best, self.hypothesis = base, self.hypothesis and self.hypothesis.at(base)
        self.stage, self.optimiser, self.trials, self.motion = "optimise", {}, [], Progress()
        self.agreement = self.widening = self.scatter = self.score = None
        self.first_value, self.best_value, self.best_vector, self.is_named = np.nan, np.inf, None, False

    def from_the_start(self) -> "FitState":
        """A new fit that keeps this one's starting point and initial simplex."""
        kept = ("method", "search", "start", "assumptions", "naming", "toss_up", "rivals", "initial_vertices")
        state = FitState(**{name: getattr(self, name) for name in kept}, searched_with=self.searched_with)
        state.initial_values = [] if self.inherited else self.initial_values
        if self.start:
            state.begin_round(self.start)
        return state

    def to_tree(self) -> dict[str, Any]:
        """Nested dicts of arrays, numbers and text."""
        tree = {item.name: getattr(self, item.name) for item in fields(self)}
        tree |= {name: json.dumps(tree[name], default=_plain) for name in _AS_JSON}
        tree |= {name: np.array(tree[name], dtype=float) for name in _AS_LISTS}
        tree |= {name: tree[name] and tree[name].to_state() for name in ("start", "best", "hypothesis")}
        tree |= {name: tree[name] and dict(vars(tree[name])) for name in ("agreement", "score", "refit_score")}
        tree["motion"] = {name: own for name in _OF_MOTION if (own := getattr(self.motion, name)) is not None}
        if self.preview:
            spectra = {name: np.array([s.wavelength, s.flux]) for name, s in self.preview.spectra.items()}
            tree["preview"] = {"spectra": spectra, "residuals": dict(vars(self.preview.residuals))}
        return {name: value for name, value in tree.items() if value is not None}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "FitState":
        values = tree | {name: json.loads(tree[name]) for name in _AS_JSON if name in tree}
        values |= {name: tree[name].tolist() for name in _AS_LISTS}
        values |= {name: Point.from_state(tree[name]) for name in ("start", "best") if name in tree}
        kinds = {"agreement": Agreement, "motion": Progress, "score": Score, "refit_score": Score}
        values |= {name: kind(**tree[name]) for name, kind in kinds.items() if name in tree}
        values["proposed"] = [tuple(row) for row in values.get("proposed", ())]
        values["tried"] = [Trial(**row) for row in values.get("tried", ())]
        if "hypothesis" in tree:
            values["hypothesis"] = Hypothesis.from_state(tree["hypothesis"])
        if "preview" in tree:
            spectra = {name: Spectrum(*rows) for name, rows in tree["preview"]["spectra"].items()}
            values["preview"] = Preview(spectra, Residuals(**tree["preview"]["residuals"]))
        return cls(**values)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)
