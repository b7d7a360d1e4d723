"""The normal matrix A'A, which is banded, assembled a block of columns at a time."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from detwine.core.arrays import Array
from detwine.model.problem import Problem
from detwine.model.shifts import ShiftOperator

TILE = 512  # pixels assembled at once: small enough to stay in the processor's cache
_DENSE_UP_TO = 480  # weight rows; with few, a dense product beats a sparse one and its transposition
_DENSER = 8  # the dense product also wins if one entry in so many is nonzero, as with broadened lines
_STEP = 32  # diagonals in a dense block
_Product = tuple[slice, slice, Any]  # the diagonals, the weight rows, and the matrix from these to those


def bandwidth(operator: ShiftOperator, gram_diagonals: int = 1) -> int:
    """The number of diagonals below the main one, rounded up to whole pixels."""
    apart = int(np.ptp(operator.first, axis=1).max())
    return operator.components * max(apart + operator.tap_count + gram_diagonals - 1, 2)


class NormalBand:
    """Each diagonal of M'R'WRM is a short weighted sum of the epochs' shifted weights.

    So a small sparse matrix of tap products, times a stack of shifted weight rows, gives the band.
    `inflation` multiplies the data's share of the main diagonal. With `pixels`, all other unknowns are held.
    """

    def __init__(self, problem: Problem, inflation: float = 1.0, pixels: range | None = None) -> None:
        self._problem, self._inflation = problem, inflation
        self._gram = problem.segment.gram
        self._pixels = pixels or range(problem.operator.length)
        self.components, self.length = problem.operator.components, len(self._pixels)
        self.width = bandwidth(problem.operator, self._gram.shape[1])
        self._lags = problem.operator.tap_count + self._gram.shape[1] - 1
        self._products = [self._tap_products(component) for component in range(self.components)]

    def _tap_products(self, own: int) -> tuple[list[_Product], tuple]:
        """One component's matrix of tap products in blocks, and the index of the weight rows that it multiplies."""
        operator, diagonals = self._problem.operator, self._gram.shape[1]
        taps, shape = range(operator.tap_count), (operator.epochs, diagonals, self._lags)
        epoch, other, own_tap, other_tap, apart = np.ix_(
            range(operator.epochs), range(self.components), taps, taps, range(1 - diagonals, diagonals)
        )
        distance = apart + operator.first[epoch, other] - operator.first[epoch, own] + other_tap - own_tap
        diagonal, source, product = np.broadcast_arrays(
            distance * self.components + other - own,
            (epoch * diagonals + abs(apart)) * self._lags + self._lags - 1 - own_tap + np.minimum(apart, 0),
            operator.taps[epoch, own, own_tap] * operator.taps[epoch, other, other_tap],
        )
        lower = (diagonal >= 0) & (product != 0)
        if diagonals > 1:  # only blurred epochs have all diagonals
            lower &= np.asarray(self._gram.any(axis=2))[epoch, abs(apart)]
        diagonal, source, product = diagonal[lower], source[lower], product[lower]
        # In the order of the furthest diagonal that they reach, the rows make a staircase of blocks.
        np.maximum.at(reach := np.zeros(math.prod(shape), int), source, diagonal + 1)
        used = np.argsort(-reach, kind="stable")[: np.count_nonzero(reach)]
        reach[used] = np.arange(used.size)
        source, height = reach[source], self.width + 1
        if used.size > _DENSE_UP_TO and product.size < height * used.size / _DENSER:
            recipe = sparse.csr_array((product, (diagonal, source)), shape=(height, used.size))
            return [(slice(None), slice(None), recipe)], np.unravel_index(used, shape)
        table = np.bincount(diagonal * used.size + source, product, height * used.size).reshape(height, used.size)
        blocks = []
        for part in (slice(*ends) for ends in pairwise([*range(0, max(height - _STEP // 2, 1), _STEP), height])):
            met = np.flatnonzero(table[part].any(axis=0))
            rows = slice(met[0], met[-1] + 1) if met.size else slice(0)
            blocks.append((part, rows, table[part, rows]))
        return blocks, np.unravel_index(used, shape)

    def fill(self, band: Array, low: int) -> None:
        """Write the columns from pixel `low` on: band[column, d] is the element d rows below the diagonal."""
        by_pixel, low = band.reshape(-1, self.components, self.width + 1), self._pixels[low]
        for component in range(self.components):
            weights, (blocks, rows) = self._shifted_weights(component, low, len(by_pixel)), self._products[component]
            for start in range(0, len(by_pixel), TILE):
                tile = by_pixel[start : start + TILE, component]
                stack = weights[*rows, start : start + TILE].astype(float, copy=False)
                for diagonals, met, recipe in blocks:
                    if isinstance(recipe, np.ndarray):
                        np.matmul(stack[met].T, recipe.T, out=tile[:, diagonals])
                    else:
                        tile[...] = (recipe @ stack).T
        by_pixel[:, :, 0] *= self._inflation
        self._add_prior(by_pixel, low)

    def _shifted_weights(self, component: int, low: int, count: int) -> Array:
        """A view [epoch, Gram diagonal, lag, pixel] of the weights that meet each unknown."""
        size = count + self._lags - 1
        rows = np.zeros((*self._gram.shape[:2], size), dtype=self._gram.dtype)
        for epoch, start in enumerate(low - self._problem.operator.first[:, component] - self._lags + 1):
            begin, end = max(start, 0), min(start + size, self._gram.shape[2])
            if begin < end:
                rows[epoch, :, begin - start : end - start] = self._gram[epoch, :, begin:end]
        return np.lib.stride_tricks.sliding_window_view(rows, count, axis=2)

    def _add_prior(self, by_pixel: Array, low: int) -> None:
        prior = self._problem.prior
        by_pixel[:, :, 0] += prior.damping
        if self._problem.confinement is not None:
            by_pixel[:, :, 0] += self._problem.confinement[:, low : low + len(by_pixel)].T
        if not prior.smoothing.any():
            return
        pixel = np.arange(low, low + len(by_pixel))
        # Whether a second difference starts at, is centred on, or ends at each pixel.
        starts, centred, ends = (
            1.0 * ((pixel >= k) & (pixel < self._problem.operator.length - 2 + k)) for k in range(3)
        )
        for lag, values in enumerate((starts + 4 * centred + ends, -2 * (starts + centred), starts)):
            by_pixel[:, :, lag * self.components] += np.outer(values, prior.smoothing)
