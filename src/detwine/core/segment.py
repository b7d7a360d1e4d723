"""The observations of one wavelength range, ready to disentangle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, Epochs

_SHORT = 4096  # pixels. With fewer, the calls for each epoch cost more than its arithmetic.
_BLOCK = 50_000  # samples: few enough to stay in the processor's cache
_TILE, _TILE_EPOCHS = 250_000, 20  # likewise in single precision, and at most so many epochs


@dataclass
class Segment:
    """Line depths (flux - 1) and inverse variances on a log grid in the files' frame, a row per epoch.

    A pixel without data has weight 0 and depth 0. The *samples* of an epoch are the numbers that the
    model is compared with: here the grid's own pixels.
    """

    start: float  # ln(Angstrom) of the first pixel
    step: float  # in ln(wavelength)
    depth: Array
    weight: Array

    @property
    def pixels(self) -> int:
        return self.depth.shape[1]

    @property
    def epochs(self) -> range:
        return range(self.depth.shape[0])

    @property
    def blocks(self) -> Sequence[Epochs]:
        """All epochs, in the groups that are quickest to work on. The methods below take any of these."""
        if self.pixels > _SHORT:
            return self.epochs
        count = math.ceil(len(self.epochs) / math.ceil(self.weight.size / _BLOCK))
        return [slice(first, first + count) for first in self.epochs[::count]]

    @property
    def step_kms(self) -> float:
        return self.step * SPEED_OF_LIGHT

    @property
    def wavelength(self) -> Array:
        return self.wavelength_at(np.arange(self.pixels))

    def wavelength_at(self, pixels: Array) -> Array:
        return np.exp(self.start + self.step * pixels)

    @property
    def gram(self) -> Array:
        """R'WR for the map R from the grid to the samples, indexed [epoch, diagonal, pixel]."""
        return self.weight[:, None, :]

    def samples(self, epoch: Epochs) -> tuple[Array, Array]:
        """Depths and weights."""
        return self.depth[epoch], self.weight[epoch]

    def sample_pixels(self, epoch: Epochs) -> Array:
        """The grid pixel nearest to each sample."""
        return np.arange(self.pixels)

    def at_samples(self, epoch: Epochs, on_grid: Array) -> Array:
        """The value of the grid pixel nearest to each sample."""
        return on_grid

    def to_samples(self, epoch: Epochs, on_grid: Any) -> Any:
        """R times a vector or a sparse matrix."""
        return on_grid

    def to_grid(self, epoch: Epochs, on_samples: Array) -> Array:
        """R' times a vector."""
        return on_samples

    def binned(self, epoch: Epochs, on_samples: Array) -> Array:
        """The weighted mean of the samples in each grid pixel."""
        return on_samples

    def tiles(self, epochs: range) -> list[tuple[Epochs, int, int]]:
        """These epochs in pieces that stay in the cache, each with its first pixel and one past its last."""
        groups = [epochs[first : first + _TILE_EPOCHS] for first in range(0, len(epochs), _TILE_EPOCHS)]
        return [
            (slice(own.start, own.stop), low, min(low + _TILE // len(own), self.pixels))
            for own in groups
            for low in range(0, self.pixels, _TILE // len(own))
        ]

    def weighed(self, model: Array, epoch: Epochs, low: int) -> Array:
        """R'WR times one of the tiles, which is overwritten."""
        model *= self.weight[epoch, low : low + model.shape[-1]]
        return model

    def divide(self, epoch: Epochs, continuum: Array) -> None:
        """Divide an epoch's flux by a curve on the grid that is near 1."""
        self.depth[epoch] = np.where(self.weight[epoch] > 0, (1 + self.depth[epoch]) / continuum - 1, 0)

    def deepen(self, epoch: int, factor: Array) -> None:
        """Multiply an epoch's depths by a curve on the grid."""
        self.depth[epoch] *= factor
        self.scale_weights(epoch, factor**-2.0)

    def take_out(self, epoch: Epochs, added: Array, extra: Array | None, log_factor: Array | None) -> None:
        """Subtract light, add `extra` to the variance, and divide by exp(log_factor)."""
        _take_out(self.depth[epoch], self.weight[epoch], added, extra, log_factor)

    def scale_weights(self, epoch: Epochs, factor: float | Array) -> None:
        """By one number, or by a curve on the grid."""
        self.weight[epoch] *= factor

    def reject(self, epoch: int, samples: Array) -> None:
        self.weight[epoch, samples] = self.depth[epoch, samples] = 0

    def arrays(self) -> list[Array]:
        """Every array that the methods above change in place."""
        return [self.depth, self.weight]

    def middle(self, pixels: int) -> "Segment":
        """A view of at most so many pixels of the grid."""
        first = max((self.pixels - pixels) // 2, 0)
        part = slice(first, first + pixels)
        return Segment(self.start + first * self.step, self.step, self.depth[:, part], self.weight[:, part])


def _take_out(depth: Array, weight: Array, added: Array, extra: Array | None, log_factor: Array | None) -> None:
    depth -= added
    if extra is not None:
        weight /= 1 + weight * extra
    if log_factor is not None:
        factor = np.exp(log_factor)
        depth[:] = (1 + depth) / factor - 1
        weight *= factor**2
    depth[weight == 0] = 0


@dataclass
class OwnPixels:
    depth: Array
    weight: Array
    nearest: Array
    sampling: Any  # sparse, samples x grid


@dataclass
class OwnPixelSegment(Segment):
    """A range whose epochs keep their own pixels. `depth` and `weight` only serve searches and statistics."""

    own: list[OwnPixels]
    _gram: Array = field(init=False)
    _stale: Array = field(init=False)  # by epoch: whether the weights have changed since `_gram` was computed

    def __post_init__(self) -> None:
        reach = max(int(np.diff(epoch.sampling.indptr).max(initial=1)) for epoch in self.own)
        self._gram = np.zeros((len(self.own), reach, self.pixels))
        self._stale = np.ones(len(self.own), dtype=bool)

    @property
    def blocks(self) -> Sequence[Epochs]:
        return self.epochs

    @property
    def gram(self) -> Array:
        for epoch in np.flatnonzero(self._stale).tolist():
            self._update_gram(epoch)
            self._stale[epoch] = False
        return self._gram

    def samples(self, epoch: Any) -> tuple[Array, Array]:
        return self.own[epoch].depth, self.own[epoch].weight

    def sample_pixels(self, epoch: Any) -> Array:
        return self.own[epoch].nearest

    def at_samples(self, epoch: Any, on_grid: Array) -> Array:
        return on_grid[self.own[epoch].nearest]

    def to_samples(self, epoch: Any, on_grid: Any) -> Any:
        return self.own[epoch].sampling @ on_grid

    def to_grid(self, epoch: Any, on_samples: Array) -> Array:
        return self.own[epoch].sampling.T @ on_samples

    def binned(self, epoch: Any, on_samples: Array) -> Array:
        own = self.own[epoch]
        total = np.bincount(own.nearest, own.weight, self.pixels)
        sums, filled = np.bincount(own.nearest, own.weight * on_samples, self.pixels), np.flatnonzero(total > 0)
        if not filled.size:
            return sums
        # Where the samples are wider than the grid's pixels, some of those are nearest to none.
        between = np.interp(np.arange(self.pixels), filled, sums[filled] / total[filled])
        return np.where((total > 0) | (self.weight[epoch] > 0), between, 0.0)

    def tiles(self, epochs: range) -> list[tuple[Epochs, int, int]]:
        return [(epoch, 0, self.pixels) for epoch in epochs]

    def weighed(self, model: Array, epoch: Any, low: int) -> Array:
        return self.to_grid(epoch, self.own[epoch].weight * self.to_samples(epoch, model))

    def divide(self, epoch: Any, continuum: Array) -> None:
        super().divide(epoch, continuum)
        own = self.own[epoch]
        own.depth = (1 + own.depth) / continuum[own.nearest] - 1

    def deepen(self, epoch: int, factor: Array) -> None:
        super().deepen(epoch, factor)
        self.own[epoch].depth *= factor[self.own[epoch].nearest]

    def take_out(self, epoch: Any, added: Array, extra: Array | None, log_factor: Array | None) -> None:
        super().take_out(epoch, added, extra, log_factor)
        own = self.own[epoch]
        log_factor = None if log_factor is None else own.sampling @ log_factor
        _take_out(
            own.depth, own.weight, own.sampling @ added, None if extra is None else extra[own.nearest], log_factor
        )
        self._stale[epoch] |= extra is not None or log_factor is not None

    def scale_weights(self, epoch: Any, factor: float | Array) -> None:
        super().scale_weights(epoch, factor)
        self.own[epoch].weight *= np.broadcast_to(factor, self.pixels)[self.own[epoch].nearest]
        self._stale[epoch] = True

    def reject(self, epoch: int, samples: Array) -> None:
        own = self.own[epoch]
        super().reject(epoch, own.nearest[samples])
        own.weight[samples] = 0
        self._stale[epoch] = True

    def arrays(self) -> list[Array]:
        samples = (array for own in self.own for array in (own.depth, own.weight))
        return [*super().arrays(), self._gram, self._stale, *samples]

    def _update_gram(self, epoch: int) -> None:
        own = self.own[epoch]
        product = own.sampling.T @ own.sampling.multiply(own.weight[:, None]).tocsr()
        for lag in range(min(self._gram.shape[1], self.pixels)):
            self._gram[epoch, lag, : self.pixels - lag] = product.diagonal(lag)
