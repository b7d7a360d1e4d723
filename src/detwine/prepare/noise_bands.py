"""Whether anything but noise is left in the spectra's high Fourier frequencies, which wider pixels would lose."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import Array
from detwine.core.segment import Segment

_LEVEL = 1.1  # how much more power a band of noise may have than the octave above it
_MOST_NOISE = 4.0  # times what the weights expect: a pipeline's rebinning moves noise to the low frequencies
_NOISE_WINDOW = 1024  # binned pixels over which the noise is measured
_BRIDGED, _RAMP = 3, 41  # pixels: the longest gap that is only filled in, and a third of the fade before any other
_MOST_CHANGE = 0.025
_DROPPED = 0.027  # measured, by fitting simulated series with and without binning
_SEEN = 0.5
_ANYWHERE, _OVERALL = 5.5, 4.0  # standard deviations, at the worst of many places and over a whole range


class NoiseBands:
    """The band of a `factor` begins at periods of four times that many pixels: binning keeps all longer ones."""

    def __init__(self, segment: Segment, frames: Sequence[Array]) -> None:
        """`frames` are shifts in pixels, by epoch, in each of which lines might stand still."""
        self._segment, self._size = segment, fft.next_fast_len(segment.pixels, real=True)
        self._epochs = [epoch for epoch in segment.epochs if np.count_nonzero(segment.weight[epoch]) > 1]
        self._starts = [np.rint(shifts.max() - shifts).astype(int) for shifts in frames]
        self._frequencies = 2 * np.pi * fft.rfftfreq(self._size)
        self._power = np.zeros(self._frequencies.size)
        for epoch in self._epochs:
            (modes, seen), weight = self._transform(epoch), segment.weight[epoch]
            noise = np.sum(seen / np.where(weight > 0, weight, 1), dtype=float)
            self._power += np.abs(modes) ** 2 / (noise * len(self._epochs)) if noise else np.inf
        self._has_lines: dict[int, bool] = {}

    def allow(self, factor: int) -> bool:
        lowest = np.pi / (2 * factor)
        level = self._level(lowest, 1.4 * lowest)
        if not level < min(_LEVEL * self._level(2 * lowest, 2.8 * lowest), _MOST_NOISE):
            return False
        if self.change_of_velocities(factor) > _MOST_CHANGE:
            return False
        for band in (factor, *(2**power for power in reversed(range((factor - 1).bit_length())))):
            if band not in self._has_lines:
                self._has_lines[band] = self._shows_lines(band)
            if self._has_lines[band]:
                return False
        return True

    def reddening(self, factor: int) -> float:
        """The power of the noise at the frequencies that binning keeps, over its mean in all."""
        lowest = np.pi / (2 * factor)
        level = self._level(lowest, 2 * lowest)
        return level / float(np.where(self._frequencies < lowest, level, self._power).mean())

    def change_of_velocities(self, factor: int) -> float:
        """The rms that binning is expected to move the orbit by, in errors, even if it loses no line."""
        lowest = np.pi / (2 * factor)
        excess = self._power[self._frequencies < lowest] / self._level(lowest, 1.4 * lowest) - 1
        width = max(excess.size // 40, 8)
        signal = excess * (ndimage.uniform_filter1d(excess, width) > 5 / np.sqrt(width * len(self._epochs)))
        frequencies, spacing = self._frequencies[: signal.size], self._frequencies[1]
        slopes, bends = (max(signal @ frequencies**power, 1e-30) for power in (2, 4))
        # A cubic spline misplaces lines that are few pixels wide.
        aliased = 2 * (signal @ (frequencies**5 / (4 * lowest - frequencies) ** 4)) ** 2 / slopes
        # Smoothing leaves the spectra some noise beyond their lines. That affects the orbit, and binning drops it.
        smoothed_from = (len(self._epochs) * bends * spacing) ** 0.2
        dropped = _DROPPED * smoothed_from**8 / lowest**5 / (len(self._epochs) * slopes * spacing)
        return float(np.sqrt(aliased + dropped))

    def _level(self, low: float, high: float) -> float:
        return float(self._power[slice(*np.searchsorted(self._frequencies, [low, high]))].mean())

    def _transform(self, epoch: int) -> tuple[Array, Array]:
        """The epoch's transform, and the variance that noise leaves in each pixel of it, for a weight of 1."""
        depth, weight = self._segment.depth[epoch], self._segment.weight[epoch]
        good, bad, values = np.flatnonzero(weight), np.flatnonzero(weight == 0), depth.astype(np.float32)
        values[bad] = np.interp(bad, good, depth[good])
        window = _window(weight)
        return fft.rfft((values - values.mean()) * window, self._size), window**2 * (weight > 0)

    def _shows_lines(self, factor: int) -> bool:
        """Many weak lines show in the sum over a frame, a lone one at its place, and one that varies in the squares."""
        pixels = self._segment.pixels
        octaves = np.log2(np.maximum(self._frequencies * (2 * factor / np.pi), 1))
        gain = (np.sin(np.pi * np.minimum(octaves / 1.5, 1)) ** 2).astype(np.float32)
        # By frame: the epochs' sum, the variance that noise gives it, their squares, and how many they are.
        sums = [np.zeros((4, pixels + starts.max()), np.float32) for starts in self._starts]
        for epoch in self._epochs:
            (modes, seen), weight = self._transform(epoch), self._segment.weight[epoch]
            band = fft.irfft(modes * gain, self._size)[:pixels] * np.sqrt(weight)
            # Resampling leaves more of the highest frequencies in some places than in others.
            power, share = ndimage.uniform_filter1d([band**2, seen], _NOISE_WINDOW * factor)
            band *= np.sqrt(np.maximum(share, 0) / np.maximum(power, 1e-12)) * (seen > _SEEN)
            seen *= seen > _SEEN
            rows = np.array([band * np.sqrt(weight), weight * seen, band**2, seen])
            for own, starts in zip(sums, self._starts, strict=True):
                own[:, starts[epoch] : starts[epoch] + pixels] += rows
        independent = float((gain**2).sum() ** 2 / (gain**4).sum()) / gain.size  # values per pixel
        return any(_stands_out(own[:, own[3] > 1], independent) for own in sums)


def _window(weight: Array) -> Array:
    """It falls smoothly to 0 at the ends and at gaps, where cutting through a line would add high frequencies."""
    gaps = ndimage.minimum_filter1d(weight == 0, _BRIDGED + 1)
    window = 1 - ndimage.maximum_filter1d(gaps, 3 * _RAMP + _BRIDGED, mode="constant", cval=1).astype(np.float32)
    for _ in range(3):
        window = ndimage.uniform_filter1d(window, _RAMP)
    return window


def _stands_out(sums: Array, independent: float) -> bool:
    if not sums.size:  # all of it is near a gap, and cannot be judged
        return True
    total, variance, squares, count = sums
    stack = total**2 / variance
    # The cube root of a chi-square is nearly normal.
    flicker = (np.cbrt(squares / count) - 1 + 2 / (9 * count)) * np.sqrt(4.5 * count)
    overall = (stack.mean(dtype=float) - 1) * np.sqrt(independent * stack.size / 2)
    return bool(max(np.sqrt(stack.max()), flicker.max()) > _ANYWHERE or overall > _OVERALL)
