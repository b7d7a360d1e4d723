"""All that a fit must remember to go on exactly where it stopped."""

import json
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Preview, Residuals
from detwine.core.spectrum import Spectrum
from detwine.fitting.agreement import Agreement
from detwine.fitting.parameters import Point
from detwine.fitting.tuning.tuning import Tuning
from detwine.optimisers.interface import Progress

_AS_JSON = ("assumptions", "rivals", "absent", "faint", "searched_with")
_OF_MOTION = ("iterations", "optimiser", "first_value", "best_value", "best_vector")
_AS_LISTS = ("initial_values", "trials", "surface")


@dataclass
class FitState(Progress):
    """A fit goes in rounds. The first uses generic priors; each later one follows a new tuning."""

    method: str = "gauss-newton"
    stage: str = "search"
    seconds: float = 0.0

    search: dict[str, Array] = field(default_factory=dict)
    start: Point | None = None
    assumptions: list[str] = field(default_factory=list)
    rivals: list[dict[str, Any]] = field(default_factory=list)

    # The one in force, and how many have been made at an orbit since the fit last moved to another minimum.
    tuning: Tuning | None = None
    tunings: int = 0
    # Whether that tuning was made by release 0.1, which knew no terms.
    inherited: bool = False
    stale: bool = False  # whether it is to be made again
    looks: int = 0
    # The solved terms that were known when other minima were last looked for.
    searched_with: list[str] = field(default_factory=list)
    # Of the current round: where it began, and what it holds.
    base: Point | None = None
    absent: list[int] = field(default_factory=list)
    faint: list[int] = field(default_factory=list)
    free_level: bool = False
    # The tolerance to which the last round converged.
    tolerance: float = 0.0
    best: Point | None = None
    # The descent that follows a round, by the motion alone. Once the prior is seen to matter it takes their place.
    motion: Progress = field(default_factory=Progress)
    by_motion: bool = False
    agreement: Agreement | None = None
    # Factors on the semi-amplitudes' variances: for noise taken as lines, and for epochs that disagree.
    widening: Array | None = None
    scatter: Array | None = None
    # Whether the light was seen to change between epochs, and is fitted although the run does not ask for it.
    fits_light: bool = False
    hides_star: bool = False  # whether the final orbit leaves a hint of a third star

    def begin_round(self, base: Point) -> None:
        self.base = self.best = base
        self.stage, self.optimiser, self.trials, self.motion = "optimise", {}, [], Progress()
        self.agreement = self.widening = self.scatter = None
        self.first_value, self.best_value, self.best_vector = np.nan, np.inf, None

    def from_the_start(self) -> "FitState":
        """A new fit that keeps this one's starting point and initial simplex."""
        kept = ("method", "search", "start", "assumptions", "rivals", "initial_vertices")
        state = FitState(**{name: getattr(self, name) for name in kept})
        state.initial_values = [] if self.inherited else self.initial_values
        if self.start:
            state.begin_round(self.start)
        return state

    def to_tree(self) -> dict[str, Any]:
        """Nested dicts of arrays, numbers and text."""
        tree = {item.name: getattr(self, item.name) for item in fields(self)}
        tree |= {name: json.dumps(tree[name]) for name in _AS_JSON}
        tree |= {name: np.array(tree[name], dtype=float) for name in _AS_LISTS}
        tree |= {name: tree[name] and tree[name].to_state() for name in ("start", "base", "best")}
        tree["motion"] = {
            name: getattr(self.motion, name) for name in _OF_MOTION if getattr(self.motion, name) is not None
        }
        tree["agreement"] = self.agreement and dict(vars(self.agreement))
        tree["tuning"] = self.tuning and self.tuning.to_tree()
        if self.preview:
            spectra = {name: np.array([s.wavelength, s.flux]) for name, s in self.preview.spectra.items()}
            tree["preview"] = {"spectra": spectra, "residuals": dict(vars(self.preview.residuals))}
        return {name: value for name, value in tree.items() if value is not None}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "FitState":
        values = dict(tree)
        if "looked_again" in tree:
            from detwine.fitting.format_1 import migrated

            values = migrated(values)
        elif "tuning" in tree:
            values["tuning"] = Tuning.from_tree(tree["tuning"])
        values["agreement"] = Agreement(**tree["agreement"]) if "agreement" in tree else None
        values["motion"] = Progress(**tree.get("motion", {}))
        values |= {name: json.loads(values[name]) for name in _AS_JSON}
        values |= {name: tree[name].tolist() for name in _AS_LISTS}
        values |= {name: Point.from_state(tree[name]) for name in ("start", "base", "best") if name in tree}
        if "preview" in tree:
            spectra = {name: Spectrum(*rows) for name, rows in tree["preview"]["spectra"].items()}
            values["preview"] = Preview(spectra, Residuals(**tree["preview"]["residuals"]))
        return cls(**values)
