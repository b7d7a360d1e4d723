"""Where in a grid of models a star lies."""

from collections.abc import Iterator

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError, Notice
from detwine.tools.correlation import LEAST_SIGNIFICANCE
from detwine.tools.model_grid import Blend, ModelGrid, Sampled
from detwine.tools.template_choice import refuse_doubtful
from detwine.tools.template_fit import LABELS, SHIFT, SPIN, Candidate, Model, Star, first_guess, fit_templates, margin

_NEIGHBOURS = (6, 20, 48, 90, 140)  # models to interpolate between, by the number of labels
_TRIAL_MODELS = 5  # times one more than the number of labels
_MOST_MOVES = 6
_ON_EDGE = 0.02  # steps
_HOLE = 1.25  # times the farthest that a point of a full lattice lies from a model


class GridSearch:
    """For one star. `room` is the bytes that its models may take."""

    def __init__(self, grid: ModelGrid, star: Star, lags: Array, blur: float | None, room: int) -> None:
        self._grid, self._star, self._lags, self._blur = grid, star, lags, blur
        reach, step = margin(SPEED_OF_LIGHT * float(np.abs(lags).max())), star.step / 2 / SPEED_OF_LIGHT
        self._axis = np.arange(star.pixels.position[0] - reach, star.pixels.position[-1] + reach, step)
        self._count = _NEIGHBOURS[min(len(grid.names), len(_NEIGHBOURS)) - 1]
        if (needed := 4 * self._axis.size * min(self._count + 1, len(grid.files))) > room:
            raise InputError(
                f"The models round star {star.name.upper()} take {needed / 1e6:.0f} MB, and [solver] memory leaves "
                f"them {room / 1e6:.0f}. Match a shorter --range."
            )
        self._models: dict[int, Sampled] = {}

    def candidates(self) -> list[Candidate]:
        """The best blend; none if the star is like no model."""
        row, guess = self._coarse_search()
        row, guess = self._local_search(row, guess)
        if guess.comparison.significance < LEAST_SIGNIFICANCE:
            return []
        refuse_doubtful(self._star, guess)
        start = np.append(guess.start, self._grid.points[row])
        for _ in range(_MOST_MOVES):
            centre = start[LABELS:]
            blend = Blend(self._grid, self._around(centre), self._axis, centre)
            start = fit_templates([self._star], [Candidate(blend, start, guess.comparison, False)], self._blur).values
            start = start[:-1]
            if np.linalg.norm(start[LABELS:] - centre) < 0.8:
                break
        return [Candidate(blend, start, guess.comparison, False)]

    def _coarse_search(self) -> tuple[int, Candidate]:
        """The best of a few models from all over the grid, each at its own shift and rotation."""
        best: tuple[int, Candidate] | None = None
        while best is None:
            for row in self._grid.spread(_TRIAL_MODELS * (len(self._grid.names) + 1)):
                if (guess := self._guess(row)) and (not best or guess.comparison.misfit < best[1].comparison.misfit):
                    best = row, guess
        return best

    def _guess(self, row: int) -> Candidate | None:
        try:
            template = self._grid.template(row) if self._grid.usable[row] else None
            return first_guess(self._star, template, self._lags, self._blur or 0.0) if template else None
        except InputError as error:
            self._grid.skip(row, error)
            return None

    def _local_search(self, row: int, guess: Candidate) -> tuple[int, Candidate]:
        """From model to model, while a neighbour fits better at the same shift and rotation."""
        visited = set()
        while row not in visited:
            visited.add(row)
            models = self._around(self._grid.points[row])
            blend = Blend(self._grid, models, self._axis, self._grid.points[row])
            model, blur = Model(self._star, blend, abs(guess.start[SHIFT])), (self._blur or 0.0) ** 2
            misfits = {
                other: self._star.compare(model(np.append(guess.start[: SPIN + 1], self._grid.points[other]), blur))
                for other in models
            }
            if (best := min(misfits, key=lambda other: misfits[other].misfit)) not in visited:
                row, guess = best, self._guess(best) or guess
        return row, guess

    def _around(self, point: Array) -> dict[int, Sampled]:
        """The nearest models that can be read. Only these are kept."""
        while True:
            rows = self._grid.nearest(point, self._count)
            self._models = {row: own for row, own in self._models.items() if row in rows}
            for row in (row for row in rows if row not in self._models):
                try:
                    if template := self._grid.template(row):
                        self._models[row] = Sampled.of(template, self._axis)
                except InputError as error:
                    self._grid.skip(row, error)
            if len(self._models) == len(rows):
                return {row: self._models[row] for row in rows}


def about_place(grid: ModelGrid, star: str, point: Array) -> Iterator[Notice]:
    on_edge = (np.abs(grid.limits() - point) < _ON_EDGE).any(axis=0)
    labels = [f"{name} = {value:.5g}" for name, value in zip(grid.names, point * grid.steps, strict=True)]
    if on_edge.any() or not grid.surrounds(point):
        which = " and ".join(np.array(labels)[on_edge] if on_edge.any() else labels)
        yield Notice(
            "grid-edge",
            f"Star {star.upper()} lies at the edge of the grid, with {which}. The truth may lie beyond, which the "
            "errors of its labels and light do not allow for. Extend the grid.",
        )
    elif np.linalg.norm(grid.points[grid.usable] - point, axis=1).min() > _HOLE * max(np.sqrt(point.size) / 2, 1):
        yield Notice(
            "grid-hole",
            f"Star {star.upper()} lies in a hole of the grid, at {' and '.join(labels)}, so its spectrum is "
            "interpolated from distant models. Add some there.",
        )
