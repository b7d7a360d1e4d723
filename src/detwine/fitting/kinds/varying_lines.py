"""A star's own lines, which change between epochs."""

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.settings import VARYING_NAMES
from detwine.fitting.terms.variation import Variation

_PLAIN = 0.3  # of the strongest change
_LISTED = 4  # intervals


def name_of(term: Variation) -> str:
    return VARYING_NAMES[STAR_NAMES[term.star]][0]


def sentence(star: int, wavelength: Array, rms: Array) -> str:
    """Of the change at each wavelength."""
    places = wavelength[rms >= _PLAIN * rms.max()]
    intervals = np.split(places, np.flatnonzero(np.diff(np.log(places)) > 1e-3) + 1)
    where = ", ".join(f"{own[0]:.1f} to {own[-1]:.1f}" for own in intervals) + " Angstrom"
    if len(intervals) > _LISTED:
        where = f"{places[0]:.1f} to {places[-1]:.1f} Angstrom, as with pulsation, spots or a changing resolution"
    percent = float(f"{100 * rms.max():.2g}")
    return f"Star {STAR_NAMES[star].upper()}'s lines vary at {where}, by up to {percent:g}% of the continuum (rms)."
