"""Gaia's RVS spectra: the mean of a star, and its single transits."""

import numpy as np

from detwine.core.errors import InputError
from detwine.io.headers.frame import Statement
from detwine.io.spectra.contents import Contents, Order
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.pipelines.pipeline import Pipeline

_FIRST, _LAST = 8460.0, 8700.0
_MEAN_PIXELS, _TRANSIT_PIXELS = 2401, 961
_TIME_ZERO = 2455197.5
_COLUMNS = ("obs_time_rv", "flux", "flux_error")


def describe_mean_spectrum(contents: Contents) -> None:
    """It is served as FITS, CSV and ECSV, and known by its grid and its columns."""
    if len(contents.orders) != 1 or not contents.sources.get("error", "").endswith("flux_error"):
        return
    wavelength = contents.orders[0].wavelength
    if wavelength.size == _MEAN_PIXELS and np.allclose(wavelength[[0, -1]], [_FIRST, _LAST], rtol=0, atol=0.01):
        contents.format = "Gaia RVS mean spectrum"
        contents.frame, contents.medium = (Statement(value, "Gaia's convention") for value in ("rest", "vacuum"))


class Transits(Pipeline):
    """A table with a row for each transit, and no wavelengths."""

    name, frame, medium = "Gaia RVS epoch spectra", "barycentric", "vacuum"

    def __init__(self, hdus: list[Hdu]) -> None:
        super().__init__(hdus)
        self._names = [name.lower() for name in hdus[1].column_names] if hdus[1:] else []

    def recognises(self) -> bool:
        return set(_COLUMNS) <= set(self._names) and "wavelength" not in self._names

    def exposures(self, contents: Contents) -> int:
        return int(self.hdus[1].own.number_or("NAXIS2", 0))

    def load(self, contents: Contents) -> bool:
        import erfa

        table, row = self.hdus[1], (contents.exposure or 1) - 1
        if "source_id" in self._names and table.distinct(self._names.index("source_id")) > 1:
            raise InputError("it holds the transits of several stars. Download a file for each.")
        times, fluxes, errors = (table.column(self._names.index(name)) for name in _COLUMNS)
        rows = min(len(fluxes), len(errors), len(times[0]) if times else 0)
        if row >= rows or {fluxes[row].size, errors[row].size} != {_TRANSIT_PIXELS}:
            raise InputError(f"its transit {row + 1} does not have Gaia's {_TRANSIT_PIXELS} pixels. Leave it out.")
        contents.orders = [Order(np.linspace(_FIRST, _LAST, _TRANSIT_PIXELS), fluxes[row], errors[row])]
        if np.isfinite(times[0][row]):
            contents.time = float(sum(erfa.tcbtdb(_TIME_ZERO, times[0][row])))
        contents.cards = table.cards
        contents.sources |= {"wavelength": "Gaia's grid", "flux": "column flux", "error": "column flux_error"}
        return True
