"""GALAH's spectra, a file for each arm, whose errors are fractions of the flux."""

import numpy as np

from detwine.io.headers.frame import Statement
from detwine.io.spectra.contents import Contents, Order
from detwine.io.spectra.extensions import chosen_hdu
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.wcs_axis import axis_wavelengths


class Galah(Pipeline):
    name, frame, medium = "GALAH image", "barycentric", "air"

    def recognises(self) -> bool:
        error = self._relative_error()
        is_galah = self.primary.instrument == "HERMES-2DF" or "GALAH" in self.primary.text("ORIGIN")
        return is_galah and error is not None and len(error.shape) == 1 and error.shape == self.hdus[0].shape

    def load(self, contents: Contents) -> bool:
        """The relative errors hold for the flux and for the normalised flux."""
        error, hdu = self._relative_error(), chosen_hdu(self.hdus, contents) or self.hdus[0]
        is_flux = hdu.index == 0 or hdu.name.upper().startswith("NORMALI")
        if contents.options.columns.keys() - {"hdu", "flux"} or not (error and is_flux and hdu.shape == error.shape):
            return False
        flux = hdu.image()
        wavelength = axis_wavelengths(hdu.cards, flux.size, contents)
        contents.orders, contents.cards = [Order(wavelength, flux, np.abs(flux * error.image()))], hdu.cards
        contents.sources |= {"flux": hdu.label, "error": f"{error.label}, times the flux"}
        return True

    def describe(self, contents: Contents) -> None:
        super().describe(contents)
        own, first = (cards.number_or("CRVAL1", 0) for cards in (contents.cards, self.primary))
        if abs(own - first) > 1e-7 * abs(first):
            contents.frame = Statement("rest", "its wavelengths are not those of HDU 0")

    def _relative_error(self) -> Hdu | None:
        return self.named("RELATIVE_ERROR") or self.named("INPUT_SIGMA")
