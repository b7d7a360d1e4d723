"""A user's grid of model spectra, and the spectra between its models.

The models need lie on no lattice. Only those near a star are read, so the size of the grid hardly matters.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError, Notice
from detwine.core.words import listed
from detwine.io.grid_index import read_grid_index
from detwine.io.paths import exists
from detwine.tools.artificial import Flux
from detwine.tools.template import Template

_REACH = 1.5  # steps from its centre within which a blend is trusted
_FINEST = 64  # samples of a model to one of a blend


class ModelGrid:
    """`points` are the models' labels in steps of the grid, so that a distance means the same along each."""

    def __init__(self, index: str | os.PathLike[str], medium: str | None) -> None:
        if not isinstance(index, str | os.PathLike):
            raise InputError(f"grid must be the path of an index, not {type(index).__name__}.")
        table, self._medium = read_grid_index(index), medium
        self.where, self.files, self.assumptions = table.where, table.files, list(table.assumptions)
        self.usable = np.array([exists(file) for file in self.files])
        self._skipped = {row: f"{self.files[row]} does not exist." for row in np.flatnonzero(~self.usable).tolist()}
        if self.usable.sum() < 2:
            raise InputError(
                f"{self.where} names fewer than two models that exist. {next(iter(self._skipped.values()))}"
            )
        varies = np.ptp(table.labels[self.usable], axis=0) > 0
        self.names = [name for name, own in zip(table.names, varies, strict=True) if own]
        for index_ in np.flatnonzero(~varies):
            self.assumptions.append(
                f"All models have {table.names[index_]} = {table.labels[self.usable][0, index_]:g}."
            )
        labels = table.labels[:, varies]
        # Labels that were drawn at random have no step of their own.
        most = 2 * self.usable.sum() ** (1 / len(self.names))
        self.steps = np.array([max(np.median(np.diff(np.unique(v))), np.ptp(v) / most) for v in labels[self.usable].T])
        self.points = labels / self.steps
        if not _spans(self.points[self.usable]):
            raise InputError(
                f"In {self.where}, {' and '.join(self.names)} change only together, so they cannot be told apart. "
                "Start the name of one that follows from the others with 'note'."
            )

    def template(self, row: int) -> Template | None:
        """A model that cannot be read becomes a hole."""
        try:
            return Template(self.files[row], self._medium)
        except InputError as error:
            self.skip(row, error)
            return None

    def skip(self, row: int, error: InputError) -> None:
        self.usable[row], self._skipped[row] = False, str(error)
        if not _spans(self.points[self.usable]):
            raise InputError(f"{self.where} has too few usable models. {error}")

    def warnings(self) -> list[Notice]:
        names, causes = [self.files[row].name for row in self._skipped], list(self._skipped.values())
        return [Notice("template-skipped", f"Left out: {listed(names)}. {causes[0]}")] if causes else []

    def spread(self, count: int) -> list[int]:
        """Models that lie far from each other, from the middle outwards."""
        rows = np.flatnonzero(self.usable)
        points = self.points[rows] / np.ptp(self.points[rows], axis=0)
        chosen, distance = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())], np.inf + 0 * rows
        while len(chosen) < min(count, rows.size):
            distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
            chosen.append(int(distance.argmax()))
        return rows[chosen].tolist()

    def nearest(self, point: Array, count: int) -> list[int]:
        """The `count` nearest models, and any further ones that are needed for every label to vary."""
        rows = np.flatnonzero(self.usable)
        rows = rows[np.linalg.norm(self.points[rows] - point, axis=1).argsort(kind="stable")]
        chosen = rows[:count].tolist()
        for row in rows[count:].tolist():
            if (rank := _rank(self.points[chosen])) == len(self.names):
                break
            chosen += [row] * (_rank(self.points[[*chosen, row]]) > rank)
        return chosen

    def limits(self) -> Array:
        """[lowest and highest, label]"""
        return np.array([self.points[self.usable].min(axis=0), self.points[self.usable].max(axis=0)])

    def surrounds(self, point: Array) -> bool:
        """Whether the point lies within the models' convex hull."""
        from scipy.optimize import nnls

        offsets = self.points[self.usable] - point
        return bool(nnls(np.vstack([offsets.T, np.ones(len(offsets))]), np.append(0 * point, 1))[1] < 1e-6)


