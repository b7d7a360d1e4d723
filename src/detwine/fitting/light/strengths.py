"""How a solved term's lines change from epoch to epoch: in strength, together or apart, and in place."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from detwine.core.arrays import Array
from detwine.fitting.light.residuals import Trail
from detwine.model import line_lists
from detwine.model.kinds import KINDS
from detwine.model.term import Term

NOTICEABLE = 50.0  # in chi-square: a gain that is worth another solve
_CHANCE = 1e-3
_MOST_LINES = 30
_STEADY = 0.03
_DECISIVE = 9.0  # in chi-square, for a line to leave the gas that its wavelength suggests


@dataclass(frozen=True)
class Epochs:
    """Residuals and weights as [epoch, pixel] in the term's frame, and its profile there."""

    residuals: Array
    weights: Array
    pixels: Array
    profile: Array
    sharp: Array  # without slow waves
    slope: Array
    # The strengths so far as [epoch, group], and each pixel's group.
    strengths: Array
    group: Array

    def __iter__(self) -> Iterator[tuple[Array, Array, Array]]:
        """Residuals, weights and strengths by pixel. One epoch at a time, since a term may span the whole range."""
        return zip(self.residuals, self.weights, (row[self.group] for row in self.strengths), strict=True)


def shrunk(values: Array, weights: Array) -> Array:
    """Measurements, drawn towards their mean as far as their errors explain their scatter."""
    if np.count_nonzero(weights) < 2:
        return np.full(values.size, values.mean())
    mean, freedom = np.average(values, weights=weights), np.count_nonzero(weights) - 1
    chi2 = weights @ (values - mean) ** 2
    if special.chdtrc(freedom, chi2) > _CHANCE:
        return np.full(values.size, mean)
    trust = weights * (chi2 - freedom) / weights.sum()
    return mean + (values - mean) * trust / (1 + trust)


def by_group(epochs: Epochs, wavelength: Array, kind: str) -> tuple[Array, Array, float]:
    """Each pixel's group, the strengths as [epoch, group] with a mean of 1, and the gain in chi-square."""
    height = ndimage.gaussian_filter1d(np.abs(epochs.profile), 1.5)
    begins = np.diff(epochs.pixels, prepend=epochs.pixels[0] - 2) > 1
    if KINDS[kind].multiplies:  # crowded lines part where they are shallowest
        begins[1:-1] |= (height[1:-1] < height[:-2]) & (height[1:-1] <= height[2:])
    starts = np.flatnonzero(begins)
    power = np.maximum(epochs.profile * epochs.sharp, 0)
    sums = [
        np.add.reduceat([weights * power, weights * power * current, weights * residuals * epochs.profile], starts, 1)
        for residuals, weights, current in epochs
    ]
    hold, before, more = np.swapaxes(sums, 0, 1)
    pull = before + more

    labels = np.zeros(starts.size, int)
    if (KINDS[kind].multiplies and starts.size > 1) or (kind == "nebula" and 1 < starts.size <= _MOST_LINES):
        oxygen = line_lists.in_bands(wavelength[starts], line_lists.OXYGEN_BANDS)
        apart = _two_gases(pull, hold, oxygen) if KINDS[kind].multiplies else np.arange(starts.size)
        gain = _explained(pull, hold, apart) - _explained(pull, hold, labels)
        labels = apart if gain > 2 * len(pull) * apart.max() + starts.size + 25 else labels
    pulls, holds = _summed(pull, labels), _summed(hold, labels)
    values = np.column_stack([shrunk(p / (h + 1e-30), h) for p, h in zip(pulls.T, holds.T, strict=True)])
    values = np.where(values.mean(axis=0) > 0.1, values / np.maximum(values.mean(axis=0), 0.1), 1.0)
    # A star is steady. A little seeming change comes of its blending with the others.
    if KINDS[kind].drifts and values.std() < max(_STEADY, 3 * np.median(holds) ** -0.5):
        values = np.ones(values.shape)
    values = values.clip(0, None)
    gain = (hold * (values[:, labels] - before / (hold + 1e-30)) ** 2).sum()
    return labels[np.cumsum(begins) - 1], values, float(gain)


def _summed(values: Array, labels: Array) -> Array:
    return np.array([np.bincount(labels, row) for row in values])


def _explained(pull: Array, hold: Array, labels: Array) -> float:
    return float((_summed(pull, labels) ** 2 / (_summed(hold, labels) + 1e-30)).sum())


def _two_gases(pull: Array, hold: Array, oxygen: Array) -> Array:
    """Lines sorted by which of two histories they follow. Water has lines inside the oxygen bands too."""

    def history(members: Array) -> Array:
        return (pull @ members + 1) / (hold @ members + 1)

    def misfit(strengths: Array) -> Array:
        return strengths**2 @ hold - 2 * strengths @ pull

    strays = (pull - hold * history(np.ones(oxygen.size))[:, None]) ** 2 / (hold + hold.mean(axis=1, keepdims=True) + 1)
    odd = np.arange(oxygen.size) == np.argmax(strays.sum(axis=0))
    outcomes = []
    for second in (oxygen, odd):
        for _ in range(6):
            preference = misfit(history(~second)) - misfit(history(second))
            # A line too weak to tell goes with the strong ones of its band.
            usual = np.array([hold.sum(axis=0) @ ((oxygen == side) * np.sign(preference)) > 0 for side in (0, 1)])
            second = np.where(np.abs(preference) > _DECISIVE, preference > 0, usual[oxygen.astype(int)])
        outcomes.append(np.unique(second, return_inverse=True)[1])
    return max(outcomes, key=lambda labels: _explained(pull, hold, labels))


def drift(epochs: Epochs, term: Term, trail: Trail) -> tuple[Array, float]:
    """The term's velocities against its frame, and the gain in chi-square.

    Tellurics show each epoch's error of wavelength. Others follow the instruments, and a star may drift in time.
    """
    pixel, (hold, pull) = trail.segment.step_kms, np.empty((2, term.drift.size))
    for epoch, (residuals, weights, current) in enumerate(epochs):
        slopes = -current * epochs.slope / pixel
        hold[epoch], pull[epoch] = (weights * slopes**2).sum(), (weights * slopes * residuals).sum()
    measured = term.drift + np.clip(pull / (hold + pixel**-2), -pixel, pixel)  # a linear step holds no further
    times, instruments = trail.timetable.times, np.array(trail.timetable.instruments)
    patterns = [instruments == label for label in np.unique(instruments)]
    if KINDS[term.kind].drifts and np.isfinite(times).all():
        patterns.append(times - times.mean())
    if term.multiplies:
        fitted = shrunk(measured, hold)
    else:
        design, root = np.column_stack(patterns).astype(float), np.sqrt(hold)
        fitted = design @ np.linalg.lstsq(design * root[:, None], measured * root)[0]
        fitted *= hold @ (fitted - np.average(fitted, weights=hold + 1e-30)) ** 2 > _DECISIVE * (len(patterns) - 1)
    fitted = fitted - fitted.mean() if np.ptp(fitted) > 1e-9 else np.zeros(fitted.size)
    return fitted, float(hold @ (fitted - term.drift) ** 2)
