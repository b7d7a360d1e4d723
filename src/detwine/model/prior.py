"""The penalty that keeps noise and slow waves out of the spectra."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array

WEAKENING = 0.01  # factor that leaves a spectrum nearly free, but still keeps narrow lines out of a broad-lined star
SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])


@dataclass(frozen=True)
class Prior:
    """Adds smoothing * |second difference of x|^2 + damping * |x|^2 to chi-square, for each component."""

    smoothing: Array
    damping: Array

    @classmethod
    def joined(cls, priors: Sequence["Prior"]) -> "Prior":
        return cls(np.concatenate([p.smoothing for p in priors]), np.concatenate([p.damping for p in priors]))

    def of(self, components: Sequence[int]) -> "Prior":
        return Prior(self.smoothing[list(components)], self.damping[list(components)])

    @classmethod
    def none(cls, components: int) -> "Prior":
        return cls(np.zeros(components), np.zeros(components))

    @property
    def margin(self) -> int:
        """Pixels past the data in which a damped spectrum dies away.

        Without them the objective would jump whenever a change of velocity lengthens the grid.
        """
        damped = self.damping > 0
        decay = (self.smoothing[damped] / self.damping[damped]) ** 0.25
        return int(min(np.ceil(6 * decay.max(initial=0)), 256))

    def scaled(self, factor: Array | float) -> "Prior":
        return Prior(self.smoothing * factor, self.damping * factor)

    def density(self, x: Array) -> Array:
        """The penalty of each unknown."""
        penalty = self.damping[:, None] * x**2
        penalty[:, 1:-1] += self.smoothing[:, None] * np.diff(x, 2) ** 2
        return penalty

    def gradient(self, x: Array) -> Array:
        """Half the gradient of the penalty."""
        gradient = self.damping[:, None] * x
        for total, row, smoothing in zip(gradient, x, self.smoothing, strict=True):
            total += np.convolve(np.correlate(row, smoothing * SECOND_DIFFERENCE), SECOND_DIFFERENCE)
        return gradient

    def spectrum(self, frequencies: Array) -> Array:
        """The penalty per unit power of a Fourier mode, as [component, frequency]."""
        return self.damping[:, None] + np.outer(self.smoothing, roughness(frequencies))


def roughness(frequencies: Array) -> Array:
    """The squared second difference of a Fourier mode of unit power."""
    return np.square((2 * np.sin(frequencies / 2)) ** 2)
