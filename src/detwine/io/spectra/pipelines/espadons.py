"""CFHT's archive files of ESPaDOnS, reduced with Libre-ESpRIT."""

from detwine.io.headers.dates import SECONDS_PER_DAY, parse_clock, parse_date
from detwine.io.headers.exposure import summed
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.planes import load_planes


class Espadons(Pipeline):
    name, frame, medium = "ESPaDOnS image", "barycentric", "air"

    def recognises(self) -> bool:
        return self.primary.instrument == "ESPADONS" and "COL1" in self.primary and len(self.hdus[0].shape) == 2

    def load(self, contents: Contents) -> bool:
        # With a sky fibre the rows are the star, star + sky and sky, and then the three errors.
        load_planes(self.hdus, contents, "nm", {"star": "flux", "errorbar1": "error"})
        return True

    def describe(self, contents: Contents) -> None:
        """A polarimetric spectrum is the sum of up to four exposures."""
        super().describe(contents)
        cards, starts, lengths = contents.cards, [], []
        for number in range(1, 5):
            date = parse_date(cards.text(f"DATE-OB{number}"))
            clock = parse_clock(cards.text(f"UTC-OBS{number}") or cards.text(f"UTIME{number}"))
            length = cards.number_or(f"EXPTIME{number}", 0) / SECONDS_PER_DAY
            if date and clock is not None and length > 0:
                starts.append(date[0] + clock)
                lengths.append(length)
            elif f"EXPTIME{number}" in cards and starts:  # it follows the one before
                starts.append(starts[-1] + lengths[-1])
                lengths.append(max(length, 0))
        if starts:
            contents.timing = summed(starts, lengths, "DATE-OBn, UTC-OBSn, EXPTIMEn")
