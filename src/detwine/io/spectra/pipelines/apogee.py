"""APOGEE's spectra, whose HDUs have no names."""

import numpy as np

from detwine.core.arrays import Array
from detwine.io.headers.cards import Card, Cards
from detwine.io.headers.dates import SECONDS_PER_DAY, parse_date
from detwine.io.headers.frame import Statement
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.extensions import rows_as_orders
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.units import to_angstrom

# The bits of APOGEE_PIXMASK that the pipeline itself counts as bad: 0 to 7 and 14. The others warn of
# persistence, the Littrow ghost and nearby sky or telluric lines.
_BAD_BITS = 0b100_0000_1111_1111
_VACUUM = Statement("vacuum", "APOGEE's convention")


def is_visit(hdus: list[Hdu]) -> bool:
    """By the layout, since the earliest releases do not name the telescope."""
    images = hdus[1:5]
    if len(images) < 4 or hdus[0].is_image or not all(hdu.is_image and hdu.shape == images[0].shape for hdu in images):
        return False
    if not hdus[0].own.first("JD-MID", "MJD5") or images[0].shape[:-1] != (3,):
        return False
    return bool(14_500 < np.nanmedian(images[3].image()) < 17_500)


def load_visit(hdus: list[Hdu], contents: Contents) -> None:
    flux, error, flags, wavelength = (hdu.image() for hdu in hdus[1:5])
    contents.format, contents.cards = "APOGEE visit", _with_duration(hdus[0].own)
    contents.frame, contents.medium = Statement("observer", "APOGEE's convention"), _VACUUM
    contents.sources |= {"wavelength": "HDU 4", "flux": "HDU 1", "error": "HDU 2", "quality": "HDU 3"}
    contents.orders = rows_as_orders(to_angstrom(wavelength, "angstrom", contents), flux, error, _bad(flags))


def _bad(flags: Array) -> Array:
    return flags.astype(np.int64) & _BAD_BITS


def _with_duration(cards: Cards) -> Cards:
    """EXPTIME counts only one of the two dither positions."""
    start, middle = parse_date(cards.text("DATE-OBS")), cards.number("JD-MID")
    if not start or start[1] is None or not middle or not 0 < (half := middle - start[0] - start[1]) < 0.25:
        return cards
    return Cards({"TELAPSE": Card(2 * half * SECONDS_PER_DAY)}).over(cards)
