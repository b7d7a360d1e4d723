"""Whether the separated stars' lines are deeper than any light allows."""

from collections.abc import Iterator

import numpy as np

from detwine.core.errors import Notice
from detwine.core.spectrum import Spectrum

NEGATIVE_FLUX = "negative-flux"


def about_depths(stars: list[Spectrum]) -> Iterator[Notice]:
    for spectrum in stars if len(stars) > 1 else ():
        if spectrum.error is not None and np.mean(spectrum.flux + 3 * spectrum.error < -0.1) > 0.002:
            yield Notice(
                NEGATIVE_FLUX,
                f"Star {spectrum.name.upper()}'s lines go below zero. It gives more of the light than was assumed, "
                "or the stars are the wrong way round.",
            )
