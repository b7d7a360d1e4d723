"""One range's residuals as a picture, and ways to look at it from a frame of rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.kinds import BARYCENTRE, OBSERVER
from detwine.model.problem import Problem
from detwine.model.term import cubic_taps, frame_velocities
from detwine.prepare.noise import MAD_TO_SIGMA
from detwine.prepare.timetable import Timetable

CLIP = 5.0  # standard deviations: no single epoch then makes a line in a stack


def frames_differ(timetable: Timetable, segment: Segment) -> bool:
    """Whether the observer moves enough for lines at rest to show in which frame they are."""
    return bool(timetable.observer_velocity.std() > 0.4 * segment.step_kms)


@dataclass(frozen=True)
class Trail:
    """`values` has a row per epoch on the segment's grid. `variance` is what a weight of 1 stands for."""

    segment: Segment
    timetable: Timetable
    values: Array
    variance: Array

    @classmethod
    def of(cls, problem: Problem, x: Array, timetable: Timetable, variance: Array) -> "Trail":
        segment = problem.segment
        values = np.empty(segment.depth.shape, np.float32)
        for epoch in segment.epochs:
            values[epoch] = segment.binned(epoch, problem.residual(x, epoch))
        return cls(segment, timetable, values, variance)

    def weight(self, epoch: int) -> Array:
        """Inverse variances."""
        return self.segment.weight[epoch] / np.float32(self.variance[epoch])

    def in_sigmas(self, epoch: int) -> Array:
        return np.clip(self.values[epoch] * np.sqrt(self.weight(epoch)), -CLIP, CLIP)

    @cached_property
    def misfit(self) -> float:
        return float(sum(self.weight(epoch) @ self.values[epoch] ** 2 for epoch in self.segment.epochs))

    def shifts(self, frame: str) -> Array:
        return self.timetable.log_shifts(frame_velocities(frame, self.timetable)[:, None])[:, 0] / self.segment.step

    @property
    def frames_differ(self) -> bool:
        return frames_differ(self.timetable, self.segment)

    @property
    def frames(self) -> tuple[str, ...]:
        return (BARYCENTRE, OBSERVER) if self.frames_differ else (BARYCENTRE,)

    @cached_property
    def stacks(self) -> dict[str, "Stack"]:
        return {frame: Stack.of(self, self.shifts(frame)) for frame in self.frames}

    def wavelength(self, pixels: Array) -> Array:
        return np.exp(self.segment.start + self.segment.step * pixels)


@dataclass(frozen=True)
class Stack:
    """Sums over the epochs, shifted by whole pixels. Its first is pixel `first` of the rest frame."""

    first: int
    weight: Array
    mean: Array
    # In standard deviations, from clipped residuals: their sum, and the same with every other epoch negated,
    # which has the noise and the misfit but nothing that stands still.
    coherent: Array
    scrambled: Array

    @property
    def skewness(self) -> float:
        """Negative if absorption lines stand out."""
        return float(np.mean(band_passed(self.coherent, 5) ** 3))

    @classmethod
    def of(cls, trail: Trail, shifts: Array) -> "Stack":
        whole, pixels = np.rint(shifts).astype(int), trail.segment.pixels
        sums = np.zeros((4, pixels + np.ptp(whole)))
        signs = np.resize([1, -1], len(whole))[np.argsort(np.argsort(trail.segment.weight.sum(axis=1)))]
        for epoch, start in enumerate(whole.max() - whole):
            weight = trail.weight(epoch)
            clipped = trail.in_sigmas(epoch) * np.sqrt(weight)
            for row, values in zip(
                sums, (weight, weight * trail.values[epoch], clipped, signs[epoch] * clipped), strict=True
            ):
                row[start : start + pixels] += values
        weight = np.maximum(sums[0], 1e-30)
        return cls(-int(whole.max()), sums[0], sums[1] / weight, *(sums[2:] / np.sqrt(weight)))


def gathered(row: Array, pixels: Array, shift: float) -> Array:
    """An epoch's values at these pixels of a frame; 0 beyond its ends."""
    offsets, taps = cubic_taps(shift)
    return taps @ np.pad(row, 1).take(pixels + offsets[:, None] + 1, mode="clip")


def gathered_weights(row: Array, pixels: Array, shift: float) -> Array:
    """The lesser of the two nearest, so that nothing is interpolated across a gap."""
    padded = np.pad(row, 1)
    return np.minimum(*(padded.take(pixels + int(side(shift)) + 1, mode="clip") for side in (np.floor, np.ceil)))


def band_passed(values: Array, width: int) -> Array:
    """What is about `width` pixels wide, scaled so that white noise keeps its variance."""
    narrow, wide = width | 1, 5 * (width | 1)
    passed = ndimage.uniform_filter1d(values, narrow) - ndimage.uniform_filter1d(values, wide)
    return passed * (1 / narrow - 1 / wide) ** -0.5


def running_median(values: Array, block: int, used: Array | None = None) -> Array:
    """Through the medians of blocks of the values that are used."""
    places = np.arange(values.size) if used is None else np.flatnonzero(used)
    if not places.size:
        return np.zeros(values.size)
    block = min(block, places.size)
    blocks = np.lib.stride_tricks.sliding_window_view(places, block)[:: max(block // 2, 1)]
    return np.interp(np.arange(values.size), blocks[:, block // 2], np.median(values[blocks], axis=1))


def local_scatter(sigmas: Array, used: Array, block: int = 600) -> Array:
    """Of values that noise alone would give a scatter of 1, and no less."""
    return np.maximum(MAD_TO_SIGMA * running_median(np.abs(sigmas), block, used), 1.0)


def runs(flags: Array) -> Array:
    """Rows of the first index and one past the last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
