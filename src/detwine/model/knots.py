"""Smooth components as splines with a knot in every few pixels, which narrows the band and shortens it.

Such a spline is exactly one of those that have a knot in each pixel, so the data and their weights stay as they are.
For the normal matrix the grid is cut into cells as wide as the widest spacing. Each pixel of a cell then acts as an
epoch of its own, and each knot in a cell as a component.
"""

import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.normal_band import NormalBand
from detwine.model.prior import SECOND_DIFFERENCE
from detwine.model.problem import Problem

_WIDEST = 16  # pixels between knots
_OVERSAMPLING = 2.5  # the knots' Nyquist frequency over the smoothing's cutoff, where a mode keeps half its amplitude
_MARGIN = 2  # cells, as far as a spline reaches


def widest_spacings(problem: Problem, most_lost: float) -> Array:
    """By component, the power of 2 that loses next to nothing of what the smoothing lets through.

    `most_lost` also bounds the degrees of freedom that each component loses, which add up along the range.
    """
    # Each epoch's weights are averaged with themselves as weights, so that gaps do not count.
    weights = np.array([np.vdot(row, row) / (row.sum() + 1e-30) for row in problem.segment.weight])
    cutoff = ((weights @ problem.operator.light**2 + 1e-30) / problem.prior.smoothing) ** 0.25  # radians per pixel
    least = np.cbrt(problem.segment.pixels * cutoff / (3 * np.pi * most_lost))
    widest = np.pi / cutoff / np.maximum(least, _OVERSAMPLING)
    if problem.confinement is not None:
        widest[problem.confinement.any(axis=1)] = 1
    return 2 ** np.log2(widest.clip(1, _WIDEST)).astype(int)


def band_size(problem: Problem, spacings: Array) -> tuple[int, int]:
    """About how many unknowns and diagonals KnotBand has."""
    operator, cell = problem.operator, int(spacings.max())
    knots, reach = int(np.sum(cell // spacings)), int(np.ptp(operator.first, axis=1).max()) + operator.tap_count
    return knots * operator.length // cell, knots * (reach // cell + 6)


def bytes_beside_band(problem: Problem) -> int:
    """For the matrix from knots to pixels, its transpose, and the weights in their new order."""
    return 120 * problem.unknowns + 2 * problem.segment.weight.nbytes


def _subdivision(spacing: int) -> Array:
    """A B-spline as a sum of those with a knot in each pixel."""
    box = np.convolve(np.ones(spacing), np.ones(spacing))
    return np.convolve(box, box) / spacing**3


class KnotBand(NormalBand):
    """P'A'AP, where `spline` is the matrix P from the knots to the problem's unknowns."""

    def __init__(self, problem: Problem) -> None:
        assert problem.spacings is not None
        self._whole, self._spacings, self._cell = problem, problem.spacings, int(problem.spacings.max())
        self._firsts = np.append(0, np.cumsum(self._cell // self._spacings))  # of each component's knots in a cell
        # The knots keep their places in the rest frame, or the objective would jump as the grid grows.
        self._offsets = problem.operator.origin % self._spacings + _MARGIN * self._cell
        operator, segment = copy.copy(problem.operator), problem.segment
        operator.first, operator.taps = self._by_cell()
        operator.epochs, operator.components, operator.tap_count = operator.taps.shape
        operator.length = problem.operator.length // self._cell + 2 * _MARGIN + 2
        weight = np.pad(segment.weight, ((0, 0), (0, -segment.pixels % self._cell)))
        weight = weight.reshape(len(weight), -1, self._cell).swapaxes(1, 2).reshape(operator.epochs, -1)
        cells = Segment(segment.start, segment.step * self._cell, weight, weight)
        super().__init__(replace(problem, segment=cells, operator=operator))
        self.spline = self._spline()

    def _by_cell(self) -> tuple[Array, Array]:
        """The first cell and the taps, [epoch and pixel in the cell, knot in the cell, ...]."""
        operator, cell, firsts, taps = self._whole.operator, self._cell, [], []
        lags = cell * np.arange(-(-(operator.tap_count + 4 * cell - 4) // cell))
        for component, spacing in enumerate(self._spacings.tolist()):
            wide = np.array([np.convolve(own, _subdivision(spacing)) for own in operator.taps[:, component]])
            start = operator.first[:, component] + self._offsets[component] - 2 * (spacing - 1)
            first, rest = np.divmod(np.arange(0, cell, spacing) - np.arange(cell)[:, None] - start[:, None, None], cell)
            wide = np.pad(wide, ((0, 0), (0, lags[-1] + cell)))
            taps.append(wide[np.arange(len(wide))[:, None, None, None], rest[..., None] + lags])
            firsts.append(-first)
        first, weights = (np.concatenate(np.concatenate(parts, axis=2)) for parts in (firsts, taps))
        return first, weights

    def _index(self, component: int, knots: Array) -> Array:
        cells, within = np.divmod(knots, self._cell // self._spacings[component])
        return cells * self.components + self._firsts[component] + within

    def _spline(self) -> sparse.csr_array:
        (components, length), near = self._whole.shape, np.arange(-1, 3)
        values, columns = np.empty((length, components, near.size)), np.empty((length, components, near.size), np.int32)
        for component, spacing in enumerate(self._spacings.tolist()):
            knots, rest = np.divmod(np.arange(length) + self._offsets[component], spacing)
            weights = np.pad(_subdivision(spacing), 2)[np.arange(spacing)[:, None] + (2 - near) * spacing]
            values[:, component] = weights[rest]
            columns[:, component] = self._index(component, np.arange(knots[-1] + 3))[knots[:, None] + near]
        arrays = values.ravel(), columns.ravel(), np.arange(0, values.size + 1, near.size, dtype=np.int32)
        return sparse.csr_array(arrays, (self._whole.unknowns, self.components * self.length))

    def _add_prior(self, by_pixel: Array, low: int) -> None:
        """As if the pixels went on beyond both ends, where the damping has left nothing of the spectra."""
        whole = self._whole
        for component, spacing in enumerate(self._spacings.tolist()):
            spline = np.pad(_subdivision(spacing), 4 * spacing)
            bends = np.convolve(spline, SECOND_DIFFERENCE, "same")
            penalty = whole.prior.damping[component] * np.correlate(spline, spline, "same")
            penalty += whole.prior.smoothing[component] * np.correlate(bends, bends, "same")
            knots = np.arange(self._cell // spacing)
            own = self._index(component, knots)
            for lag, value in enumerate(penalty[penalty.size // 2 :: spacing][:4]):
                by_pixel[:, own, self._index(component, knots + lag) - own] += value
            if whole.confinement is not None and spacing == 1:
                pixels = self._cell * np.arange(low, low + len(by_pixel))[:, None] + knots - self._offsets[component]
                by_pixel[:, own, 0] += whole.confinement[component].take(pixels, mode="clip")
