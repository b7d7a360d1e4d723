"""Calendar dates where an epoch table should have Julian dates."""

import datetime
import re

from detwine.core.errors import InputError

_DATE = re.compile(r"\d{1,4}([-/.])(\d{1,2}|[A-Za-z]{3,9})\1\d{1,4}([T ].*)?|.*\d:\d\d.*")
_ISO_WITH_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*")
_J2000, _JD_OF_J2000 = datetime.datetime(2000, 1, 1, 12, tzinfo=datetime.UTC), 2451545.0


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def julian_date(cell: str, place: str) -> float:
    """The JD of an ISO date and time, taken to Greenwich if it states a time zone."""
    refusal = InputError(
        f"{place}: time is the calendar date '{cell[:40]}', which is not an exact time. "
        "Give the mid-exposure BJD, or a date and time in the form 2024-03-01T22:15:00."
    )
    if not _ISO_WITH_TIME.fullmatch(cell):
        raise refusal
    try:
        moment = datetime.datetime.fromisoformat(cell.removesuffix("UTC").strip())
    except ValueError as error:
        raise refusal from error
    elapsed = moment.replace(tzinfo=moment.tzinfo or datetime.UTC) - _J2000
    return _JD_OF_J2000 + elapsed / datetime.timedelta(days=1)
