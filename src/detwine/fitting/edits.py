"""Changes to the prepared data that can be taken back."""

from collections.abc import Callable
from functools import partial

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.continuum import correction_curve
from detwine.fitting.noise_revision import along_curve
from detwine.prepare.observations import Observations


class Edits:
    """A tuning at a wrong orbit rejects good lines and bends continua, so each new one starts from the data as
    they were prepared. They are edited in place and changed back, since a copy would double the memory."""

    def __init__(self, data: Observations) -> None:
        self.data = data
        self._undoing: list[Callable[[], None]] = []

    def undo(self) -> None:
        while self._undoing:
            self._undoing.pop()()

    def reject(self, index: int, outliers: Array) -> None:
        """`outliers` are rows of (epoch, sample) in one range."""
        for epoch in np.unique(outliers[:, 0]).tolist():
            self._undoing.append(self.data.segments[index].reject(epoch, outliers[outliers[:, 0] == epoch, 1]))
        counts = np.bincount(outliers[:, 0], minlength=self.data.rejected.size)
        self.data.rejected += counts
        self._undoing.append(partial(self._uncount, counts))

    def mask(self, stretches: Array) -> None:
        """`stretches` are rows of (range, first pixel, last pixel)."""
        for index in np.unique(stretches[:, 0]).tolist():
            segment = self.data.segments[index]
            masked = np.zeros(segment.pixels, dtype=bool)
            for _, first, last in stretches[stretches[:, 0] == index]:
                masked[first : last + 1] = True
            for epoch in segment.epochs:
                samples = np.flatnonzero(masked[segment.sample_pixels(epoch)]).astype(np.int32)
                self._undoing.append(segment.reject(epoch, samples))

    def correct_continua(self, index: int, coefficients: Array) -> None:
        self._divide(index, coefficients, 1)
        self._undoing.append(partial(self._divide, index, coefficients, -1))

    def reweigh(self, index: int, weight_factors: Array, variance_factors: Array) -> None:
        self._scale(index, weight_factors, variance_factors)
        self._undoing.append(partial(self._scale, index, 1 / weight_factors, 1 / variance_factors))

    def reweigh_along(self, index: int, factors: Array) -> None:
        if (factors != 1).any():
            self._scale_along(index, factors, 1)
            self._undoing.append(partial(self._scale_along, index, factors, -1))

    def _scale_along(self, index: int, factors: Array, power: int) -> None:
        segment = self.data.segments[index]
        curve = along_curve(factors, segment.pixels) ** power
        for epoch in segment.epochs:
            segment.scale_weights(epoch, curve)

    def _uncount(self, counts: Array) -> None:
        self.data.rejected -= counts

    def _divide(self, index: int, coefficients: Array, power: int) -> None:
        segment = self.data.segments[index]
        for epoch in segment.epochs if coefficients.size else ():
            segment.divide(epoch, correction_curve(coefficients[epoch], segment.pixels) ** power)

    def _scale(self, index: int, weight_factors: Array, variance_factors: Array) -> None:
        data = self.data
        for epoch in np.flatnonzero(weight_factors != 1).tolist():
            data.segments[index].scale_weights(epoch, float(weight_factors[epoch]))
        data.expected_variance[index] *= variance_factors
        data.snr *= (weight_factors / variance_factors) ** (0.5 / len(data.segments))
