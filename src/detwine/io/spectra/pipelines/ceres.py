"""The cubes of CERES, which reduces FEROS and a dozen other echelles: a plane for each stage of each order."""

import numpy as np

from detwine.io.headers.dates import MJD_ZERO
from detwine.io.headers.exposure import at_middle
from detwine.io.headers.frame import Statement
from detwine.io.spectra import names
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.extensions import rows_as_orders
from detwine.io.spectra.flags import Flags
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.units import to_angstrom

# The extracted, deblazed and normalised flux, and the last per unit wavelength. Inverse variances follow each.
_FLUXES, _NORMALISED = (1, 3, 5, 9), 5


class Ceres(Pipeline):
    name, frame, medium = "CERES cube", "barycentric", "vacuum"

    def recognises(self) -> bool:
        """PIPELINE is written only once a velocity has been measured."""
        is_named = self.primary.text("PIPELINE") == "CERES" or "BARYCENTRIC CORRECTION (KM/S)" in self.primary
        return is_named and len(self.hdus[0].shape) == 3 and self.hdus[0].shape[0] > _NORMALISED + 1

    def load(self, contents: Contents) -> bool:
        data, columns = self.hdus[0].image(), contents.options.columns
        if columns.keys() - {"wavelength", "flux", "error"}:
            return False
        used = {"wavelength": 0, "flux": _NORMALISED}
        used |= {role: names.chosen([""] * len(data), plane, role) for role, plane in columns.items()}
        if used["flux"] in _FLUXES and used["flux"] + 1 < len(data):
            used.setdefault("error", used["flux"] + 1)
        flux, error, filled = data[used["flux"]], None, None
        if "error" in used:
            error = names.as_error(data[used["error"]], "ivar" if used["error"] - 1 in _FLUXES else "error")
        if used["flux"] == _NORMALISED:  # the pipeline writes 1 over gaps, spikes and emission lines
            filled, contents.flags = (flux == 1).astype(np.int8), Flags("a flux of exactly 1", "bad")
            contents.note("CERES cuts emission lines out of its normalised flux; [data] columns = {flux = 3} has them")
        contents.orders = rows_as_orders(
            to_angstrom(data[used["wavelength"]], "angstrom", contents), flux, error, filled
        )
        contents.cards = self.primary
        contents.sources |= {role: f"plane {plane}" for role, plane in used.items()}
        return True

    def describe(self, contents: Contents) -> None:
        super().describe(contents)
        cards = self.primary
        contents.timing = at_middle(cards.number_or("MJD", 0) + MJD_ZERO, "MJD", cards.number("TEXP (S)"))
        # Only the PUCHEROS pipeline writes this keyword with an unmatched bracket.
        if cards.text("INST") == "PUCHEROS" or "(LAMBDA_BARY) / LAMBDA_TOPO)" in cards:
            contents.frame = Statement("observer", "CERES does not correct PUCHEROS")
