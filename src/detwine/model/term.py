"""What every part of the model beside the stars has in common."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.prior import Prior
from detwine.prepare.timetable import Timetable

OBSERVER, BARYCENTRE = "observer", "barycentre"
_FORMS: dict[str, type["Term"]] = {}
_LEAST_MOTION = 0.4  # pixels rms; below it, lines at rest do not show in which frame they are


@dataclass
class Work:
    """One range's data while the terms are taken out of them, and what that has cost."""

    segment: Segment
    timetable: Timetable
    variance: Array  # by epoch, what a weight of 1 stands for
    # The sum over the samples of ln(variance in the model / variance as prepared), in the units of the prepared data.
    log_variance: float = 0.0

    def __post_init__(self) -> None:
        self.spent = np.zeros(self.variance.size)  # by epoch, the share of the pixels that fitted lines have used up

    def take_out(
        self,
        epoch: int,
        added: Array,
        extra: Array | None = None,
        log_factor: Array | None = None,
        spends: bool = False,
    ) -> None:
        """Subtract light, add `extra` to the variance, and then divide by exp(log_factor). All are on the grid.

        With `spends`, the down-weighted pixels are also counted as lost degrees of freedom.
        """
        segment = self.segment
        if extra is not None:
            extra = extra / self.variance[epoch]
            weight = segment.samples(epoch)[1]
            self.log_variance += np.log(growth := 1 + weight * segment.at_samples(epoch, extra)).sum()
            self.spent[epoch] += spends * (1 - self.spent[epoch]) * np.sum(1 - 1 / growth) / max(np.sum(weight > 0), 1)
        segment.take_out(epoch, added, extra, log_factor)

    def total(self, epoch: int, values: Array) -> float:
        """The sum of values on the grid over an epoch's used samples."""
        return float((self.segment.samples(epoch)[1] > 0) @ self.segment.at_samples(epoch, values))


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    """A term is taken out of a working copy of the data, which leaves a problem that is linear in the spectra."""

    form: ClassVar[str]  # its name in checkpoints
    parameters: float = 0.0  # the effective number that was fitted outside the solver

    @property
    def layer(self) -> int:
        """Terms are taken out from the lowest layer up: the reverse of the way that the light came."""
        raise NotImplementedError

    def remove(self, work: Work) -> None:
        raise NotImplementedError

    def to_tree(self) -> dict[str, Any]:
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {"form": self.form} | {name: dict(vars(v)) if isinstance(v, Prior) else v for name, v in values.items()}

    @staticmethod
    def from_tree(tree: dict[str, Any]) -> "Term":
        values: dict[str, Any] = {name: Prior(**v) if isinstance(v, dict) else v for name, v in tree.items()}
        return _FORMS[values.pop("form")](**values)

    def __init_subclass__(cls) -> None:
        _FORMS[vars(cls).get("form", "")] = cls


@dataclass(frozen=True, kw_only=True, eq=False)
class AtRest(Term):
    """Lines at rest in a frame, in groups whose strength changes together."""

    frame: str
    # Ascending, in that frame, counted from the range's first pixel. `profile` and `group` have a value for each.
    pixels: Array
    profile: Array  # flux - 1, or ln(flux) if the term multiplies
    group: Array
    strengths: Array  # [epoch, group]
    drift: Array  # km/s by epoch, beside the frame's motion
    name: str = ""  # what it is claimed to be; nothing in the fit reads this

    @property
    def mean_strengths(self) -> Array:
        """By epoch, with each group counted by its lines' power."""
        power = np.bincount(self.group, self.profile**2, self.strengths.shape[1]) + 1e-300
        return self.strengths @ power / power.sum()

    def at_epoch(self, epoch: int) -> Array:
        return self.profile * self.strengths[epoch, self.group]

    def velocities(self, timetable: Timetable) -> Array:
        return frame_velocities(self.frame, timetable) + self.drift

    def shifts(self, timetable: Timetable, step: float) -> Array:
        return pixel_shifts(self.velocities(timetable), timetable, step)


@dataclass(frozen=True, kw_only=True, eq=False)
class Component(AtRest):
    """Its spectrum is solved for with the stars'. It is confined to its `pixels`, if it has any."""

    prior: Prior
    start: float  # ln(Angstrom) of the range's first pixel
    given: bool = False  # whether its strengths come from the run, as the column of `light` after the stars'
    declared: bool = False  # whether the run says that it is there, so that it needs no proof
    multiplies: bool = False
    confined: bool = True  # whether it may have lines in some places and none elsewhere
    faint: bool = False  # whether it is known to be faint, so that its prior is not weakened to estimate K


def frame_velocities(frame: str, timetable: Timetable) -> Array:
    return timetable.observer_velocity if frame == OBSERVER else np.zeros(len(timetable.files))


def frames_differ(timetable: Timetable, segment: Segment) -> bool:
    return bool(timetable.observer_velocity.std() > _LEAST_MOTION * segment.step_kms)


def pixel_shifts(velocities: Array, timetable: Timetable, step: float) -> Array:
    """By epoch, where lines of these barycentric velocities lie in the files."""
    return timetable.log_shifts(velocities[:, None])[:, 0] / step


def spread(places: Array, values: Array, shift: float, pixels: int) -> Array:
    """Values at ascending places, moved by `shift` onto a grid."""
    curve, (first, taps) = np.zeros(pixels), cubic_taps(shift)
    if places.size and places[-1] - places[0] >= places.size:
        values = np.bincount(places - places[0], values)
    if places.size and -values.size - len(taps) < (start := int(places[0]) + first) < pixels:
        moved = np.convolve(values, taps)[max(-start, 0) : pixels - start]
        curve[max(start, 0) :][: moved.size] = moved
    return curve


def cubic_taps(position: float) -> tuple[int, list[float]]:
    """The first of the four pixels round a position, and their weights in a cubic through them."""
    whole, t = divmod(float(position), 1)
    taps = [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
    return int(whole) - 1, taps
