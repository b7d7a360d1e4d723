"""One kind of light in one range: its motion, strengths, extent and prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.kinds import BARYCENTRE, KINDS, OBSERVER
from detwine.model.prior import Prior
from detwine.prepare.timetable import Timetable


@dataclass(frozen=True)
class Lines:
    """A term's spectrum where it has one, in groups that vary together. The first five have a value per pixel."""

    pixels: Array  # ascending, in the term's rest frame, counted from the range's first
    profile: Array  # flux - 1, or ln(flux) if the term multiplies
    error: Array  # of the profile, where it is not solved for
    doubt: Array  # the variance that is added to the data there
    group: Array
    strengths: Array  # [epoch, group]

    @classmethod
    def none(cls, epochs: int) -> "Lines":
        return cls(np.empty(0, int), np.empty(0), np.empty(0), np.empty(0), np.empty(0, int), np.empty((epochs, 0)))

    @property
    def mean_strengths(self) -> Array:
        """By epoch, with each group counted by its lines' power."""
        power = np.bincount(self.group, self.profile**2, self.strengths.shape[1])
        return self.strengths @ power / power.sum() if power.any() else np.ones(len(self.strengths))

    def at_epoch(self, epoch: int) -> Array:
        return self.profile * self.strengths[epoch, self.group]

    def spread(self, values: Array, shift: float, pixels: int) -> Array:
        return spread(self.pixels, values, shift, pixels)


def spread(places: Array, values: Array, shift: float, pixels: int) -> Array:
    """Values at ascending places, moved by `shift` onto a grid."""
    curve = np.zeros(pixels)
    for offset, tap in zip(*cubic_taps(shift), strict=True):
        low, high = np.searchsorted(places, [-offset, pixels - offset])
        curve[places[low:high] + offset] += tap * values[low:high]
    return curve


def cubic_taps(position: float) -> tuple[Array, Array]:
    """The four pixels round a position, and their weights in a cubic through them."""
    t = position % 1
    taps = [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
    return int(position // 1) + np.arange(-1, 3), np.array(taps)


@dataclass(frozen=True)
class Term:
    """A term with a `prior` is solved for with the stars, at its `strengths`. Its `lines`, if it has any, confine
    it, and linearise it: the data are rid of whatever those lines do beyond adding at one strength.

    A term without a prior costs the solver nothing. Its lines are taken out, and their pixels count for little.
    """

    kind: str
    start: float  # ln(Angstrom) of the range's first pixel
    lines: Lines
    strengths: Array
    drift: Array  # km/s by epoch, beside its frame's motion
    prior: Prior | None = None
    # Whether the strengths are instead the run's: the column of light that follows the stars'.
    given: bool = False

    @classmethod
    def unknown(cls, kind: str, segment: Segment, prior: Prior | None, given: bool = False) -> "Term":
        epochs = len(segment.epochs)
        return cls(kind, segment.start, Lines.none(epochs), np.ones(epochs), np.zeros(epochs), prior, given)

    @property
    def multiplies(self) -> bool:
        return KINDS[self.kind].multiplies

    def velocities(self, timetable: Timetable) -> Array:
        return frame_velocities(KINDS[self.kind].frame, timetable) + self.drift

    def shifts(self, timetable: Timetable, step: float) -> Array:
        """In pixels, by epoch."""
        return timetable.log_shifts(self.velocities(timetable)[:, None])[:, 0] / step

    def mean_curve(self, values: Array, timetable: Timetable, segment: Segment) -> Array:
        """Values at the lines' pixels, on the grid where they lie on average."""
        return self.lines.spread(values, round(self.shifts(timetable, segment.step).mean()), segment.pixels)

    def take_out(self, segment: Segment, timetable: Timetable, variance: Array) -> Array:
        """`variance` is what a weight of 1 stands for. Returns by epoch the share of the pixels that this uses up."""
        lines, nothing, spent = self.lines, np.zeros(segment.pixels), np.zeros(len(variance))
        for epoch, shift in enumerate(self.shifts(timetable, segment.step) if lines.pixels.size else ()):
            whole = lines.spread(lines.at_epoch(epoch), shift, segment.pixels)
            doubt = lines.spread(lines.doubt, round(shift), segment.pixels) / variance[epoch]
            if self.prior:
                solved = lines.spread(lines.profile * self.strengths[epoch], shift, segment.pixels)
            else:
                solved, excess = nothing, doubt * segment.weight[epoch]
                spent[epoch] = (excess / (1 + excess)).sum() / max(np.count_nonzero(segment.weight[epoch]), 1)
            if self.multiplies:
                # Dividing by exp(whole) and then adding `solved` is the model's tangent at these lines.
                segment.take_out(epoch, -solved * np.exp(whole), whole, doubt)
            else:
                segment.take_out(epoch, whole - solved, nothing, doubt)
        return spent

    def to_tree(self) -> dict[str, Any]:
        tree = vars(self) | {"lines": dict(vars(self.lines)), "prior": self.prior and dict(vars(self.prior))}
        return {name: value for name, value in tree.items() if value is not None}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Term":
        parts = {"lines": Lines(**tree["lines"]), "prior": Prior(**tree["prior"]) if "prior" in tree else None}
        values: dict[str, Any] = tree | parts
        return cls(**values)


def frame_velocities(frame: str, timetable: Timetable) -> Array:
    """Barycentric. No frame stands for that of the run's static lines."""
    known = {OBSERVER: timetable.observer_velocity, BARYCENTRE: np.zeros(len(timetable.files))}
    velocities = known.get(frame, timetable.static_velocity)
    assert velocities is not None
    return velocities
