"""Absorption in the Earth's atmosphere."""

from functools import partial

from detwine.fitting.kinds.kind import LINE_LIKE, Kind, Signs, in_bands
from detwine.model.term import OBSERVER

# Oxygen and water. Beyond 10,900 Angstrom no interval is free of water, methane or carbon dioxide.
_BANDS = "5410 5480  5665 6010  6270 6620  6860 7460  7590 8480  8880 10280  10900 inf"
_CHANGING = 0.1  # rms; the air mass alone changes by more


def _claims(signs: Signs) -> bool:
    """Where the frame is unknown and all is telluric band, a star at rest looks the same but for its steadiness."""
    bands = TELLURICS.expected(signs.wavelength)
    is_no_star = signs.frame or signs.strengths.std() > _CHANGING or 2 * bands.mean() < 1
    return bool(not signs.is_narrow and signs.skewness < -LINE_LIKE and signs.mostly(bands) and is_no_star)


_EXPECTED = partial(in_bands, bands=_BANDS)
TELLURICS = Kind(
    "tellurics", "telluric absorption", OBSERVER, _claims, -1, _EXPECTED, ("rest_spectrum",), static="telluric"
)
