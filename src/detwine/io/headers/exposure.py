"""The middle of the exposure, from whichever time cards a header has."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from detwine.io.cells import parse_number
from detwine.io.headers.cards import Cards
from detwine.io.headers.dates import (
    MJD_ZERO,
    SECONDS_PER_DAY,
    is_modern,
    parse_clock,
    parse_date,
    tai_minus_utc,
    tt_minus_utc,
)

# The moment that each card marks, unless its comment says otherwise. Earlier cards are preferred.
_DATE_CARDS = {
    **dict.fromkeys(("DATE-AVG", "DATE-MID", "DATE_MID", "EMMNWB"), "middle"),
    **dict.fromkeys(("DATE-OBS", "DATE_OBS", "DATE-BEG", "UTDATE", "UT-DATE", "UT_DATE"), "start"),
    "OHP OBS DATE START": "start",
    **dict.fromkeys(("DATE-END", "OHP OBS DATE END"), "end"),
}
_DAY_CARDS = {
    **dict.fromkeys(("TMID", "MJD-AVG", "MJD-MID", "MJDMID", "JD-MID", "JD_MID", "MIDJD"), "middle"),
    **dict.fromkeys(("MJD_MID", "MJD_AVG", "JDMID", "EXPMID", "JD_FW18"), "middle"),
    **dict.fromkeys(("MJD-OBS", "MJD_OBS", "MJD-BEG", "UTMJD", "EXPSTART", "JD-OBS"), "start"),
    **dict.fromkeys(("MJD-END", "EXPEND"), "end"),
    **dict.fromkeys(("JD", "MJD", "OHP OBS MJD"), "unstated"),
}
_START_CLOCKS = ("UTSTART", "UT-START", "UTC-OBS", "UT-OBS", "UT", "UTC", "UT-TIME", "UTTIME", "TIME-OBS")
_LENGTHS = (
    "TELAPSE",
    "EXPTIME",
    "EXPOSED",
    "EXPOSURE",
    "TEXPTIME",
    "EXP_TIME",
    "ELAPTIME",
    "ITIME",
    "OHP CCD DKTM",
)
_PIPELINE_BJDS = tuple(f"{site} {stage} BJD" for site in ("ESO", "TNG", "OHP") for stage in ("DRS", "QC"))
_BARYCENTRIC_CARDS = ("BJD_TDB", "BJD-TDB", "BJD", *_PIPELINE_BJDS, "BJD-OBS", "HJD", "JD-HEL", "HJD-OBS")
# An exposure meter's flux-weighted middle, as a fraction of the exposure.
_MEAN_FRACTIONS = (
    "ESO INS DET1 TMMEAN",
    "ESO OCS EM OBJ3 TMMEAN",
    "ESO DET EM1 TMMEAN",
    "TNG EXP_METER_A EXP CENTROID",
)
_SEVERAL_NIGHTS = "the spectrum is a sum over several nights"
# Clocks are read at different stages of starting an exposure, and may differ by this much.
_SLACK = 180 / SECONDS_PER_DAY


@dataclass(frozen=True)
class Exposure:
    # Julian dates of mid-exposure: UTC at the telescope, and the pipeline's own BJD or HJD.
    utc: float | None = None
    cards: tuple[str, ...] = ()
    bjd: float | None = None
    bjd_card: str = ""
    # Why there is no time, which cards were ignored or reinterpreted, and why the time may be wrong.
    problem: str = ""
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    # How long it lasted.
    seconds: float | None = None


@dataclass(frozen=True)
class _Stamp:
    utc: float
    moment: str
    cards: tuple[str, ...]


def read_exposure(cards: Cards) -> Exposure:
    reader = _Reader(cards)
    stamps = reader.stamps()
    bjd_card, bjd = reader.barycentric()
    length_card = next((key for key in _LENGTHS if 0 < cards.number_or(key, 0) < 1e8), None)
    length = _length(cards, length_card) if length_card else None
    seconds = round(length * SECONDS_PER_DAY, 3) if length else None
    if conflict := _conflict(stamps, length):
        return Exposure(problem=conflict, notes=reader.notes, seconds=seconds)
    first = {stamp.moment: stamp for stamp in reversed(stamps)}
    start, end = first.get("start"), first.get("end")
    if middle := first.get("middle"):
        utc, used = middle.utc, middle.cards
    elif start and length and (weighted := _weighted_middle(cards, length)):
        utc, used = start.utc + weighted[1], (*start.cards, weighted[0])
    elif start and end and 0 < end.utc - start.utc < (3 * length + 0.02 if length else 0.3):
        utc, used = (start.utc + end.utc) / 2, start.cards + end.cards
    elif (edge := start or end) and length and length_card:
        utc, used = edge.utc + (length / 2 if start else -length / 2), (*edge.cards, length_card)
    elif stamps and bjd is None:
        only = start or stamps[0]
        utc, used = only.utc, only.cards
        cause = "does not say which moment it marks" if length else "comes without an exposure time"
        reader.cautions.append(f"{used[0]} {cause} and is taken as mid-exposure")
    else:
        problem = "" if bjd else "; ".join(reader.problems + reader.notes) or "the header has no time"
        return Exposure(None, (), bjd, bjd_card, problem, reader.notes if bjd else [], seconds=seconds)
    # In a sum of exposures, the exposure time often is that of one.
    if start and not _weighted_middle(cards, length or 0) and (span := 2 * (utc - start.utc)) > 1.5 * (length or 0):
        seconds = round(span * SECONDS_PER_DAY, 3)
    if used[0] in _DAY_CARDS and cards.number_or(used[0], 0) % 1 == 0:
        reader.cautions.append(f"{used[0]} is a whole day, and may lack the time of day")
    if bjd and abs(bjd - utc) > 0.01 + (length or 0):
        reader.cautions.append(f"{bjd_card} disagrees with {used[0]}, which is used")
    return Exposure(utc, used, bjd, bjd_card, notes=reader.notes, cautions=reader.cautions, seconds=seconds)


def summed(starts: Sequence[float], lengths: Sequence[float], source: str) -> Exposure:
    """The sum of exposures whose starts, as JD in UTC, and lengths in days a pipeline gives in its own way."""
    middle = sum((start + length / 2) * length for start, length in zip(starts, lengths, strict=True)) / sum(lengths)
    span = max(map(operator.add, starts, lengths)) - min(starts)
    if not is_modern(middle):
        return Exposure(problem=f"{source} give no possible date")
    cautions = [_SEVERAL_NIGHTS] if span > 0.7 else []
    return Exposure(middle, (source,), cautions=cautions, seconds=round(span * SECONDS_PER_DAY, 3))


def at_middle(utc: float | None, source: str, seconds: float | None) -> Exposure:
    """For a pipeline that gives the middle in its own way, as a JD."""
    if utc is None or not is_modern(utc):
        return Exposure(problem=f"{source} gives no possible date")
    return Exposure(utc, (source,), seconds=seconds if seconds and 0 < seconds < 1e8 else None)


def _weighted_middle(cards: Cards, length: float) -> tuple[str, float] | None:
    """The card that gives it, and the days after the start. A meter that was off leaves 0."""
    days = {key: cards.number_or(key, 0) * length for key in _MEAN_FRACTIONS}
    days["CARACAL TMEAN"] = cards.number_or("CARACAL TMEAN", 0) / SECONDS_PER_DAY
    return next(((key, after) for key, after in days.items() if 0 < after < length), None)


def _length(cards: Cards, key: str) -> float:
    comment = cards.comment(key)
    seconds = 60 if re.search(r"[\[(]min|in minutes", comment) else 1e-3 if re.search(r"[\[(]ms", comment) else 1
    return cards.number_or(key, 0) * seconds / SECONDS_PER_DAY


def _conflict(stamps: list[_Stamp], length: float | None) -> str:
    """Stamps of one moment must agree, and the middle must lie within the exposure."""
    first = {stamp.moment: stamp for stamp in reversed(stamps)}
    start, end = first.get("start"), first.get("end")
    # A sum of exposures lasts longer than its exposure time.
    span = max(3 * (length or 1 / 24), end.utc - start.utc if start and end else 0)
    for stamp in stamps:
        other, low, high = first[stamp.moment], 0.0, 0.0
        if stamp.moment == "end":
            continue
        if stamp.moment == "middle":  # weighted by flux or not
            low, high = -(length or 0) / 2, (length or 0) / 2
        if start and other is stamp and stamp is not start:
            other, low, high = start, 0.0, span
        if not low - _SLACK <= stamp.utc - other.utc <= high + _SLACK:
            names = " and ".join(" + ".join(each.cards) for each in (other, stamp))
            return f"the time cards disagree: {names} are {abs(stamp.utc - other.utc) * 24:.2f} hours apart"
    return ""


class _Reader:
    def __init__(self, cards: Cards) -> None:
        self.cards = cards
        self.notes: list[str] = []
        self.cautions: list[str] = []
        # What matters only if no other card gives the time.
        self.problems: list[str] = []

    def stamps(self) -> list[_Stamp]:
        found = self._survey_stamps()
        if not found:
            usable = [key for key in (*_DATE_CARDS, *_DAY_CARDS) if key in self.cards and not self._is_local(key)]
            read = (self._date(key) if key in _DATE_CARDS else self._day(key) for key in usable)
            found = [stamp for stamp in read if stamp]
        start = next((stamp for stamp in found if stamp.moment == "start"), None)
        middle = self.cards.text("UTMIDDLE").rpartition("T")[2]
        if start and (clock := parse_clock(middle)) is not None:
            # The date is the one that puts it nearest the start, so an exposure may span midnight.
            utc = clock + 0.5 + round(start.utc - clock - 0.5)
            found.append(_Stamp(utc, "middle", (start.cards[0], "UTMIDDLE")))
        return found

    def barycentric(self) -> tuple[str, float | None]:
        for key in _BARYCENTRIC_CARDS:
            if key in self.cards and (jd := self._julian_date(key)) and not self._is_whole_day(key):
                is_tdb = "tdb" in key.lower() + self.cards.comment(key)
                is_utc = key in _PIPELINE_BJDS or "H" in key or "utc" in self.cards.comment(key)
                return key, jd + (tt_minus_utc(jd) if is_utc and not is_tdb else 0)
        return "", None

    def _survey_stamps(self) -> list[_Stamp]:
        """SDSS counts seconds of TAI from MJD 0, over exposures that may span nights."""
        begin, end = (self.cards.number_or(key, 0) / SECONDS_PER_DAY + MJD_ZERO for key in ("TAI-BEG", "TAI-END"))
        if not (is_modern(begin) and is_modern(end)):
            return []
        if end - begin > 0.7:
            self.cautions.append(_SEVERAL_NIGHTS)
        return [_Stamp((begin + end) / 2 - tai_minus_utc(begin), "middle", ("TAI-BEG", "TAI-END"))]

    def _is_local(self, key: str) -> bool:
        local = bool(re.search(r"\blocal\b", self.cards.comment(key)))
        if local:
            self.problems.append(f"{key} is local time")
        return local

    def _date(self, key: str) -> _Stamp | None:
        text = self.cards.text(key)
        parsed = parse_date(text)
        if not parsed or not is_modern(parsed[0]):
            self.problems.append(f"{key} = '{text}' is not a clear date")
            return None
        midnight, clock = parsed
        # Programs that want a full date append 00:00:00 to a bare one.
        if clock:
            return self._stamp(midnight + clock, _DATE_CARDS[key], key)
        for clock_key in _START_CLOCKS if _DATE_CARDS[key] == "start" else ():
            if (other := self._clock(clock_key)) and not self._is_local(clock_key):
                return self._stamp(midnight + other, "start", key, clock_key)
        if clock is None:
            self.problems.append(f"{key} has a date but no time of day")
            return None
        days = (self.cards.number_or(name, 0) + zero for name in _DAY_CARDS for zero in (0, MJD_ZERO))
        if any(_SLACK < day - midnight < 1 and day % 0.5 for day in days):
            return None
        self.cautions.append(f"{key} is exactly 00:00:00, which may be a placeholder")
        return self._stamp(midnight, _DATE_CARDS[key], key)

    def _clock(self, key: str) -> float | None:
        text = self.cards.text(key)
        number = None if " " in text else parse_number(text)
        if number is None:
            return parse_clock(text.rpartition("T")[2] if re.search(r"\dT\d", text) else text)
        in_seconds = number > 24 or re.search(r"\bsec|[\[(]s[\])]", self.cards.comment(key))
        clock = number / (SECONDS_PER_DAY if in_seconds else 24)
        return clock if 0 <= clock <= 1 else None

    def _day(self, key: str) -> _Stamp | None:
        jd = self._julian_date(key)
        if not jd or (_DAY_CARDS[key] == "unstated" and self._is_whole_day(key)):
            return None
        return self._stamp(jd, _DAY_CARDS[key], key)

    def _is_whole_day(self, key: str) -> bool:
        """Surveys number their nights so, and archives hide the times of proprietary data."""
        whole = self.cards.number_or(key, 0) % 1 == 0
        if whole:
            self.problems.append(f"{key} is a whole day")
        return whole

    def _julian_date(self, key: str) -> float | None:
        value, comment = self.cards.number_or(key, 0), self.cards.comment(key).replace(" ", "")
        is_modified = "MJD" in key or "JD" not in key
        if is_modern(value):
            if is_modified:
                self.notes.append(f"{key} holds a full JD")
            return value
        if not is_modern(value + MJD_ZERO):
            self.notes.append(f"{key} = {self.cards.text(key)} is no date and is ignored")
            return None
        if "2400000" in comment and "2400000.5" not in comment:
            return value + 2400000
        if is_modified or re.search("2400000.5|mjd|modified", comment):
            return value + MJD_ZERO
        self.problems.append(f"{key} = {value} may be an MJD or JD - 2400000")
        return None

    def _stamp(self, jd: float, moment: str, *keys: str) -> _Stamp | None:
        comment = self.cards.comment(keys[-1])
        if moment in ("start", "unstated"):
            if re.search(r"\b(start|begin)", comment):
                moment = "start"
            elif re.search(r"\b(mid(?!night|as)|median|mean\b|cent(re|er|ral)\b)", comment):
                moment = "middle"
            elif re.search(r"\bend\b", comment):
                moment = "end"
        if re.search(r"helioc|baryc", comment):
            self.problems.append(f"{keys[-1]} is not the time at the telescope")
            return None
        scale = self.cards.text("TIMESYS").upper() or "UTC"
        if named := re.search(r"\b(tai|utc)\b", comment):
            scale = named[1].upper()
        elif keys[-1].startswith("UT"):
            scale = "UTC"
        if scale in ("TAI", "IAT", "GPS"):
            jd -= tai_minus_utc(jd) - (19 / SECONDS_PER_DAY if scale == "GPS" else 0)
        elif scale in ("TT", "TDT", "TDB", "ET"):
            jd -= tt_minus_utc(jd)
        elif not scale.startswith(("UT", "GMT")):
            self.problems.append(f"TIMESYS = '{scale}' is not a known time scale")
            return None
        return _Stamp(jd, moment, keys)
