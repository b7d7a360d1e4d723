"""All that a fit must remember to go on exactly where it stopped."""

import json
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import HISTORY_COLUMNS, Preview, Residuals
from detwine.core.spectrum import Spectrum
from detwine.fitting.parameters import Point
from detwine.fitting.tuning import Tuning

_AS_JSON = ("assumptions", "rivals", "absent", "faint")
_AS_LISTS = ("initial_values", "trials", "surface")


@dataclass
class FitState:
    """A fit goes in rounds. The first uses generic priors; each later one follows a new tuning."""

    method: str = "gauss-newton"
    stage: str = "search"
    iterations: int = 0
    evaluations: int = 0
    seconds: float = 0.0
    history: Array = field(default_factory=lambda: np.empty((0, len(HISTORY_COLUMNS))))

    search: dict[str, Array] = field(default_factory=dict)
    start: Point | None = None
    assumptions: list[str] = field(default_factory=list)
    rivals: list[dict[str, Any]] = field(default_factory=list)
    # [smoothing or damping, range, component]
    generic_priors: Array | None = None
    # The stretches with static lines, as seen from the start: rows of range, first and last pixel.
    first_mask: Array = field(default_factory=lambda: np.empty((0, 3), dtype=int))
    initial_vertices: Array | None = None
    initial_values: list[float] = field(default_factory=list)

    tunings: list[Tuning] = field(default_factory=list)
    # Of the current round: where it began, what it holds, and its optimiser's own arrays.
    base: Point | None = None
    absent: list[int] = field(default_factory=list)
    faint: list[int] = field(default_factory=list)
    free_level: bool = False
    looked_again: bool = False
    # The tolerance to which the last round converged.
    tolerance: float = 0.0
    optimiser: dict[str, Any] = field(default_factory=dict)
    # The values found so far within the current simplex iteration, and for the error surface.
    trials: list[float] = field(default_factory=list)
    surface: list[float] = field(default_factory=list)
    first_value: float = np.nan
    best_value: float = np.inf
    best_vector: Array | None = None
    best: Point | None = None
    preview: Preview | None = None

    def begin_round(self, base: Point) -> None:
        self.base = self.best = base
        self.stage, self.optimiser, self.trials = "optimise", {}, []
        self.first_value, self.best_value, self.best_vector = np.nan, np.inf, None

    def from_the_start(self) -> "FitState":
        """A new fit that keeps this one's starting point and initial simplex."""
        kept = (
            "method",
            "search",
            "start",
            "assumptions",
            "rivals",
            "generic_priors",
            "first_mask",
            "initial_vertices",
        )
        state = FitState(**{name: getattr(self, name) for name in kept}, initial_values=self.initial_values)
        if self.start:
            state.begin_round(self.start)
        return state

    def to_tree(self) -> dict[str, Any]:
        """Nested dicts of arrays, numbers and text."""
        tree = {item.name: getattr(self, item.name) for item in fields(self)}
        tree |= {name: json.dumps(tree[name]) for name in _AS_JSON}
        tree |= {name: np.array(tree[name], dtype=float) for name in _AS_LISTS}
        tree |= {name: tree[name] and tree[name].to_state() for name in ("start", "base", "best")}
        tree["tunings"] = {str(index): tuning.to_state() for index, tuning in enumerate(self.tunings)}
        if self.preview:
            spectra = {name: np.array([s.wavelength, s.flux]) for name, s in self.preview.spectra.items()}
            tree["preview"] = {"spectra": spectra, "residuals": dict(vars(self.preview.residuals))}
        return {name: value for name, value in tree.items() if value is not None}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "FitState":
        values = dict(tree)
        values |= {name: json.loads(tree[name]) for name in _AS_JSON}
        values |= {name: tree[name].tolist() for name in _AS_LISTS}
        values |= {name: Point.from_state(tree[name]) for name in ("start", "base", "best") if name in tree}
        values["tunings"] = [Tuning(**tree["tunings"][str(index)]) for index in range(len(tree["tunings"]))]
        if "preview" in tree:
            spectra = {name: Spectrum(*rows) for name, rows in tree["preview"]["spectra"].items()}
            values["preview"] = Preview(spectra, Residuals(**tree["preview"]["residuals"]))
        return cls(**values)
