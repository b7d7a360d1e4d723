"""A star's spectrum in short groups of lines, each with its own continuum and its own measure of line strength.

A template errs by line, not by pixel. So the groups are the measurements whose scatter gives the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detwine.core.arrays import Array

_FEWEST_PIXELS = 24
_LINE_SCALES = 20  # in a group; a few line widths
_PRIOR_WEIGHT = 3  # the weight of the misfit that a group's depth predicts; its measured misfit has weight 1


class Groups:
    """Ascending pixels, cut before each of `starts`."""

    def __init__(self, position: Array, depth: Array, weight: Array, starts: Array) -> None:
        self.position, self.starts = position, starts
        self.sizes = np.diff(starts, append=position.size)
        self._root = np.sqrt(weight)
        level = self._unit(self._root)
        slope = self._root * (position - self.spread(position[starts]))
        self._continuum = level, self._unit(slope - level * self.spread(self.sums(level * slope)))
        self.data = self.lines(depth)

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=0)

    def spread(self, values: Array) -> Array:
        return np.repeat(values, self.sizes)

    def _unit(self, values: Array) -> Array:
        return values / self.spread(np.sqrt(self.sums(values**2)) + 1e-300)

    def lines(self, depth: Array) -> Array:
        """In units of the noise, minus a straight line in each group: slower modes are degenerate between stars."""
        values = self._root * depth
        return values - sum(part * self.spread(self.sums(part * values)) for part in self._continuum)

    @cached_property
    def freedom(self) -> Array:
        return np.maximum(self.sizes - 3, 1)


def cuts(position: Array, step: float, model: Array | None = None, pixels: int = 0) -> Array:
    """Where groups start: after each gap, and about every `pixels`, or between the lines of `model`."""
    from scipy.ndimage import uniform_filter1d

    joined = np.diff(position) < 1.5 * step
    busy = np.zeros(position.size)
    if model is not None:
        slope, bend = np.diff(model)[joined], np.diff(model, 2)[joined[1:] & joined[:-1]]
        pixels = int(_LINE_SCALES * np.linalg.norm(slope) / (np.linalg.norm(bend) + 1e-300))
        busy = uniform_filter1d(np.abs(model), min(max(pixels // 8, 1), position.size))
    pixels, starts = max(pixels, _FEWEST_PIXELS), []
    ends: Sequence[int] = [*(np.flatnonzero(np.diff(position) > pixels * step / 4) + 1), position.size]
    start = 0
    for end in ends:
        while end - start > 1.5 * pixels:
            starts.append(start)
            low, high = start + int(0.6 * pixels), min(start + int(1.5 * pixels), end - pixels // 2)
            start = start + pixels if model is None else low + int(busy[low:high].argmin())
        starts.append(start)
        start = end
    return np.array(starts)


@dataclass(frozen=True)
class Mismatch:
    """How far a template is from a star: the rms of its groups' strengths, and their variance over the noise."""

    strengths: float
    variances: Array

    @classmethod
    def measured(cls, groups: Groups, lines: Array) -> "Mismatch":
        """`lines` is the fitted model, as `groups.lines` gives it."""
        from scipy.optimize import brentq

        signal, along = groups.sums(lines**2) + 1e-300, groups.sums(lines * (groups.data - lines))
        shown = (groups.sums((groups.data - lines) ** 2) - along**2 / signal) / groups.freedom
        # Blends and line shapes leave a misfit that grows with the depth, even at a group's best strength.
        power = signal / groups.sizes
        growth = max(
            float(np.quantile((shown - 1) / power, 0.5, weights=power / (power + 10), method="inverted_cdf")), 0
        )
        variances = (_PRIOR_WEIGHT * (1 + growth * power) + np.maximum(shown, 1)) / (_PRIOR_WEIGHT + 1)

        def excess(rms: float) -> float:
            """Of the strengths' scatter over what noise and `rms` explain, with the groups weighted as in the fit."""
            weights = 1 / (variances / signal + rms**2)
            shares, misses = weights / weights.sum(), along / signal
            misses = misses - shares @ misses
            return float(shares @ (weights * misses**2) - 1 + shares @ shares)

        if len(signal) < 2 or excess(0) <= 0:
            return cls(0.0, variances)
        return cls(1.0 if excess(1) >= 0 else brentq(excess, 0, 1, xtol=1e-4), variances)

    def whitened(self, groups: Groups, residual: Array, pattern: Array) -> Array:
        """In units of what is expected, which is noise, and in each group some of `pattern`, the fitted lines."""
        root = groups.spread(np.sqrt(self.variances))
        residual, pattern = residual / root, pattern / root
        signal = groups.sums(pattern**2) + 1e-300
        taken = 1 - 1 / np.sqrt(1 + self.strengths**2 * signal)
        return residual - pattern * groups.spread(taken * groups.sums(pattern * residual) / signal)
