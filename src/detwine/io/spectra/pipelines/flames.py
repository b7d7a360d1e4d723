"""The tables of the BLOeM survey, made with FLAMES."""

from detwine.io.headers.frame import Statement, plausible
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.pipelines.pipeline import Pipeline


class Bloem(Pipeline):
    name, medium = "BLOeM table", "air"

    def recognises(self) -> bool:
        return any("WAVE_NO_BARY" in hdu.column_names for hdu in self.hdus)

    def describe(self, contents: Contents) -> None:
        super().describe(contents)
        # The table has the header of the raw frame, whose position is the centre of the field.
        contents.cards = self.primary.over(contents.cards)
        contents.correction = plausible(contents.cards.number_or("BARYCORR", 0), "BARYCORR")
        column = contents.sources["wavelength"]
        contents.frame = Statement("observer" if column.endswith("WAVE_NO_BARY") else "barycentric", column)
