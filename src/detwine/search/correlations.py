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
        # Each mode goes to the nearest frequency of one long transform, whichever chunk it came from.
        size = fft.next_fast_len(12 * self.zero, real=True)
        bins = np.rint(modes.wavenumber * (size * self.step / (2 * np.pi))).astype(int)
        resolved = np.flatnonzero(bins < size // 2)
        gather = sparse.csr_array(
            (np.ones(resolved.size, np.float32), (bins[resolved], resolved)), shape=(size // 2 + 1, bins.size)
        )
        data = modes.data * modes.gain * modes.sharpening
        count = len(data)
        self._pairs = np.triu_indices(count, 1)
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
        first, second = self._pairs
        lags = np.rint((velocities[:, first] - velocities[:, second]) / self.step).astype(int) + self.zero
        return self.table[first, second, lags.clip(0, 2 * self.zero)].sum(axis=1)

    def best_velocities(self, generator: np.random.Generator) -> Array:
        """The velocities, less a constant, that align the strongest lines; by coordinate ascent."""
        count = len(self.table)
        trials = self._ascents(np.array([generator.permutation(count) for _ in range(_STARTS)]))
        return trials[int(np.argmax(self.scores(trials)))]

    def separations(self) -> Array:
        """|v_a - v_b| of stars with the same lines, from the side peak of each autocorrelation."""
        # The lines' own pattern is in every epoch, so the median takes it out.
        changes = self._own - np.median(self._own, axis=0)
        return _peaks(changes) * self.step

    def _ascents(self, orders: Array) -> Array:
        """A row of velocities for each order in which to place the epochs. They all take their steps together."""
        count, half = len(self.table), self.zero // 2
        windows = np.lib.stride_tricks.sliding_window_view(self.table, 2 * half + 1, axis=2)
        exact, active = np.zeros(orders.shape), np.arange(len(orders))  # each row in its own order
        for sweep in range(_SWEEPS):
            order, before = orders[active], np.rint(exact[active]).astype(int)
            place = before.copy()
            for turn in range(0 if sweep else 1, count):
                others = np.arange(count) != turn if sweep else slice(turn)
                placed = place[:, others]
                lowest = (placed.min(axis=1) + placed.max(axis=1)) // 2 - half
                starts = np.minimum(np.maximum((self.zero + lowest)[:, None] - placed, 0), windows.shape[2] - 1)
                peaks = lowest + _peaks(windows[order[:, turn, None], order[:, others], starts].sum(axis=1))
                exact[active, turn], place[:, turn] = peaks, np.rint(peaks)
            active = active[(place != before).any(axis=1)]
            if not active.size:
                break
        exact = np.take_along_axis(exact, np.argsort(orders), axis=1)
        return (exact - exact.mean(axis=1, keepdims=True)) * self.step


def _peaks(profiles: Array) -> Array:
    """The position of each row's maximum, between samples."""
    peaks = []
    for profile, top in zip(profiles, profiles.argmax(axis=1).tolist(), strict=True):
        if 0 < top < profile.size - 1:
            left, middle, right = profile[top - 1 : top + 2].tolist()
            top += (right - left) / (2 * (2 * middle - left - right))
        peaks.append(top)
    return np.array(peaks, dtype=float)
