"""The kinds of light beside the stars: how each moves and acts, and how it is recognised."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.model import line_lists

OBSERVER, BARYCENTRE = "observer", "barycentre"
_LINE_LIKE = 0.5  # in skewness


@dataclass(frozen=True)
class Signs:
    """What is seen of some lines at rest."""

    wavelength: Array
    depth: Array  # flux - 1; 0 where there is no line
    variation: float  # of their strength between epochs, as a share of it
    # Whether the Earth's motion shows in the series, so that the frame in which they rest is known.
    frame_is_sure: bool

    @property
    def skewness(self) -> float:
        """Well above 0 for emission lines, and below it for absorption lines."""
        lines = self.depth[self.depth != 0]
        return float((lines**3).sum() * np.sqrt(lines.size) / ((lines**2).sum() ** 1.5 + 1e-300))

    @property
    def emits(self) -> bool:
        return self.skewness > _LINE_LIKE

    @property
    def absorbs(self) -> bool:
        return self.skewness < -_LINE_LIKE

    def mostly(self, where: Array) -> bool:
        return bool(self.depth**2 @ where > 0.6 * self.depth @ self.depth)


@dataclass(frozen=True)
class Kind:
    frame: str
    words: str
    recognises: Callable[[Signs], bool]
    multiplies: bool = False
    # Whether it has lines in some places and none elsewhere.
    confined: bool = True
    drifts: bool = False


def _is_telluric(signs: Signs) -> bool:
    bands = line_lists.in_bands(signs.wavelength, line_lists.TELLURIC_BANDS)
    # Where all is telluric band the place says nothing, and a star at rest looks the same but for its steadiness.
    return (
        signs.absorbs
        and signs.mostly(bands)
        and bool(signs.frame_is_sure or signs.variation > 0.1 or bands.mean() < 0.4)
    )


def _is_nebular(signs: Signs) -> bool:
    known = signs.mostly(line_lists.near_lines(signs.wavelength, line_lists.NEBULAR_LINES))
    return signs.emits and (known or signs.frame_is_sure or signs.variation < 0.1)


def _is_interstellar(signs: Signs) -> bool:
    known = line_lists.near_lines(signs.wavelength, line_lists.INTERSTELLAR_LINES)
    return signs.mostly(known) and bool(known.mean() < 0.3)


def _is_stellar(signs: Signs) -> bool:
    return signs.frame_is_sure or signs.skewness < 0


def _is_moonlight(signs: Signs) -> bool:
    return signs.variation > 0.6 and signs.absorbs


# The first that has the frame and recognises the lines names them.
KINDS = {
    "nebula": Kind(BARYCENTRE, "nebular emission", _is_nebular),
    "airglow": Kind(OBSERVER, "airglow", lambda signs: False),
    "tellurics": Kind(OBSERVER, "telluric absorption", _is_telluric, multiplies=True),
    "interstellar": Kind(BARYCENTRE, "interstellar absorption", _is_interstellar),
    "moonlight": Kind(OBSERVER, "moonlight", _is_moonlight, confined=False),
    "third_star": Kind(BARYCENTRE, "a third star at rest", _is_stellar, confined=False, drifts=True),
    "pattern": Kind(OBSERVER, "a pattern that stands still in the spectrograph", lambda signs: True),
    # The run's `static` under settings that ask for nothing more than a further spectrum.
    "static": Kind("", "static lines", lambda signs: False, confined=False),
}


def kind_of(signs: Signs, frame: str) -> str:
    fitting = (name for name, kind in KINDS.items() if kind.frame == frame or not signs.frame_is_sure)
    return next(name for name in fitting if KINDS[name].recognises(signs))
