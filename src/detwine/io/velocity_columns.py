"""The columns of a table of velocities, which may have other people's names or none."""

import re
from dataclasses import replace
from pathlib import Path

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.io.epoch_columns import COLUMNS, TEXT_COLUMNS, check_names, column_name
from detwine.io.headers.dates import MJD_ZERO
from detwine.io.headings import letters, split_unit
from detwine.io.named_table import NamedTable, Vocabulary

_TIME = re.compile(r"(time|t|date|[bhmr]?jd)([-_ ]?(tdb|utc|obs|mid))?( ?[-\u2212] ?\d+\.?\d*)?")
_VELOCITY = r"(?:rv|v|vr|vrad|vel|velocity|vhelio|vbary)"
_STAR = r"(?P<star>[1-4a-d]|p|s|pri|prim|primary|sec|secondary)?"
_ERROR = r"(?:e|d|s|err|error|sig|sigma|unc|uncertainty)"
_ERROR_FORMS = (
    rf"(?!s$|d$){_ERROR}{_VELOCITY}?{_STAR}",
    rf"{_VELOCITY}{_STAR}{_ERROR}",
    rf"{_VELOCITY}{_ERROR}{_STAR}",
)
# "m/s" after a number states a precision, not the table's unit.
_METRES = re.compile(r"(?<![a-z\d])(?<!\d )m\s?(/\s?s(ec)?\b|s\^?[-\u2212]1)", re.IGNORECASE)
_OUR_HEADER = "Name the columns in a first line, such as: time,rv_a,rv_a_error,rv_b,rv_b_error"


def _names(headings: list[str]) -> list[str]:
    names: list[str] = []
    for heading in headings:
        names.append(_name(heading, names))
    return names


def _velocity_names(headings: list[str], where: str) -> list[str]:
    """In a table with no other velocity, "vbary" is the star's barycentric velocity, not the correction."""
    names = _names(headings)
    if not any(re.fullmatch("rv_.", name) for name in names):
        names = ["rv_a" if re.match("vbary", h.lower()) else name for h, name in zip(headings, names, strict=True)]
    return check_names(names, where)


def _epoch_names(headings: list[str], where: str) -> list[str]:
    """In an epoch table "vhelio" may be the barycentric correction, so it is not taken as a velocity."""
    names = zip(map(column_name, headings), _names(headings), strict=True)
    return check_names([own if letters(own) == "vhelio" else name for own, name in names], where)


def _name(heading: str, before: list[str]) -> str:
    name = column_name(heading)
    word = re.sub(r"[\W_]", "", name)
    if name in COLUMNS:
        return name
    if _TIME.fullmatch(name):
        return "time"
    if velocity := re.fullmatch(_VELOCITY + _STAR, word):
        return f"rv_{_letter(velocity['star'] or 'a')}"
    if error := next(filter(None, (re.fullmatch(form, word) for form in _ERROR_FORMS)), None):
        # An error that names no star belongs to the velocity before it.
        last = next((earlier[3] for earlier in reversed(before) if earlier.startswith("rv_")), "a")
        return f"rv_{_letter(error['star']) if error['star'] else last}_error"
    return name


def _letter(star: str) -> str:
    return STAR_NAMES[int(star) - 1] if star.isdigit() else {"p": "a", "s": "b"}.get(star[0], star)


def _by_position(values: Array, where: str) -> list[str]:
    width = values.shape[1]
    if width not in (2, 3):
        raise InputError(
            f"{where} has {width} columns and no header. Without one they must be time, velocity and optionally "
            f"its error. {_OUR_HEADER}"
        )
    if width == 3 and (values[:, 2] < 0).any():
        raise InputError(f"{where}: the third column has negative values, so it is not an error. {_OUR_HEADER}")
    return ["time", "rv_a", "rv_a_error"][:width]


VELOCITIES = Vocabulary(lambda heading: _name(heading, []) in COLUMNS, _velocity_names, TEXT_COLUMNS, _by_position)
# An epoch table that names no files may be such a table.
EPOCHS_OR_VELOCITIES = replace(VELOCITIES, names=_epoch_names)


def stated_origin(table: NamedTable) -> float | None:
    """The Julian date from which the heading says that the times count."""
    time = _TIME.fullmatch(column_name(table.headings.get("time", "")))
    if not time or not (time[4] or time[1] == "mjd"):
        return None
    return MJD_ZERO * (time[1] == "mjd") + float(re.sub(r"[^\d.]", "", time[4] or "0"))


def names_no_star(table: NamedTable) -> bool:
    """Whether the velocities are star A's only because nothing says otherwise."""
    word = re.sub(r"[\W_]", "", column_name(table.headings.get("rv_a", "a")))
    return not word or bool(re.fullmatch(_VELOCITY, word))


def with_star_from_name(table: NamedTable) -> NamedTable:
    """An export names the star only in the file's name, as rv_b.dat."""
    stem, stars = Path(table.where).stem, {name[:4] for name in table.columns if name.startswith("rv_")}
    if not (re.fullmatch("rv_[a-d]", stem) and stars == {"rv_a"} and names_no_star(table)):
        return table
    moved = {name: name.replace("rv_a", stem) for name in table.columns}
    headings = {moved[name]: heading for name, heading in table.headings.items()}
    headings[stem] = headings[stem] and f"{stem} ({split_unit(headings[stem])[1]})"
    return replace(table, columns={moved[name]: own for name, own in table.columns.items()}, headings=headings)


def refuse_unstated_metres(table: NamedTable) -> None:
    units = [split_unit(heading)[1] for name, heading in table.headings.items() if name.startswith("rv_")]
    if units and not any(units) and any(map(_METRES.search, table.preamble)):
        raise InputError(f"{table.where} speaks of m/s. Give the unit in the header, as in: time,rv_a (m/s)")
