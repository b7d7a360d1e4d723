"""What every part of the model beside the stars has in common."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from detwine.core.arrays import Array, Epochs, runs_of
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
        epoch: Epochs,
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
            extra = extra / self.variance[epoch, None]
            weight = segment.samples(epoch)[1]
            self.log_variance += np.log(growth := 1 + weight * segment.at_samples(epoch, extra)).sum()
            if spends:
                share = np.sum(1 - 1 / growth, axis=-1) / np.maximum(np.sum(weight > 0, axis=-1), 1)
                self.spent[epoch] += (1 - self.spent[epoch]) * share
        segment.take_out(epoch, added, extra, log_factor)

    def total(self, epoch: Epochs, values: Array) -> float:
        """The sum of values on the grid over an epoch's used samples."""
        return float(np.vdot(self.segment.samples(epoch)[1] > 0, self.segment.at_samples(epoch, values)))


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

    def at_epoch(self, epoch: Epochs) -> Array:
        return self.profile * self.strengths[epoch].take(self.group, axis=-1)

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


def spread(places: Array, values: Array, shift: float | Array, pixels: int) -> Array:
    """Values at ascending places, moved by `shift` onto a grid. Several shifts give a row each, as may `values`."""
    first, taps = cubic_taps(shift)
    if not places.size:
        return np.zeros((*np.shape(shift), pixels))
    if places[-1] - places[0] >= places.size:
        values, given = np.zeros((*values.shape[:-1], places[-1] - places[0] + 1)), values
        values[..., places - places[0]] = given
    starts, length = places[0] + first, values.shape[-1] + len(taps) - 1
    before = max(-int(starts.min()), 0)
    table = np.zeros((starts.size, before + max(int(starts.max()) + length, pixels)))
    if starts.ndim == 0:
        table[0, before + starts :][:length] = np.convolve(values, taps)
        return table[0, before : before + pixels]
    moved = np.zeros((starts.size, length))
    for lag in np.flatnonzero(taps.any(axis=1)).tolist():
        moved[:, lag : lag + values.shape[-1]] += taps[lag, :, None] * values
    runs_of(table, length)[np.arange(before, table.size, table.shape[1]) + starts] = moved
    return table[:, before : before + pixels]


def cubic_taps(position: float | Array) -> tuple[Array, Array]:
    """The first of the four pixels round a position, and along a new first axis their weights in a cubic."""
    whole, t = np.divmod(position, 1.0)
    taps = [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
    return whole.astype(int) - 1, np.array(taps)
