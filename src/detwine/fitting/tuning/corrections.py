"""Applying a tuning to the prepared data."""

import tempfile
import weakref
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.tuning.noise import along_curve
from detwine.fitting.tuning.tuning import RangeTuning, Tuning
from detwine.model.kinds import KINDS, OBSERVER
from detwine.prepare.observations import Observations

_IN_MEMORY = 8_000_000  # bytes


class Corrections:
    """A tuning at a wrong orbit rejects good lines and bends continua, so each starts from the data as they were
    prepared. Large data are changed in place and their original kept on disk, since a copy would double the memory."""

    def __init__(self, data: Observations) -> None:
        self.data = data
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        if sum(array.nbytes for segment in data.segments for array in segment.arrays()) > _IN_MEMORY:
            self._store.rollover()
        self._places: dict[int, int] = {}
        self._prepared = (data.expected_variance.copy(), data.snr.copy(), data.rejected.copy())
        self._applied: dict[int, RangeTuning] = {}

    def apply(self, tuning: Tuning) -> None:
        self.set_drift(tuning.drift)
        for index, part in enumerate(tuning.ranges):
            self.apply_range(index, part)

    def set_drift(self, drift: Array) -> None:
        self.data.timetable = replace(self.data.timetable, drift=drift)

    def apply_range(self, index: int, tuning: RangeTuning) -> None:
        data, segment = self.data, self.data.segments[index]
        self.undo(index)
        if not tuning.changes_data:
            return
        self._keep(index)
        for epoch in segment.epochs:
            samples = tuning.rejected[tuning.rejected[:, 0] == epoch, 1]
            if tuning.masked.size:
                masked = np.searchsorted(
                    (tuning.masked + np.array([0, 1])).ravel(), segment.sample_pixels(epoch), "right"
                )
                samples = np.append(samples, np.flatnonzero(masked % 2))
            if samples.size:
                segment.reject(epoch, samples)
        # From the outside in: the sky's own light, then its absorption, then what lies beyond.
        for term in sorted(tuning.mixture.terms, key=lambda t: (KINDS[t.kind].frame != OBSERVER, t.multiplies)):
            data.kept[index] *= 1 - term.take_out(segment, data.timetable, self._prepared[0][index])
        for variation in tuning.variations:
            variation.take_out(segment, data.timetable, self._prepared[0][index])
        along = along_curve(tuning.along, segment.pixels) if (tuning.along != 1).any() else 1.0
        for epoch, factor in enumerate((tuning.weight_factors * tuning.trust).tolist()):
            if tuning.continuum:
                segment.divide(epoch, np.maximum(1 + tuning.continuum.curve(epoch, segment.pixels), 0.1))
            if np.any(factor * along != 1):
                segment.scale_weights(epoch, factor * along)
        self._applied[index] = tuning
        self._count()

    def undo(self, index: int) -> None:
        if self._applied.pop(index, None):
            self._store.seek(self._places[index])
            for array in self.data.segments[index].arrays():
                self._store.readinto(array.reshape(-1).view(np.uint8).data)
            self.data.kept[index] = 1.0
            self._count()

    def _keep(self, index: int) -> None:
        if index not in self._places:
            self._places[index] = self._store.seek(0, 2)
            for array in self.data.segments[index].arrays():
                self._store.write(array.reshape(-1).view(np.uint8).data)

    def _count(self) -> None:
        data = self.data
        data.expected_variance, data.snr, data.rejected = (values.copy() for values in self._prepared)
        for index, tuning in sorted(self._applied.items()):
            data.expected_variance[index] *= tuning.variance_factors * tuning.trust
            data.snr *= (tuning.weight_factors / tuning.variance_factors) ** (0.5 / len(data.segments))
            data.rejected += np.bincount(tuning.rejected[:, 0], minlength=data.rejected.size)
