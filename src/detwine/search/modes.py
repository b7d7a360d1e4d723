"""The spectra as their most informative Fourier modes, in which a Doppler shift is only a phase."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, Array, log_shift
from detwine.core.errors import InputError
from detwine.core.segment import Segment

_MOST_EPOCHS = 40
_MOST_MODES = 6000
_MOST_PIXELS = 65_536
_CHUNK_PIXELS = 16_384
_LEAST_PIXELS = 32
_NEIGHBOURS = 15  # pixels


@dataclass(frozen=True)
class Modes:
    """A row per epoch and a column per mode, strongest first, in the barycentric frame."""

    wavenumber: Array  # radians per km/s
    data: Array  # in units of the noise
    gain: Array  # what the data would be for a mode of unit amplitude; 0 where an epoch has no data
    power: Array  # the lines' expected squared amplitude

    def strongest(self, count: int) -> "Modes":
        return Modes(self.wavenumber[:count], self.data[:, :count], self.gain[:, :count], self.power[:count])

    def with_data(self, data: Array) -> "Modes":
        return replace(self, data=data)

    @cached_property
    def signal(self) -> Array:
        """The expected signal-to-noise power of each mode in an average epoch."""
        return self.power * np.mean(self.gain**2, axis=0)

    @cached_property
    def sharpening(self) -> Array:
        """A filter that levels the lines' power as far as noise allows, and so narrows correlation peaks."""
        signal = self.signal
        return np.sqrt(signal) / (signal + max(1.0, 0.03 * signal.max()))

    @cached_property
    def line_width(self) -> float:
        """The Gaussian sigma, in km/s, of a sharpened correlation peak."""
        weight = self.sharpening**2 * self.signal
        return float(np.sqrt(weight.sum() / (weight @ self.wavenumber**2)))


def doppler_phase(wavenumber: Array, shift: Array) -> Array:
    """exp(-i k shift), with the modes on a new last axis. In single precision numpy's sine is vectorised."""
    angle = -np.asarray(shift, dtype=np.float32)[..., None] * wavenumber
    phase = np.empty(angle.shape, np.complex64)
    phase.real, phase.imag = np.cos(angle), np.sin(angle)
    return phase


def chosen_epochs(segments: list[Segment], times: Array) -> Array:
    """The epochs with data; of a long series, the best in each of a bounded number of time bins."""
    quality = np.sum([segment.weight.sum(axis=1) for segment in segments], axis=0)
    usable = np.flatnonzero((quality > 0) & np.isfinite(times))
    if usable.size <= _MOST_EPOCHS:
        return usable
    # The bins have unequal lengths, since evenly spaced picks would add aliases of their own.
    edges = (np.linspace(0, 1, _MOST_EPOCHS + 1)[1:-1] ** 1.5 * (usable.size - _MOST_EPOCHS)).astype(int)
    groups = np.split(usable[np.argsort(times[usable], kind="stable")], edges + np.arange(1, _MOST_EPOCHS))
    return np.sort([group[np.argmax(quality[group])] for group in groups])


def fourier_modes(segments: list[Segment], epochs: Array, v_bary: Array, reach: float) -> Modes:
    """`reach` is the largest semi-amplitude sought; structure much broader is taken for continuum."""
    smooth = max(300.0, 0.6 * reach)
    parts = [_transformed(*chunk, epochs, smooth) for chunk in _chunks(segments, epochs, reach)]
    parts = [part for part in parts if part.wavenumber.size]
    if not parts:
        raise InputError("The spectra have too few pixels, or no lines, to search for an orbit. Widen the range.")
    strength = np.concatenate([_strength(part) for part in parts])
    best = np.argsort(-strength, kind="stable")[:_MOST_MODES]
    wavenumber, data, gain, power = (
        np.ascontiguousarray(np.concatenate([getattr(part, name) for part in parts], axis=-1)[..., best])
        for name in ("wavenumber", "data", "gain", "power")
    )
    return Modes(wavenumber, data * doppler_phase(wavenumber, SPEED_OF_LIGHT * log_shift(v_bary)), gain, power)


def _strength(modes: Modes) -> Array:
    return modes.sharpening**2 * modes.signal.max() * np.mean(np.abs(modes.data) ** 2, axis=0)


