"""A table of velocities without a header of ours: bare numbers, perhaps under a comment that names them."""

import re

from detwine.core.arrays import STAR_NAMES
from detwine.core.errors import InputError
from detwine.io.epoch_columns import Columns, check_epoch_columns, check_names, is_note, split_heading
from detwine.io.limits import check_epoch_count
from detwine.io.number_table import NumberTable, parse_numbers

_TIME = re.compile(r"(time|t|date|[bhmr]?jd)([-_]?(tdb|utc|obs|mid))?([-\u2212]\d+\.?\d*)?")
_VELOCITY = r"(?:rv|v|vr|vrad|vel|velocity|vhelio|vbary)"
_STAR = r"(?P<star>[1-4a-d]|p|s|pri|prim|primary|sec|secondary)?"
_ERROR = r"(?:e|d|s|err|error|sig|sigma|unc|uncertainty)"
_ERROR_FORMS = (rf"{_ERROR}{_VELOCITY}?{_STAR}", rf"{_VELOCITY}{_STAR}{_ERROR}", rf"{_VELOCITY}{_ERROR}{_STAR}")
_METRES = re.compile(r"(?<![a-z])m\s?(/\s?s(ec)?\b|s\^?[-\u2212]1)", re.IGNORECASE)
_OUR_HEADER = "Name the columns in a first line, such as: time,rv_a,rv_a_error,rv_b,rv_b_error"


def read_bare_velocities(text: str, where: str) -> Columns:
    table = parse_numbers(text, where)
    check_epoch_count(len(table.values), where)
    if table.left_out:
        raise InputError(f"{where}: '{table.left_out[0][:60]}' is unlike the rows. Mend it or start it with #.")
    names = _named_columns(table, where) or _by_position(table, where)
    if any(map(_METRES.search, table.preamble)) and not any(split_heading(name)[1] for name in names[1:]):
        raise InputError(f"{where} speaks of m/s. Give the unit in a first line, such as: time,rv_a (m/s)")
    return check_epoch_columns(dict(zip(names, table.values.T, strict=True)), where)


def _named_columns(table: NumberTable, where: str) -> list[str]:
    """Our names for those of the nearest comment that names a time. It must then name the others too."""
    width = table.values.shape[1]
    if table.names:
        check_names([split_heading(name)[0] for name in table.names], where)
    timed = [line.names for line in table.headings if any(_TIME.fullmatch(split_heading(n)[0]) for n in line.names)]
    for headings in timed:
        if len(headings) == width and (_TIME.fullmatch(split_heading(headings[0])[0]) or _star(headings[0])):
            names: list[str] = []
            for heading in headings:
                name = _our_name(heading, names)
                if not name or name.split()[0] in (earlier.split()[0] for earlier in names):
                    raise InputError(f"{where}: it is unclear what its column '{heading[:40]}' holds. {_OUR_HEADER}")
                names.append(name)
            return names
    if width > 2 and any(len({_star(name) for name in names} - {None}) > 1 for names in timed):
        raise InputError(f"{where}: its comment names two stars, but not its {width} columns. {_OUR_HEADER}")
    return []


def _our_name(heading: str, before: list[str]) -> str | None:
    name, unit = split_heading(heading)
    if is_note(name):
        return f"note{len(before)}"
    if _TIME.fullmatch(name):
        return "time"
    suffix = f" ({unit})" if unit else ""
    if star := _star(heading):
        return f"rv_{star}{suffix}"
    error = next(filter(None, (re.fullmatch(form, re.sub(r"[\W_]", "", name)) for form in _ERROR_FORMS)), None)
    # An error that names no star belongs to the velocity before it.
    last = next((earlier[3] for earlier in reversed(before) if earlier.startswith("rv_")), "a")
    return f"rv_{_letter(error['star']) if error['star'] else last}_error{suffix}" if error else None


def _star(heading: str) -> str | None:
    """The star whose velocity a heading names."""
    match = re.fullmatch(_VELOCITY + _STAR, re.sub(r"[\W_]", "", split_heading(heading)[0]))
    return _letter(match["star"] or "a") if match else None


def _letter(star: str) -> str:
    return STAR_NAMES[int(star) - 1] if star.isdigit() else {"p": "a", "s": "b"}.get(star[0], star)


def _by_position(table: NumberTable, where: str) -> list[str]:
    width = table.values.shape[1]
    if width not in (2, 3):
        raise InputError(
            f"{where} has {width} columns and no header. Without one they must be time, velocity and optionally "
            f"its error. {_OUR_HEADER}"
        )
    if width == 3 and (table.values[:, 2] < 0).any():
        raise InputError(f"{where}: the third column has negative values, so it is not an error. {_OUR_HEADER}")
    return ["time", "rv_a", "rv_a_error"][:width]