def _rank(points: Array) -> int:
    return int(np.linalg.matrix_rank(points - points[0], 1e-6)) if len(points) else 0


def _spans(points: Array) -> bool:
    return _rank(points) == points.shape[1]


@dataclass(frozen=True)
class Sampled:
    """A model's depths on a star's own axis; NaN beyond its ends."""

    depth: Array
    has_medium: bool

    @classmethod
    def of(cls, template: Template, axis: Array) -> "Sampled":
        """Lines that are sharper than the axis keep their area."""
        from scipy.signal import resample_poly

        step = axis[1] - axis[0]
        factor = int(np.clip(np.ceil(step * SPEED_OF_LIGHT / template.spacing - 0.01), 1, _FINEST))
        inside = np.flatnonzero((axis > np.log(template.low)) & (axis + step < np.log(template.high)))
        if inside.size < 8:
            raise InputError(
                f"{template.name} runs from {template.low:.1f} to {template.high:.1f} A, outside the star's range."
            )
        depth = np.full(axis.size, np.nan, np.float32)
        fine = template(np.exp(axis[inside[0]] + step / factor * np.arange(factor * inside.size))) - 1
        depth[inside] = resample_poly(fine, 1, factor, padtype="edge")
        return cls(depth, template.has_medium)


class Blend:
    """A template whose labels are free: a cubic polyharmonic spline through some models."""

    def __init__(self, grid: ModelGrid, models: dict[int, Sampled], axis: Array, centre: Array) -> None:
        self.name, self.has_medium = grid.where, all(model.has_medium for model in models.values())
        shared = np.flatnonzero(np.all([np.isfinite(model.depth) for model in models.values()], axis=0))
        if shared.size < 8:
            raise InputError(f"The models of {grid.where} have no wavelengths in common where the star has pixels.")
        kept = slice(shared[0], shared[-1] + 1)
        self._axis, self._depths = axis[kept], [model.depth[kept] for model in models.values()]
        self.low, self.high = np.exp(self._axis[[0, -1]]).tolist()
        self.spacing = float(axis[1] - axis[0]) * SPEED_OF_LIGHT
        self._points = points = grid.points[list(models)]
        self._weights = _spline(points, np.eye(len(points)))
        # Across a hole it must reach as far as the models that bound it.
        reach = _REACH * max(np.sort(np.linalg.norm(points - centre, axis=1))[min(2 * centre.size, len(points) - 1)], 1)
        self.limits = np.clip(centre + reach * np.array([[-1], [1]]), *grid.limits())

    def at(self, point: Array) -> Flux:
        return self._mixed(self._weights(point[None])[0])

    def errors_at(self, point: Array) -> list[Flux]:
        """1 + independent errors that the interpolation may have here: how far each of the nearest models lies from
        what the others make of it. That shrinks to nothing on a model."""
        distances, each = np.linalg.norm(self._points - point, axis=1), np.eye(len(self._points))
        errors, rows = [], distances.argsort()[: point.size + 1]
        for row in rows:
            if _spans(others := np.delete(self._points, row, axis=0)):
                miss = _spline(others, np.delete(each, row, axis=0))(self._points[[row]])[0] - each[row]
                errors.append(self._mixed(miss * min(distances.min(), 1) / np.sqrt(rows.size)))
        return errors

    def _mixed(self, weights: Array) -> Flux:
        from scipy.interpolate import CubicSpline

        depth = np.zeros(self._axis.size)
        for weight, own in zip(weights, self._depths, strict=True):
            depth += weight * own
        spline = CubicSpline(self._axis, 1 + depth)
        return lambda wavelength: spline(np.log(wavelength))


def _spline(points: Array, values: Array) -> Callable[[Array], Array]:
    from scipy.interpolate import RBFInterpolator

    return RBFInterpolator(points, values, kernel="cubic", degree=1)