def _chunks(segments: list[Segment], epochs: Array, reach: float) -> list[tuple[Segment, slice, int]]:
    """The chunks richest in lines, each with the number of pixels to bin into one."""
    rated = []
    for segment in segments:
        step = segment.step * SPEED_OF_LIGHT
        binning = max(int(max(1.0, reach / 500) / step), 1)
        count = math.ceil(segment.pixels / binning / _CHUNK_PIXELS)
        size = segment.pixels // count // binning * binning
        for index in range(count if size >= _LEAST_PIXELS * binning else 0):
            part = slice(index * size, (index + 1) * size)
            richness = 0.0
            for epoch in epochs[:: math.ceil(epochs.size / 8)]:
                depth, weight = segment.depth[epoch, part], segment.weight[epoch, part]
                lines = (depth - ndimage.uniform_filter1d(depth, int(500 / step) + 3)) * np.sqrt(weight)
                # Noise does not correlate over a few pixels, and lines do.
                richness += float(lines[2 * binning :] @ lines[: -2 * binning])
            rated.append((richness, size // binning, (segment, part, binning)))
    rated.sort(key=lambda entry: -entry[0])
    within = np.cumsum([entry[1] for entry in rated]) <= _MOST_PIXELS
    return [entry[2] for entry, keep in zip(rated, within, strict=True) if keep]


def _transformed(segment: Segment, part: slice, binning: int, epochs: Array, smooth: float) -> Modes:
    step, pixels = segment.step * SPEED_OF_LIGHT * binning, (part.stop - part.start) // binning
    size = fft.next_fast_len(pixels + min(int(smooth / step), pixels), real=True)
    # The taper stays put while the lines move; the gentler it is, the less that matters.
    edge = np.minimum(np.arange(pixels), np.arange(pixels)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(edge / (0.15 * pixels), 1)) ** 2
    data, gain = np.zeros((epochs.size, size // 2 - 1), np.complex64), np.zeros(epochs.size, np.float32)
    for row, epoch in enumerate(epochs):
        weight = segment.weight[epoch, part].astype(float).reshape(pixels, binning)
        weighted = (weight * segment.depth[epoch, part].reshape(pixels, binning)).sum(axis=1)
        weight = weight.sum(axis=1)
        if np.count_nonzero(weight) > _LEAST_PIXELS / 2:
            lines, typical = _lines(weighted, weight, smooth / step)
            data[row] = fft.rfft(lines * taper, size)[1 : size // 2] * np.sqrt(typical / (taper @ taper))
            gain[row] = np.sqrt(typical) * np.mean(weight > 0)
    wavenumber = (2 * np.pi / (size * step) * np.arange(1, size // 2)).astype(np.float32)
    # The weights may misjudge the noise, so measure it among the high frequencies.
    floors = np.median(np.abs(data[:, int(0.35 * wavenumber.size) : int(0.7 * wavenumber.size)]) ** 2, axis=1)
    floors /= math.log(2)  # the median of an exponential distribution
    if not floors.any():
        return Modes(wavenumber[:0], data[:, :0], data.real[:, :0], wavenumber[:0])
    noise = max(float(np.median(floors[floors > 0])), 1e-7 * float(np.abs(data).max()) ** 2)
    trust = np.sqrt(noise / np.maximum(floors, noise))
    data *= trust[:, None]
    gain *= trust
    power = np.sum(np.abs(data) ** 2, axis=0) / np.count_nonzero(gain)
    signal = _band_means(power / noise) - 1
    keep = np.flatnonzero(signal >= min(0.15, signal.max()))
    keep = keep[np.argsort(-power[keep], kind="stable")[:_MOST_MODES]]
    gain /= np.sqrt(np.mean(gain**2))
    return Modes(
        wavenumber[keep],
        data[:, keep] / math.sqrt(noise),
        np.repeat(gain[:, None], keep.size, axis=1),
        np.maximum(signal[keep], 0.01).astype(np.float32),
    )


def _lines(weighted: Array, weight: Array, smooth: float) -> tuple[Array, float]:
    """One epoch without gaps, spikes or continuum, and the weight that stands for all its pixels."""
    typical = float(np.median(weight[weight > 0]))
    sums, totals = ndimage.uniform_filter1d([weighted, weight], _NEIGHBOURS)
    seen = np.flatnonzero(totals > typical / 2)
    around = np.interp(np.arange(weight.size), seen, sums[seen] / totals[seen]) if seen.size else 0
    # A noisy pixel, such as one under a sky line, gives way to its neighbours.
    depth = around + (weighted - weight * around) / np.maximum(weight, 0.7 * typical)
    median = ndimage.median_filter(depth, 5)
    depth = np.where((depth - np.maximum(median, 0)) * np.sqrt(weight) > 5, median, depth)
    continuum = depth
    for _ in range(3):  # three boxes make a Gaussian of sigma `smooth`
        continuum = ndimage.uniform_filter1d(continuum, 2 * int(smooth) + 3)
    # Only wide gaps fade out: a hole in a broad line would pass for a star at rest.
    trust = np.sqrt(np.minimum(4 * ndimage.uniform_filter1d(weight, 2 * int(smooth) + 3).clip(0) / typical, 1))
    return (depth - continuum) * trust, typical


def _band_means(power: Array) -> Array:
    """A running mean whose window widens with frequency."""
    index = np.arange(power.size)
    half = 8 + index // 8
    low, high = np.maximum(index - half, 0), np.minimum(index + half + 1, power.size)
    total = np.concatenate([[0], np.cumsum(power, dtype=float)])
    return (total[high] - total[low]) / (high - low)
