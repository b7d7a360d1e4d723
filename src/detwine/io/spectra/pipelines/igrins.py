"""The products of the IGRINS pipeline package."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.extensions import holds_wavelengths, rows_as_orders
from detwine.io.spectra.fits_file import Hdu, open_fits
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.units import to_angstrom


class Igrins(Pipeline):
    name, frame, medium = "IGRINS images", "observer", "vacuum"

    def recognises(self) -> bool:
        return self.primary.instrument.startswith("IGRINS")

    def load(self, contents: Contents) -> bool:
        # These have the header and the wavelengths of the spectrum, and only their names tell them from it.
        if {".variance", ".sn"} & set(contents.path.suffixes):
            raise InputError("it holds the noise of an IGRINS spectrum. Give the spec or spec_a0v file instead.")
        flux = self.named("SPEC_DIVIDE_A0V") or self.hdus[0]
        axis = self.named("WAVELENGTH") or self.hdus[min(1, len(self.hdus) - 1)]
        if contents.options.columns or axis is flux or axis.shape != flux.shape or not holds_wavelengths(axis):
            return False
        contents.cards = flux.cards
        contents.sources |= {"wavelength": axis.label, "flux": flux.label}
        if mask := self._alike("MASK", flux):
            contents.sources["quality"] = mask.label
            contents.use_flags("MASK", "bad")
        wavelength, error = to_angstrom(axis.image(), "um", contents), self._error(flux, contents)
        contents.orders = rows_as_orders(wavelength, flux.image(), error, mask.image() if mask else None)
        return True

    def _alike(self, name: str, flux: Hdu) -> Hdu | None:
        return hdu if (hdu := self.named(name)) and hdu.shape == flux.shape else None

    def _error(self, flux: Hdu, contents: Contents) -> Array | None:
        if variance := self._alike("SPEC_DIVIDE_A0V_VARIANCE", flux):
            contents.sources["error"] = variance.label
            return np.sqrt(variance.image())
        if ratio := self._alike("SNR", flux):
            contents.sources["error"] = ratio.label
            return np.abs(flux.image() / ratio.image())
        name = contents.path.name.replace(".spec.", ".variance.")
        if name != contents.path.name and (path := contents.path.with_name(name)).is_file():
            with open_fits(path) as hdus:
                if hdus[0].shape == flux.shape:
                    contents.sources["error"] = name
                    return np.sqrt(hdus[0].image())
        return None
