"""APOGEE's spectra, whose HDUs have no names."""

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT
from detwine.core.errors import InputError
from detwine.io.headers.frame import Statement, plausible
from detwine.io.spectra.contents import Contents, Order
from detwine.io.spectra.extensions import rows_as_orders
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.flags import Flags
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.units import to_angstrom
from detwine.io.spectra.wcs_axis import axis_wavelengths

# The bits that the pipeline itself counts as bad: 0 to 7 and 14. The others warn of persistence, the Littrow
# ghost and nearby sky or telluric lines.
PIXEL_FLAGS = Flags("APOGEE_PIXMASK", "bad", 0b100_0000_1111_1111)
_SOURCES = {"flux": "HDU 1", "error": "HDU 2", "quality": "HDU 3"}


def _are_alike(hdus: list[Hdu], count: int) -> bool:
    images = hdus[1 : count + 1]
    return len(images) == count and all(hdu.is_image and hdu.shape == images[0].shape for hdu in images)


class Visit(Pipeline):
    name, frame, medium = "APOGEE visit", "observer", "vacuum"

    def recognises(self) -> bool:
        """By the layout, since the earliest releases do not name the telescope."""
        if not (self.primary.first("JD-MID", "MJD5") and _are_alike(self.hdus, 4) and self.hdus[1].shape[:-1] == (3,)):
            return False
        return bool(14_500 < np.nanmedian(self.hdus[4].image()) < 17_500)

    def load(self, contents: Contents) -> bool:
        if contents.options.columns:
            return False
        flux, error, flags, wavelength = (hdu.image() for hdu in self.hdus[1:5])
        contents.cards, contents.flags = self.primary, PIXEL_FLAGS
        contents.sources |= {"wavelength": "HDU 4"} | _SOURCES
        contents.orders = rows_as_orders(to_angstrom(wavelength, "angstrom", contents), flux, error, flags)
        return True


class Star(Pipeline):
    """Two sums and then the visits, each shifted to rest by one velocity. A visit is shifted back."""

    name, medium = "APOGEE apStar", "vacuum"

    def recognises(self) -> bool:
        if not (_are_alike(self.hdus, 3) and "NVISITS" in self.primary and "SFILE1" in self.primary):
            return False
        return 4.1 < self.hdus[1].cards.number_or("CRVAL1", 0) < 4.3

    def exposures(self, contents: Contents) -> int:
        shape = self.hdus[1].shape
        return 1 if contents.options.columns or len(shape) == 1 else max(shape[0] - 2, 1)

    def load(self, contents: Contents) -> bool:
        if contents.options.columns:
            contents.frame = Statement("rest", "the convention of apStar files")
            return False
        visit, cards = contents.exposure or 1, self.primary
        flux, error, flags = (hdu.image().reshape(-1, hdu.shape[-1]) for hdu in self.hdus[1:4])
        row = visit + 1 if len(flux) > 2 else 0
        # Since 2023 VREL is the shift, and VRAD the barycentric velocity.
        key = "VREL" if f"VREL{visit}" in cards or "barycentric" in cards.comment(f"VRAD{visit}") else "VRAD"
        velocity = cards.number(f"{key}{visit}")
        if velocity is None or abs(velocity) > 3000:
            raise InputError(f"{key}{visit} does not give the velocity that was removed. Use the visit's apVisit file.")
        wavelength = axis_wavelengths(self.hdus[1].cards, flux.shape[1], contents) * (1 + velocity / SPEED_OF_LIGHT)
        contents.orders, contents.flags = [Order(wavelength, flux[row], error[row], flags[row])], PIXEL_FLAGS
        contents.cards = cards.changed({"DATE-OBS": cards.text(f"DATE{visit}"), "JD-MID": cards.text(f"JD{visit}")})
        contents.correction = plausible(cards.number_or(f"BC{visit}", 0), "BCn")
        contents.frame = Statement("observer", f"the shift {key}n is undone")
        contents.sources |= _SOURCES
        return True
