"""The observations of one wavelength range, ready to disentangle."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array


@dataclass
class Segment:
    """Line depths (flux - 1) and inverse variances on a log grid in the files' frame, a row per epoch.

    A pixel without data has weight 0 and depth 0.
    """

    start: float  # ln(Angstrom) of the first pixel
    step: float  # in ln(wavelength)
    depth: Array
    weight: Array

    @property
    def pixels(self) -> int:
        return self.depth.shape[1]

    @property
    def wavelength(self) -> Array:
        return np.exp(self.start + self.step * np.arange(self.pixels))
