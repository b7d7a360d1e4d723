"""LAMOST's medium-resolution files: a night's sum, and each of its exposures, in two arms."""

import re

from detwine.io.headers.dates import MJD_ZERO, SECONDS_PER_DAY, parse_date
from detwine.io.headers.exposure import summed
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.pipelines.pipeline import Pipeline
from detwine.io.spectra.tables import read_tables

_LOCAL_TIME = 8 / 24


class MediumResolution(Pipeline):
    name, frame, medium = "LAMOST medium resolution", "barycentric", "vacuum"

    def __init__(self, hdus: list[Hdu]) -> None:
        super().__init__(hdus)
        # By LMJM, the minute of the start in local time.
        self._arms: dict[int, list[Hdu]] = {}
        for hdu in hdus:
            if hdu.is_table and (minute := re.fullmatch(r"[BR]-(\d{8})", hdu.name)):
                self._arms.setdefault(int(minute[1]), []).append(hdu)
        self._sums = [hdu for hdu in hdus if hdu.is_table and hdu.column_names and hdu.name.startswith("COADD")]
        self.has_sum = bool(self._sums)

    def recognises(self) -> bool:
        return bool(self._arms) and self.primary.is_survey

    def exposures(self, contents: Contents) -> int:
        return 1 if "hdu" in contents.options.columns else len(self._arms)

    def load(self, contents: Contents) -> bool:
        if "hdu" in contents.options.columns:
            return False
        is_sum = self.has_sum and contents.exposure is None
        tables = self._sums if is_sum else self._arms[sorted(self._arms)[(contents.exposure or 1) - 1]]
        read_tables(tables, contents, flags="ANDMASK" if is_sum else "PIXMASK")
        return True

    def describe(self, contents: Contents) -> None:
        """The primary header has the first exposure's time, whichever HDU is read."""
        super().describe(contents)
        own = re.fullmatch(r"[BR]-(\d{8})", contents.cards.text("EXTNAME"))
        minutes = [minute for minute in self._arms if not own or minute == int(own[1])]
        starts = [self._start(minute) for minute in minutes]
        lengths = [self._arms[minute][0].cards.number_or("EXPTIME", 0) / SECONDS_PER_DAY for minute in minutes]
        if starts and min(lengths) > 0:
            contents.timing = summed(starts, lengths, "LMJM, EXPTIME")

    def _start(self, minute: int) -> float:
        """As a JD in UTC. Later releases also give the seconds."""
        start, exact = MJD_ZERO + minute / 1440, parse_date(self._arms[minute][0].own.text("DATE-BEG"))
        if exact and exact[1] is not None and abs(exact[0] + exact[1] - start) < 2 / 1440:
            start = exact[0] + exact[1]
        return start - _LOCAL_TIME
