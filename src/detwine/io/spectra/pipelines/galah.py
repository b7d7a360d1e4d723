"""GALAH's spectra, a file for each arm, whose errors are fractions of the flux."""

import numpy as np

from detwine.io.spectra.contents import Contents, Order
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
        error = self._relative_error()
        if contents.options.columns or not error:
            return False
        flux = self.hdus[0].image()
        wavelength = axis_wavelengths(self.primary, flux.size, contents)
        contents.orders, contents.cards = [Order(wavelength, flux, np.abs(flux * error.image()))], self.primary
        contents.sources |= {"flux": "HDU 0", "error": f"{error.label}, times the flux"}
        return True

    def _relative_error(self) -> Hdu | None:
        return self.named("RELATIVE_ERROR") or self.named("INPUT_SIGMA")
