"""What every kind of light has in common. A name is a claim about the sky, so each kind asks for its own evidence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array

_NEAR_KMS = 450.0  # takes in the Magellanic Clouds, and the step from air to vacuum
LINE_LIKE = 0.5  # in skewness; noise and the trade between two spectra have none


@dataclass(frozen=True)
class Signs:
    """What is seen of one narrow line, or of a spectrum at rest."""

    frame: str  # empty where the Earth's motion is too small to tell it
    is_narrow: bool
    wavelength: Array
    depth: Array  # flux - 1, without slow waves
    strengths: Array  # by epoch, with a mean size of 1
    # The correlation of its lines with those of the star that is most like it, and their rms over that star's.
    likeness: float = 0.0
    contrast: float = 0.0
    is_detected: bool = True  # whether its detection statistic exceeds the margin

    @property
    def skewness(self) -> float:
        """Well above 0 for emission lines, and below it for absorption lines."""
        return float(np.mean(self.depth**3) / (np.mean(self.depth**2) ** 1.5 + 1e-300))

    def mostly(self, where: Array) -> bool:
        return bool(2 * self.depth**2 @ where > self.depth @ self.depth)


@dataclass(frozen=True, eq=False)
class Kind:
    name: str
    words: str
    frame: str
    claims: Callable[[Signs], bool]
    # 1 if it emits, and -1 if it absorbs; and at which wavelengths it is known to.
    sign: int = 0
    expected: Callable[[Array], Array] = lambda wavelength: np.zeros(wavelength.shape, bool)
    # The forms that it may take in the model, of which the first is the usual one.
    forms: tuple[str, ...] = ()
    confined: bool = True  # whether it has lines in some places and none elsewhere
    static: str = ""  # its word in [model] static
    remark: str = ""

    def is_expected(self, signs: Signs) -> bool:
        return signs.mostly(self.expected(signs.wavelength))


def in_bands(wavelength: Array, bands: str) -> Array:
    """`bands` is a table of their ends, in Angstrom."""
    return np.searchsorted(np.array(bands.split(), float), wavelength) % 2 == 1


def near_lines(wavelength: Array, lines: str) -> Array:
    reach = np.exp(np.array([-1, 1]) * _NEAR_KMS / SPEED_OF_LIGHT)
    lows, highs = np.outer(reach, np.sort(np.array(lines.split(), float)))
    return np.searchsorted(lows, wavelength) > np.searchsorted(highs, wavelength, "right")
