"""The noise of a result's residuals, which it does not store.

Its shape along the spectrum is that of the scatter between nearby pixels, which a misfit hardly changes. Its level
is the fit's: over an epoch, the mean of (residual / noise)^2 is the reduced chi-square.
"""

from typing import TYPE_CHECKING

import numpy as np

from detwine.core.arrays import Array

if TYPE_CHECKING:
    from detwine.core.result import Result

BLOCK = 256  # pixels that share one noise
_LAG = 2  # resampling makes next neighbours alike
_FEWEST_PAIRS = 32


def in_blocks(values: Array) -> Array:
    """A copy with a row per block, filled up with NaN."""
    blocks = np.full((-(-values.size // BLOCK), BLOCK), np.nan, np.float32)
    blocks.ravel()[: values.size] = values
    return blocks


class ResidualNoise:
    def __init__(self, result: "Result") -> None:
        self._result = result
        self._known: dict[int, list[Array]] = {}

    def by_block(self, epoch: int) -> list[Array]:
        """For each range, the noise of each block of pixels."""
        if epoch not in self._known:
            sums = [_sums(part.values[epoch]) for part in self._result.residuals]
            noise = _levels(np.hstack(sums), self._result.epochs["reduced_chi2"][epoch])
            self._known[epoch] = np.split(noise, np.cumsum([part.shape[1] for part in sums])[:-1])
        return self._known[epoch]

    def by_pixel(self, epoch: int) -> Array:
        """Over all ranges, one after another."""
        ranges = zip(self.by_block(epoch), self._result.residuals, strict=True)
        return np.concatenate([np.repeat(noise, BLOCK)[: part.wavelength.size] for noise, part in ranges])

    def scaled(self, epoch: int, number: int, pixels: slice = slice(None)) -> Array:
        """The residuals of a range in units of their noise."""
        values = self._result.residuals[number].values[epoch]
        return values[pixels] / np.repeat(self.by_block(epoch)[number].astype(np.float32), BLOCK)[: values.size][pixels]


def _levels(sums: Array, reduced_chi2: float) -> Array:
    steps, pairs, squares, count = sums
    usual = steps.sum() / max(pairs.sum(), 1) or 1.0
    noise = np.where((pairs >= _FEWEST_PAIRS) & (steps > 0), steps / np.maximum(pairs, 1), usual)
    mean_square = np.sum(squares / noise**2) / max(count.sum(), 1)
    return noise * (np.sqrt(mean_square / (reduced_chi2 if 0 < reduced_chi2 < np.inf else 1)) or 1.0)


def _sums(values: Array) -> Array:
    """By block: the sum and the number of the steps between pixels, and of the squares of the pixels."""
    blocks = in_blocks(values)
    sums = []
    for sizes in (np.abs(blocks[:, _LAG:] - blocks[:, :-_LAG]), np.square(blocks, out=blocks)):
        missing = np.isnan(sizes)
        sizes[missing] = 0
        sums += [np.einsum("ij->i", sizes), sizes.shape[1] - missing.sum(axis=1, dtype=np.int16)]
    return np.array(sums, dtype=float)
