"""A star's lines that change between epochs: a few patterns in its frame, each with an amplitude per epoch."""

from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.term import spread
from detwine.prepare.timetable import Timetable

_DISTRUST = 10.0  # a pattern's pixels err together, so each must count for less than its own error says


@dataclass(frozen=True)
class Variation:
    """It is taken out of the data, so it costs the solver nothing."""

    star: int
    velocities: Array  # the star's, when this was measured
    first: int  # pixel, in the star's rest frame, counted from the range's first
    patterns: Array  # [mode, pixel], in units of the whole continuum
    amplitudes: Array  # [epoch, mode], with a mean of 0 and an rms of 1
    doubt: Array  # by pixel, the variance that stands for what the patterns leave
    # Whether it is a change of the profile that all lines share, rather than of one stretch.
    everywhere: bool

    @property
    def pixels(self) -> Array:
        return self.first + np.arange(self.doubt.size)

    @property
    def power(self) -> float:
        return float(np.sum(self.patterns**2))

    def shifts(self, timetable: Timetable, step: float) -> Array:
        return timetable.log_shifts(self.velocities[:, None])[:, 0] / step

    def take_out(self, segment: Segment, timetable: Timetable, variance: Array) -> None:
        """`variance` is what a weight of 1 stands for."""
        places, nothing = self.pixels, np.zeros(segment.pixels)
        for epoch, shift in enumerate(self.shifts(timetable, segment.step)):
            added = spread(places, self.amplitudes[epoch] @ self.patterns, shift, segment.pixels)
            doubt = spread(places, self.doubt, round(shift), segment.pixels) / variance[epoch]
            segment.take_out(epoch, added, nothing, doubt)

    def given_up(self) -> "Variation":
        """For comparing orbits, of which the amplitudes would favour the one that they were measured at."""
        power = (self.patterns**2).sum(axis=0)
        return replace(self, amplitudes=0 * self.amplitudes, doubt=self.doubt + _DISTRUST * power)
