"""PypeIt's spec1d files and coadded spectra."""

import re

from detwine.core.arrays import SPEED_OF_LIGHT
from detwine.core.errors import InputError
from detwine.io.headers.dates import MJD_ZERO, SECONDS_PER_DAY
from detwine.io.headers.exposure import summed
from detwine.io.headers.frame import Statement, plausible
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.flags import Flags
from detwine.io.spectra.pipelines.pipeline import Pipeline


class PypeIt(Pipeline):
    name, medium = "PypeIt table", "vacuum"

    def recognises(self) -> bool:
        return self.primary.first("PYP_SPEC", "VERSPYP") is not None

    def load(self, contents: Contents) -> bool:
        """Other slits cover other wavelengths, and would pass for the orders of one star."""
        tables = [hdu for hdu in self.hdus if {"OPT_WAVE", "BOX_WAVE"} & set(hdu.column_names)]
        objects = {re.sub(r"-(DET|MSC|ORDER)\d+", "", hdu.name): hdu.index for hdu in reversed(tables)}
        if len(objects) > 1 and "hdu" not in contents.options.columns:
            raise InputError(
                f"it holds {len(objects)} objects. Choose one with [data] columns = {{hdu = {tables[0].index}}}."
            )
        return False

    def describe(self, contents: Contents) -> None:
        super().describe(contents)
        cards = contents.cards
        if contents.flags and not contents.flags.marks:
            contents.flags = Flags(contents.flags.name, "good")
        kind = cards.text("VEL_TYPE").lower()
        if kind in ("heliocentric", "barycentric"):
            contents.frame = Statement("barycentric", f"VEL_TYPE = {kind}")
            contents.correction = plausible((cards.number_or("VEL_CORR", 1) - 1) * SPEED_OF_LIGHT, "VEL_CORR")
        elif kind == "observed" or cards.text("DMODCLS") == "SpecObj":
            contents.frame = Statement("observer", "VEL_TYPE names no correction")
        # It copies the raw frame's time, which is the start everywhere but at JWST.
        start, length = cards.number("MJD"), cards.number_or("EXPTIME", 0) / SECONDS_PER_DAY
        if start and length > 0 and not cards.text("PYP_SPEC").startswith("jwst"):
            contents.timing = summed([start + MJD_ZERO], [length], "MJD, EXPTIME")
            if "OPT_WAVE" not in contents.sources["wavelength"] and "coadd" in cards.history().lower():
                contents.timing.cautions.append("the spectrum is coadded, and MJD is that of one exposure")
