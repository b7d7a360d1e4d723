"""The Cholesky factor of the banded normal matrix, in as little memory as is allowed."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.model.normal_band import NormalBand
from detwine.solvers import band_kernels as kernels


@dataclass(frozen=True)
class Stretches:
    """How a factor is cut up. It depends on the problem's size alone, so every budget gives the same bits."""

    unknowns: int
    width: int

    @property
    def work(self) -> int:
        """The factorisation's number of operations."""
        return self.unknowns * self.width**2

    @property
    def columns(self) -> int:
        # The square root balances the couplings, one per stretch, against the stretches in flight.
        columns = max(math.sqrt(self.unknowns * self.width / 3), 8 * self.width, 8192, 200_000 // (self.width + 1))
        return self.width * math.ceil(columns / self.width)

    @property
    def count(self) -> int:
        """The last stretch takes in a remainder that is narrower than the band."""
        return max(1, math.ceil((self.unknowns - self.width) / self.columns))

    def span(self, index: int) -> slice:
        return slice(index * self.columns, self.unknowns if index == self.count - 1 else (index + 1) * self.columns)

    @property
    def bytes_each(self) -> int:
        return 8 * min(self.columns + self.width, self.unknowns) * (self.width + 1)

    def bytes_needed(self, keep: int, threads: int) -> int:
        couplings = 8 * (self.count + 7) * self.width**2
        return couplings + self.bytes_each * min(self.count, keep + threads + 1)


class BandFactor:
    """L with LL' = A'A, computed a stretch of columns at a time.

    A stretch depends on those before it only through one small coupling block. So only the last `keep`
    stretches are stored, and any other is recomputed from its coupling when it is needed. The result is
    exact: nothing is windowed, and there are no seams. The problem's weights must not change meanwhile.
    """

    def __init__(self, normal: NormalBand, keep: int | None = None, threads: int = 1) -> None:
        self._normal, self._threads = normal, threads
        self.stretches = Stretches(normal.components * normal.length, normal.width)
        self.recomputed = 0 if keep is None else max(0, self.stretches.count - max(keep, 1))
        self._kept: dict[int, Array] = {}
        # The block of L in the first rows of the next stretch and the last columns of each.
        self._couplings: list[Array] = []

    def forward(self, values: Array) -> Array:
        """Solve L y = values."""
        solved, width = np.array(values, dtype=float).ravel(), self._normal.width
        for index, span, band in self._sweep():
            if index:
                solved[span][:width] -= self._couplings[index - 1] @ solved[span.start - width : span.start]
            kernels.substitute(band, solved[span])
        return solved

    def backward(self, values: Array) -> Array:
        """Solve L'x = values."""
        solved, width = np.array(values, dtype=float).ravel(), self._normal.width
        for index, span, band in self._sweep(backwards=True):
            if index < len(self._couplings):
                solved[span][-width:] -= solved[span.stop : span.stop + width] @ self._couplings[index]
            kernels.substitute(band, solved[span], transposed=True)
        return solved

    def solve(self, values: Array) -> Array:
        return self.backward(self.forward(values))

    def inverse_form(self, rows: Callable[[int, int], Array]) -> Array:
        """B'(A'A)^-1 B, where rows(low, high) gives the rows of B for those pixels."""
        components, width = self._normal.components, self._normal.width
        form, tail = np.zeros(()), np.empty(0)
        for index, span, band in self._sweep():
            block = rows(span.start // components, span.stop // components)
            if index:
                block[:width] -= self._couplings[index - 1] @ tail
            kernels.substitute_columns(band, block)
            form, tail = form + block.T @ block, block[-width:].copy()
        return form

    def inverse_diagonals(self, lags: Array) -> Array:
        """Diagonals of (A'A)^-1, a row per lag."""
        diagonals = np.empty((len(lags), self.stretches.unknowns))
        padding = max(kernels.PANEL // 2 - self._normal.width, 0)  # a narrow band would make the panels as narrow
        window = np.zeros((self._normal.width + padding,) * 2)
        for _, span, band in self._sweep(backwards=True):
            band = np.pad(band, ((0, 0), (0, padding))) if padding else band
            diagonals[:, span], window = kernels.inverse_diagonals(band, window, lags)
        return diagonals

    def _sweep(self, backwards: bool = False) -> Iterator[tuple[int, slice, Array]]:
        indices = range(self.stretches.count)
        if indices[-1] not in self._kept:
            if not backwards:
                yield from self._first_sweep()
                return
            deque(self._first_sweep(), maxlen=0)
        order = indices[::-1] if backwards else indices
        again = self._ahead(self._recompute, [i for i in order if i not in self._kept], self._threads)
        for index in order:
            yield self._own_part(index, self._kept[index] if index in self._kept else next(again))

    def _first_sweep(self) -> Iterator[tuple[int, slice, Array]]:
        # Each stretch waits for the coupling of the one before, so only its assembly can run ahead.
        self._couplings.clear()
        width, indices = self._normal.width, range(self.stretches.count)
        for index, band in enumerate(self._ahead(self._assemble, indices, 1)):
            self._factor(index, band)
            if index != indices[-1]:
                corner = kernels.dense_view(band, len(band) - 2 * width, 2 * width, width)
                self._couplings.append(np.triu(corner[:, width:].T))
            if index >= self.recomputed:
                self._kept[index] = band
            yield self._own_part(index, band)

    def _own_part(self, index: int, band: Array) -> tuple[int, slice, Array]:
        span = self.stretches.span(index)
        return index, span, band[: span.stop - span.start]

    def _assemble(self, index: int, band: Array) -> Array:
        self._normal.fill(band, self.stretches.span(index).start // self._normal.components)
        return band

    def _factor(self, index: int, band: Array) -> Array:
        if index:
            coupling, width = self._couplings[index - 1], self._normal.width
            kernels.dense_view(band, 0, width, width)[...] -= np.triu(coupling @ coupling.T)
        kernels.factor_in_place(band)
        return band

    def _recompute(self, index: int, band: Array) -> Array:
        return self._factor(index, self._assemble(index, band))

    def _ahead(self, work: Callable[[int, Array], Array], indices: Iterable[int], depth: int) -> Iterator[Array]:
        """Yield work(index, buffer) in order, with up to `depth` further ones under way in threads."""
        if self._threads == 1 or self.stretches.count == 1:
            yield from (work(index, self._buffer(index)) for index in indices)
            return
        with ThreadPoolExecutor(depth) as pool:
            pending: deque[Future[Array]] = deque()
            for index in indices:
                # Allocated in this thread: memory freed by workers would stay in their own malloc arenas.
                pending.append(pool.submit(work, index, self._buffer(index)))
                if len(pending) >= self._threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def _buffer(self, index: int) -> Array:
        """Room for a stretch and for the start of the next, whose rows hold the coupling."""
        span, width = self.stretches.span(index), self._normal.width
        return np.empty((min(span.stop + width, self.stretches.unknowns) - span.start, width + 1))
