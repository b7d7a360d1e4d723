"""What an optimiser needs of an objective, and what it remembers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import HISTORY_COLUMNS, Preview


@dataclass(frozen=True)
class Evaluation:
    value: float  # NaN for estimating equations that are not the gradient of any objective
    # Minus half the gradient, and half the Gauss-Newton Hessian; empty unless derivatives were asked for.
    pull: Array
    curvature: Array
    preview: Preview | None = None


def inverted(curvature: Array) -> Array:
    """The inverse, with a vast variance rather than none for a direction that the data do not see."""
    size = np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-24 * np.abs(curvature).max(initial=0) + 1e-150))
    strengths, directions = np.linalg.eigh(curvature / np.outer(size, size))
    root = directions / np.sqrt(np.maximum(strengths, 1e-14)) / size[:, None]
    return root @ root.T


class Space(Protocol):
    """Vectors with bounds. `scale` is a natural step of each entry."""

    start: Array
    scale: Array

    def clip(self, vector: Array) -> Array: ...

    def effective_axes(self) -> Array: ...


class Objective(Protocol):
    @property
    def parameters(self) -> Space: ...

    def evaluate(self, vectors: Sequence[Array], derivatives: bool, smooth: bool = False) -> Iterator[Evaluation]:
        """With `smooth`, a criterion that has no curvature gives way to chi-square."""

    def unit(self, value: float) -> float:
        """The change near this value that is worth 1 in chi-square."""

    def is_linear(self, vector: Array, step: Array) -> bool: ...

    def allowed_fraction(self, vector: Array, step: Array) -> float:
        """How much of a step stays where the derivatives still mean something."""


@dataclass
class Progress:
    """All that an optimiser must remember to go on exactly where it stopped."""

    iterations: int = 0
    evaluations: int = 0
    history: Array = field(default_factory=lambda: np.empty((0, len(HISTORY_COLUMNS))))
    initial_vertices: Array | None = None
    initial_values: list[float] = field(default_factory=list)
    # The simplex, or Gauss-Newton's point and derivatives.
    optimiser: dict[str, Any] = field(default_factory=dict)
    # The values found so far within the current simplex iteration, and for the error surface.
    trials: list[float] = field(default_factory=list)
    surface: list[float] = field(default_factory=list)
    first_value: float = np.nan
    best_value: float = np.inf
    best_vector: Array | None = None
    preview: Preview | None = None
