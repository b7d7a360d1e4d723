"""Cross-correlations between all pairs of epochs, which score one star's velocities by look-up."""

import math

import numpy as np
from scipy import fft, sparse

from detwine.core.arrays import Array
from detwine.search.modes import Modes

_MOST_LAGS = 1200  # on each side of zero
_STARTS = 8
_SWEEPS = 6


class Correlations:
    """`table[j, k]` peaks at the lag v_j - v_k of every star."""

    def __init__(self, modes: Modes, reach: float) -> None:
        self.step = max(modes.line_width / 2.5, 2.5 * reach / _MOST_LAGS)
        self.zero = math.ceil(2.5 * reach / self.step) + 4
        # Each mode goes to the nearest frequency of one long transform, whichever stretch it came from.
        size = fft.next_fast_len(12 * self.zero, real=True)
        bins = np.rint(modes.wavenumber * (size * self.step / (2 * np.pi))).astype(int)
        resolved = np.flatnonzero(bins < size // 2)
        gather = sparse.csr_array(
            (np.ones(resolved.size, np.float32), (bins[resolved], resolved)), shape=(size // 2 + 1, bins.size)
        )
        data = modes.data * modes.gain * modes.sharpening
        count = len(data)
        own = (np.abs(modes.data) ** 2 - (modes.gain > 0)) * (modes.gain * modes.sharpening) ** 2
        expected = modes.gain**4 @ (modes.power * modes.sharpening**2) + 1e-30
        self._own = fft.irfft((gather @ own.T).T, size)[:, : self.zero] / expected[:, None]
        self.table = np.empty((count, count, 2 * self.zero + 1), np.float32)
        for j in range(count):
            full = fft.irfft((gather @ (data[j] * data[j:].conj()).T).T, size)
            self.table[j, j:] = np.hstack([full[:, -self.zero :], full[:, : self.zero + 1]])
            self.table[j + 1 :, j] = self.table[j, j + 1 :, ::-1]

    def scores(self, velocities: Array) -> Array:
        """The summed correlation of all pairs, for each row of one star's velocities."""
        first, second = np.triu_indices(len(self.table), 1)
        lags = np.rint((velocities[:, first] - velocities[:, second]) / self.step).astype(int) + self.zero
        return self.table[first, second, lags.clip(0, 2 * self.zero)].sum(axis=1)

    def best_velocities(self, generator: np.random.Generator) -> Array:
        """The velocities, less a constant, that align the strongest lines; by coordinate ascent."""
        count = len(self.table)
        trials = [self._ascent(generator.permutation(count)) for _ in range(_STARTS)]
        return trials[int(np.argmax(self.scores(np.array(trials))))]

    def separations(self) -> Array:
        """|v_a - v_b| of stars with the same lines, from the side peak of each autocorrelation."""
        # The lines' own pattern is in every epoch, so the median takes it out.
        changes = self._own - np.median(self._own, axis=0)
        return np.array([_peak(row) for row in changes]) * self.step

    def _ascent(self, order: Array) -> Array:
        count, half = len(self.table), self.zero // 2
        windows = np.lib.stride_tricks.sliding_window_view(self.table, 2 * half + 1, axis=2)
        place, exact = np.zeros(count, int), np.zeros(count)
        placed = np.arange(count) == order[0]
        for sweep in range(_SWEEPS):
            before = place.copy()
            for j in order[0 if sweep else 1 :]:
                placed[j] = False
                others = np.flatnonzero(placed)
                lowest = (place[others].min() + place[others].max()) // 2 - half
                starts = (self.zero + lowest - place[others]).clip(0, windows.shape[2] - 1)
                exact[j] = lowest + _peak(windows[j, others, starts].sum(axis=0))
                place[j], placed[j] = round(exact[j]), True
            if np.array_equal(place, before):
                break
        return (exact - exact.mean()) * self.step


def _peak(profile: Array) -> float:
    """The position of the maximum, between samples."""
    top = int(np.argmax(profile))
    if not 0 < top < profile.size - 1:
        return float(top)
    left, middle, right = profile[top - 1 : top + 2].tolist()
    return top + (right - left) / (2 * (2 * middle - left - right))
