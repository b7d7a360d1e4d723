"""Dates and clock times as headers spell them."""

import contextlib
import datetime
import re

SECONDS_PER_DAY = 86400.0
MJD_ZERO = 2400000.5

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# After a hyphen, hours and minutes without seconds would be a time zone.
_REST = r"(?:(?:[t _]+|-(?=\d+:\d+:))(?P<clock>.*))?"
_DATES = (
    re.compile(r"(?P<year>\d{4})[-:/.](?P<month>\d\d?|[a-z]{3})[-:/.](?P<day>\d\d?)" + _REST),
    re.compile(r"(?P<day>\d\d?)[- ](?P<month>[a-z]{3})[- ](?P<year>\d{4})" + _REST),
    re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)" + _REST),
    # The FITS standard's form until 1999.
    re.compile(r"(?P<day>\d\d?)/(?P<month>\d\d?)/(?P<year>\d\d)" + _REST),
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})" + _REST)
_CLOCK = re.compile(
    r"(\d\d?)[: ](\d\d?)(?:[: ](\d\d?(?:[.,]\d*)?))?\s*(?:z|utc?|([+-])(\d\d):?(\d\d)?)?",
)


def parse_date(text: str) -> tuple[float, float | None] | None:
    """The JD at 0 h of a date, and its time of day in days if it has one. None if it is unclear."""
    text = text.strip().lower()
    if match := _YEAR_LAST.fullmatch(text):
        month, day = sorted((int(match[1]), int(match[2])))
        if month != day and day <= 12:
            return None
        text = f"{match[3]}-{month}-{day} {match['clock'] or ''}".strip()
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    if not match:
        return None
    with contextlib.suppress(ValueError):
        year = int(match["year"]) + (1900 if len(match["year"]) == 2 else 0)
        month = int(match["month"]) if match["month"].isdigit() else _MONTHS.index(match["month"]) + 1
        midnight = datetime.date(year, month, int(match["day"])).toordinal() + 1721424.5
        clock = parse_clock(match["clock"] or "")
        if clock is not None or not match["clock"]:
            return midnight, clock
    return None


def parse_clock(text: str) -> float | None:
    """A time such as 13:24:30.3, in days after 0 h at Greenwich."""
    match = _CLOCK.fullmatch(text.strip().lower())
    if not match:
        return None
    hours, minutes, seconds = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hours > 24 or minutes > 59 or seconds >= 61:
        return None
    zone = int(f"{match[4]}1") * (int(match[5]) * 60 + int(match[6] or 0)) if match[4] else 0
    return (hours * 3600 + (minutes - zone) * 60 + seconds) / SECONDS_PER_DAY


def is_modern(jd: float) -> bool:
    """Whether a Julian date lies between 1880 and 2100, as that of any spectrum does."""
    return 2407715.5 < jd < 2488069.5


def tai_minus_utc(jd: float) -> float:
    """In days. Past the end of ERFA's table of leap seconds, its last value holds."""
    import erfa

    # The bare ufunc returns a status where the wrapper would warn of a "dubious year".
    return float(erfa.ufunc.dat(*erfa.jd2cal(jd, 0.0))[0]) / SECONDS_PER_DAY


def tt_minus_utc(jd: float) -> float:
    return tai_minus_utc(jd) + 32.184 / SECONDS_PER_DAY
