"""The x1d files of STIS and COS, with a table for each exposure."""

from detwine.io.headers.frame import Statement
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.flags import Flags
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.tables import read_tables

_FRAMES = {"COMPLETE": "barycentric", "OMIT": "observer", "SKIPPED": "observer"}


class Hubble(Pipeline):
    medium = "vacuum"

    def recognises(self) -> bool:
        return self.primary.instrument in ("STIS", "COS") and bool(self._tables())

    def exposures(self, contents: Contents) -> int:
        return 1 if "hdu" in contents.options.columns else len(self._tables())

    def load(self, contents: Contents) -> bool:
        if "hdu" in contents.options.columns:
            return False
        read_tables([self._tables()[(contents.exposure or 1) - 1]], contents)
        return True

    def describe(self, contents: Contents) -> None:
        super().describe(contents)
        cards, step = contents.cards, contents.cards.text("HELCORR")
        contents.format = f"{cards.instrument} table"
        if step in _FRAMES:
            contents.frame = Statement(_FRAMES[step], f"HELCORR = {step}")
        serious = int(cards.number_or("SDQFLAGS", 0))
        if contents.flags and not contents.flags.marks and 0 < serious < 1 << 31:
            contents.flags = Flags(contents.flags.name, "bad", serious)

    def _tables(self) -> list[Hdu]:
        return [hdu for hdu in self.hdus if hdu.is_table and hdu.name == "SCI"]
