"""SDSS-V's mwmVisit and mwmStar files: a table for each spectrograph and site, with a row for each spectrum."""

import re

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError
from detwine.io.headers.exposure import at_middle
from detwine.io.headers.frame import Statement, plausible
from detwine.io.limits import MAX_EPOCHS
from detwine.io.spectra import names
from detwine.io.spectra.contents import Contents, Order
from detwine.io.spectra.extensions import chosen_hdu
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.pipelines.apogee import PIXEL_FLAGS
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.units import to_angstrom


class MilkyWayMapper(Pipeline):
    """A visit that went into the sum is shifted to rest, and is shifted back here. The others never were."""

    name, medium = "SDSS-V mwmVisit", "vacuum"

    def recognises(self) -> bool:
        return bool(self._tables())

    def exposures(self, contents: Contents) -> int:
        return len(self._rows(contents))

    def load(self, contents: Contents) -> bool:
        hdu, row = self._rows(contents)[(contents.exposure or 1) - 1]
        if contents.options.columns.keys() - {"hdu"}:
            raise InputError("Of [data] columns, only hdu applies to an SDSS-V file. Delete the others.")
        spectrum, is_apogee = _Row(hdu, row), hdu.name.startswith("APOGEE")
        flux, inverse, flags = map(spectrum.pixels, ("flux", "ivar", "pixel_flags"))
        if flux is None or any(own is not None and own.shape != flux.shape for own in (inverse, flags)):
            raise InputError(f"the columns of {hdu.label} differ in size. Copy it again.")
        grid = hdu.own.number_or("CRVAL", np.nan) + hdu.own.number_or("CDELT", np.nan) * np.arange(flux.size)
        contents.cards = self.primary.changed({"OBSERVAT": "apo" if hdu.name.endswith("APO") else "las campanas"})
        contents.sources |= {"wavelength": "CRVAL, CDELT", "flux": f"{hdu.label}, row {row + 1}"}
        wavelength = to_angstrom(grid, "log10", contents)
        if not _has_visits(hdu):
            self.name, contents.frame = "SDSS-V mwmStar", Statement("rest", "an mwmStar file is a sum of visits")
        elif is_apogee:
            wavelength = wavelength * (1 + spectrum.shift("v_rel"))
            contents.frame = Statement("observer", "any shift by v_rel is undone")
            contents.timing = at_middle(spectrum.number("jd"), "jd", spectrum.number("exptime"))
            contents.correction = plausible(spectrum.number("bc") or 0, "bc")
        else:
            wavelength = wavelength / (1 - spectrum.shift("xcsao_v_rad"))
            contents.frame = Statement("barycentric", "any shift by xcsao_v_rad is undone")
            times = {"TAI-BEG": "tai_beg", "TAI-END": "tai_end", "EXPTIME": "exptime"}
            contents.cards = contents.cards.changed({card: spectrum.number(name) for card, name in times.items()})
        error = None
        if inverse is not None:
            error, contents.sources["error"] = names.as_error(inverse, "ivar"), "column ivar"
        # BOSS's flags are set if any exposure has them. Its bad pixels have no weight.
        if is_apogee and flags is not None:
            contents.flags, contents.sources["quality"] = PIXEL_FLAGS, "column pixel_flags"
        contents.orders = [Order(wavelength, flux, error, flags)]
        return True

    def _tables(self) -> list[Hdu]:
        named = (hdu for hdu in self.hdus if hdu.is_table and re.fullmatch("(BOSS|APOGEE)/(APO|LCO)", hdu.name))
        return [hdu for hdu in named if "flux" in _names(hdu) and _length(hdu) and "CRVAL" in hdu.own]

    def _rows(self, contents: Contents) -> list[tuple[Hdu, int]]:
        tables = self._tables()
        if "hdu" in contents.options.columns:
            chosen = chosen_hdu(self.hdus, contents)
            if chosen not in tables:
                listing = ", ".join(hdu.name for hdu in tables)
                raise InputError(f"the HDU in [data] columns has no spectra. These have: {listing}.")
            tables = [chosen]
        return [(hdu, row) for hdu in tables for row in range(min(_length(hdu), MAX_EPOCHS + 1))]


def _names(hdu: Hdu) -> list[str]:
    return [name.lower() for name in hdu.column_names]


def _length(hdu: Hdu) -> int:
    return int(hdu.own.number_or("NAXIS2", 0))


def _has_visits(hdu: Hdu) -> bool:
    return bool({"jd", "tai_beg", "in_stack"} & set(_names(hdu)))


class _Row:
    def __init__(self, hdu: Hdu, row: int) -> None:
        self._hdu, self._row, self._names = hdu, row, _names(hdu)

    def pixels(self, name: str) -> Array | None:
        rows = self._hdu.column(self._names.index(name)) if name in self._names else []
        return rows[self._row] if len(rows) == _length(self._hdu) else None

    def number(self, name: str) -> float | None:
        values = self._hdu.column(self._names.index(name))[0] if name in self._names else np.empty(0)
        return float(values[self._row]) if values.size == _length(self._hdu) else None

    def shift(self, name: str) -> float:
        """The redshift that was removed."""
        if "v_shift" in self._names:
            raise InputError("it is from an early release, whose shifts are not known here. Use a later one.")
        velocity = 0.0 if self.number("in_stack") == 0 else self.number(name)
        if velocity is None or not abs(velocity) < 3000:
            raise InputError(f"{name} does not give the velocity that was removed. Use the visit's own file.")
        return velocity / SPEED_OF_LIGHT
