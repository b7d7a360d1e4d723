"""PEPSI's tables. Their frame depends on the steps that were run, which no card reliably says."""

from dataclasses import replace

from detwine.io.headers.dates import SECONDS_PER_DAY, is_modern, parse_clock
from detwine.io.headers.exposure import at_middle
from detwine.io.headers.frame import Statement
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.pipelines.pipeline import Pipeline


class Pepsi(Pipeline):
    name, medium = "PEPSI table", "air"

    def recognises(self) -> bool:
        is_named = self.primary.instrument.startswith("PEPSI") or "SSBVEL" in self.primary
        return is_named and any(hdu.is_table for hdu in self.hdus)

    def load(self, contents: Contents) -> bool:
        if any({"Arg", "Fun"} <= set(hdu.column_names) for hdu in self.hdus):
            contents.assume_columns(wavelength="Arg", flux="Fun")
        return False

    def describe(self, contents: Contents) -> None:
        super().describe(contents)
        cards = contents.cards = contents.cards.changed({"OBSERVAT": "lbt"})
        seconds = cards.number("EXPTIME") or (parse_clock(cards.text("EXPTIME")) or 0) * SECONDS_PER_DAY
        if "JD-OBS" in cards:
            timing = at_middle(cards.number("JD-OBS"), "JD-OBS", round(seconds, 3))
            bjd = cards.number_or("JD-TDB", 0)
            contents.timing = replace(timing, bjd=bjd, bjd_card="the BJD in JD-TDB") if is_modern(bjd) else timing
        if velocity := cards.number("RADVEL"):
            contents.frame = Statement("rest", f"the pipeline may have removed RADVEL = {velocity:g} m/s")
