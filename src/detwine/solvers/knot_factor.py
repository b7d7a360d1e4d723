"""The inverse of the normal matrix among the splines with widely spaced knots."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from detwine.core.arrays import Array
from detwine.model.knots import KnotBand
from detwine.solvers.band_factor import BandFactor

_AT_ONCE = 4096  # pixels at a time, since making their rows takes several copies of the data there


class KnotFactor:
    """It takes and returns the problem's own unknowns, as BandFactor does."""

    def __init__(self, band: KnotBand, factor: BandFactor, components: int) -> None:
        self._band, self._factor, self._components = band, factor, components
        self.stretches, self.recomputed = factor.stretches, factor.recomputed

    def solve(self, values: Array) -> Array:
        return self._band.spline @ self._factor.solve(self._band.spline.T @ values)

    def inverse_form(self, rows: Callable[[int, int], Array]) -> Array:
        spline, components, per_cell = self._band.spline, self._components, self._band.components
        by_knot, length = spline.T.tocsr(), spline.shape[0] // components

        def on_knots(low: int, high: int) -> Array:
            own = by_knot[low * per_cell : high * per_cell]
            first, last = own.indices.min(initial=spline.shape[0] - 1), own.indices.max(initial=0)
            begin, end = min(first, last) // components, last // components + 1
            return own[:, begin * components : end * components] @ rows(begin, end)

        def in_pieces(low: int, high: int) -> Array:
            edges = np.linspace(low, high, 2 + (high - low) * length // self._band.length // _AT_ONCE).astype(int)
            return np.vstack([on_knots(*ends) for ends in pairwise(edges.tolist())])

        return self._factor.inverse_form(in_pieces)
