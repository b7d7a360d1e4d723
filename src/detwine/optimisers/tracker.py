"""An optimiser's link to the objective and to its progress."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.optimisers.interface import Evaluation, Objective, Progress


class IterationLimit(Exception):
    """The fit has used up its iterations."""


@dataclass
class Tracker:
    objective: Objective
    state: Progress
    max_iterations: int
    # Called whenever the state is consistent after new work, with whether that work should be saved at once.
    # It may raise to stop the fit.
    tick: Callable[[bool], None] = lambda urgent: None
    log: Callable[[str], None] = lambda line: None
    improved: Callable[[Array], None] = lambda vector: None

    @property
    def unit(self) -> float:
        """The change of the objective that is worth 1 in chi-square."""
        return self.objective.unit(self.state.best_value)

    def with_derivatives(self, vector: Array) -> Evaluation:
        """The caller ticks once it has taken the evaluation into the state."""
        evaluation, own = next(self.objective.evaluate([vector], derivatives=True)), self.state.optimiser
        if np.isnan(evaluation.value):  # there is no objective, so integrate the gradient along the step
            value = own["value"] - (own["pull"] + evaluation.pull) @ (vector - own["vector"]) if own else 0.0
            evaluation = replace(evaluation, value=float(value))
        self.state.evaluations += 1
        self.consider(vector, evaluation)
        return evaluation

    def values(self, vectors: Sequence[Array], record: list[float], offset: int = 0) -> Array:
        """The objective at each vector. The values go into record[offset:]; any already there are reused."""
        searching = record is not self.state.surface
        known = record[offset : offset + len(vectors)]
        for vector, value in zip(vectors, known if searching else (), strict=False):
            self.consider(vector, Evaluation(value, np.empty(0), np.empty(0)))
        missing = vectors[len(known) :]
        for vector, evaluation in zip(missing, self.objective.evaluate(missing, False, not searching), strict=True):
            record.append(evaluation.value)
            self.state.evaluations += 1
            if searching:
                self.consider(vector, evaluation)
            self.tick(record is self.state.initial_values)
        return np.array(record[offset : offset + len(vectors)])

    def begin_iteration(self) -> None:
        if self.state.iterations >= self.max_iterations:
            raise IterationLimit

    def end_iteration(self, values: Array, move: str) -> None:
        state = self.state
        state.iterations += 1
        row = [state.iterations, state.evaluations, values.min(), values.mean(), values.std()]
        state.history = np.vstack([state.history, row])
        self.log(f"iteration {state.iterations}: best {row[2]:.10g}, mean {row[3]:.10g}, std {row[4]:.4g} ({move})")

    def consider(self, vector: Array, evaluation: Evaluation) -> None:
        state = self.state
        if np.isnan(state.first_value):
            state.first_value = evaluation.value
        if evaluation.value < state.best_value:
            state.best_value, state.best_vector = evaluation.value, vector.copy()
            state.preview = evaluation.preview or state.preview
            self.improved(vector)
