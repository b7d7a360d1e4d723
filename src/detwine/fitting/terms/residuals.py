"""One range's residuals as a picture, and ways to look at it from a moving frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.problem import Problem
from detwine.model.term import Work, cubic_taps, frame_velocities, frames_differ, pixel_shifts
from detwine.prepare.noise import MAD_TO_SIGMA
from detwine.prepare.timetable import Timetable

CLIP = 5.0  # standard deviations: no single epoch then makes a line in a sum of all
SLOW_KMS = 1500.0  # no line is wider, so longer waves are the continuum's
LINE_PIXELS = 5  # the width of the sharpest lines, at the usual sampling
AT_ONCE = 4096  # pixels, where a temporary array for all of them would cost too much memory
_SAMPLE = 20_000  # pixels, which tell a median to 1%


@dataclass(frozen=True, eq=False)
class Trail:
    """`values` and `weights` have a row per epoch on the segment's grid."""

    segment: Segment
    timetable: Timetable
    values: Array
    weights: Array  # inverse variances

    @classmethod
    def of(cls, problem: Problem, x: Array, work: Work) -> "Trail":
        """The weights are scaled to the noise that the median epoch shows, so wrong errors find nothing."""
        segment = problem.segment
        values, weights = np.empty(segment.depth.shape, np.float32), np.empty(segment.depth.shape, np.float32)
        for epoch in segment.blocks:
            values[epoch] = segment.binned(epoch, problem.residual(x, epoch))
            weights[epoch] = segment.weight[epoch] / work.variance[epoch, None]
        scatter = [robust_scatter(row * np.sqrt(own), own > 0) for row, own in zip(values, weights, strict=True)]
        weights /= max(float(np.median([own for own in scatter if own] or 1)) ** 2, 1e-12)
        return cls(segment, work.timetable, values, weights)

    def sigmas(self) -> Iterator[Array]:
        """The values in standard deviations. They come row by row, to save memory."""
        return (row * np.sqrt(own) for row, own in zip(self.values, self.weights, strict=True))

    @property
    def frames_differ(self) -> bool:
        return frames_differ(self.timetable, self.segment)

    def shifts(self, frame: str) -> Array:
        return pixel_shifts(frame_velocities(frame, self.timetable), self.timetable, self.segment.step)

    def wavelength(self, pixels: Array) -> Array:
        return self.segment.wavelength_at(pixels)

    def size(self, kms: float) -> int:
        """In pixels, and odd."""
        return int(kms / self.segment.step_kms) | 1


def robust_scatter(values: Array, used: Array) -> float:
    sample = np.abs(values[used][:: max(1, values.size // _SAMPLE)])
    return MAD_TO_SIGMA * float(np.partition(sample, sample.size // 2)[sample.size // 2]) if sample.size else 0.0


def aligned(rows: Iterable[Array], shifts: Array, summed: bool = False) -> tuple[int, Array]:
    """The rows moved by whole pixels into a frame, or their sum, and the pixel of that frame with which they begin."""
    whole, moved = np.rint(shifts).astype(int), np.empty(0)
    for epoch, (row, start) in enumerate(zip(rows, (whole.max() - whole).tolist(), strict=True)):
        if not epoch:
            moved = np.zeros((1 if summed else whole.size, row.size + np.ptp(whole)), np.float32)
        moved[0 if summed else epoch, start : start + row.size] += row
    return -int(whole.max()), moved[0] if summed else moved


def gathered(rows: Array, weights: Array, pixels: Array, shifts: Array) -> tuple[Array, Array]:
    """Values and weights at these pixels of a frame, [epoch, pixel]. Nothing is interpolated across a gap."""
    values, counted = np.zeros((2, len(rows), pixels.size), np.float32)
    padded = np.zeros(rows.shape[1] + 2, np.float32)
    firsts, all_taps = cubic_taps(shifts)
    for epoch, (first, taps) in enumerate(zip(firsts.tolist(), all_taps.T.astype(np.float32), strict=True)):
        padded[1:-1], padded[0], padded[-1] = rows[epoch], rows[epoch, 0], rows[epoch, -1]
        inside = slice(*np.searchsorted(pixels, [-first - 1, rows.shape[1] - first - 2]))
        places = pixels[inside] + first + 1
        values[epoch, inside] = np.correlate(padded, taps)[places]
        counted[epoch, inside] = np.minimum(weights[epoch, :-1], weights[epoch, 1:])[places]
    return values, counted


def band_passed(values: Array, width: int) -> Array:
    """What is about `width` pixels wide, scaled so that white noise keeps its variance."""
    narrow, wide = width | 1, 5 * (width | 1)
    passed = ndimage.uniform_filter1d(values, narrow) - ndimage.uniform_filter1d(values, wide)
    return passed * (1 / narrow - 1 / wide) ** -0.5


def running_median(values: Array, block: int, used: Array) -> Array:
    """Through the medians of blocks of the values that are used."""
    places = np.flatnonzero(used)
    if not places.size:
        return np.zeros(values.size)
    block = min(block, places.size)
    blocks = np.lib.stride_tricks.sliding_window_view(places, block)[:: max(block // 2, 1)]
    return np.interp(np.arange(values.size), blocks[:, block // 2], np.median(values[blocks], axis=1))


def runs(flags: Array) -> Array:
    """Rows of the first index and one past the last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
