"""The columns of an epoch table: their names, units and allowed values."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import STAR_NAMES, in_unit
from detwine.core.errors import InputError, suggestion
from detwine.core.settings import MAX_VELOCITY
from detwine.io.headings import is_note, letters, split_unit
from detwine.io.named_table import NamedTable, Vocabulary, named_columns

Columns = dict[str, list[Any]]

MAX_SNR = 1e6
# km/s. The Earth gives 30, but as in fd3 the column may also take out the systemic velocity.
_MAX_CORRECTION = 1000.0


def _correction(value: Any, name: str) -> float:
    number = keys.number()(value, name)
    if abs(number) > _MAX_CORRECTION:
        unit = "m/s, so head the column 'v_bary (m/s)'" if abs(number) < 1e5 else "cm/s or is no velocity. Give km/s"
        raise InputError(f"{name} is {number:g} km/s, and the Earth moves at 30. It seems to be in {unit}.")
    return number


def _snr(value: Any, name: str) -> float:
    number = keys.number(0, above=True)(value, name)
    if not 1e-3 <= number <= MAX_SNR:
        likely = "the noise or its variance" if number < 1 else "a weight or a count, (S/N)^2, or a fill value"
        raise InputError(
            f"{name} is {number:g}, which no spectrum has. It may be {likely}. Give the S/N of a pixel, from 0.001 to "
            f"{MAX_SNR:,.0f}, or leave it blank."
        )
    return number


# By column: its unit and the check of one value.
NUMERIC_COLUMNS: dict[str, tuple[str, keys.Check]] = {
    "time": ("d", keys.number()),
    "v_bary": ("km/s", _correction),
    **{f"rv_{star}": ("km/s", keys.number(-MAX_VELOCITY, MAX_VELOCITY)) for star in STAR_NAMES},
    **{f"rv_{star}_error": ("km/s", keys.number(0)) for star in STAR_NAMES},
    **{f"light_{star}": ("", keys.number(0)) for star in STAR_NAMES},
    "static": ("", keys.number()),
    "snr": ("", _snr),
    "resolution": ("", keys.number(1)),
    "exposure": ("s", keys.number(0, 1e7)),
}
TEXT_COLUMNS = ("file", "instrument", "hold")
COLUMNS = ("file", *NUMERIC_COLUMNS, "instrument", "hold")

_BY_LETTERS = {name.replace("_", ""): name for name in COLUMNS} | {"filename": "file", "s/n": "snr"}
# Other people's names, which are not accepted because they leave the meaning open, and the column meant.
_HINTS = dict.fromkeys(("bjd", "hjd", "jd", "mjd", "date", "dateobs"), "time") | {
    **dict.fromkeys(("berv", "vhelio", "bc"), "v_bary"),
    **dict.fromkeys(("rv", "rv1"), "rv_a"),
    **dict.fromkeys(("spectrum", "name", "path"), "file"),
    "rv2": "rv_b",
    "rv3": "rv_c",
    "rv4": "rv_d",
    **dict.fromkeys(("exptime", "texp", "exposuretime"), "exposure"),
}


def column_name(heading: str) -> str:
    """'RV A (km/s)' is the column rv_a. An unknown name is returned in lower case."""
    name = split_unit(heading)[0]
    return _BY_LETTERS.get(letters(name), name.lower())


def check_names(names: list[str], where: str, known: Sequence[str] = COLUMNS) -> list[str]:
    for name in names:
        if is_note(name):
            continue
        if name not in known:
            hint = suggestion(_HINTS.get(letters(name), name), known)
            raise InputError(
                f"{where}: there is no column '{name[:60]}'. {hint} "
                "To keep a column of your own, start its name with 'note'. If the line is a title, delete it."
            )
        if names.count(name) > 1:
            raise InputError(f"{where}: the column {name} appears twice. Delete one.")
    return names


EPOCHS = Vocabulary(
    lambda heading: column_name(heading) in COLUMNS,
    lambda headings, where: check_names([*map(column_name, headings)], where),
    TEXT_COLUMNS,
)


def check_epoch_columns(table: Any, where: str) -> Columns:
    """The columns of a dict or astropy table as lists in days, km/s and seconds, with None for a missing value."""
    return settle_columns(named_columns(columns_of(table, where), EPOCHS, where))


def settle_columns(table: NamedTable) -> Columns:
    where, place = table.where, table.place
    units = {name: split_unit(heading)[1] for name, heading in table.headings.items()}
    _refuse_mixed_units(units, where)
    columns: Columns = {}
    for name, values in table.columns.items():
        if isinstance(values, str) or not (isinstance(values, list | tuple | range) or np.ndim(values) == 1):
            raise InputError(f"{where}: the column {name} must be a list with one value per epoch.")
        if name in TEXT_COLUMNS:
            read = {"file": _file_name, "instrument": _label, "hold": _stars}[name]
            texts = [read(value, place(row)) for row, value in enumerate(values)]
            columns[name] = texts if name == "file" else _spelled_alike(texts)
            continue
        numbers = _numbers(values, name, units[name] or units.get(name.removesuffix("_error"), ""), where)
        check = NUMERIC_COLUMNS[name][1]
        columns[name] = [
            None if math.isnan(value) else check(value, f"{place(row)}: {name}") for row, value in enumerate(numbers)
        ]
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name} {len(values)}" for name, values in columns.items())
        raise InputError(f"{where}: the columns differ in length ({lengths}).")
    return columns


def _refuse_mixed_units(units: dict[str, str], where: str) -> None:
    """If one star's column is in m/s, a column without a unit cannot be assumed to be in km/s."""
    stars = {name: unit for name, unit in units.items() if re.fullmatch("rv_.", name)}
    metres = [name for name, unit in stars.items() if unit and unit_factor(unit, "km/s", f"{where}: {name}") != 1]
    for name in (name for name, unit in stars.items() if metres and not unit):
        raise InputError(f"{where}: {metres[0]} is in m/s, but {name} has no unit. Give it one, as: {name} (m/s)")


def columns_of(table: Any, where: str) -> dict[str, Any]:
    if isinstance(table, Mapping):
        return {str(heading): values for heading, values in table.items()}
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {heading: table[heading] for heading in table.dtype.names}
    if hasattr(table, "columns"):
        return {str(heading): table[heading] for heading in table.columns}
    raise InputError(f"{where} must be a dict of columns or an astropy table, not {type(table).__name__}.")


def _file_name(value: Any, place: str) -> str | None:
    if value is None or value is np.ma.masked:
        return None
    return str(keys.text(value.decode() if isinstance(value, bytes) else value, f"{place}: file")) or None


def _label(value: Any, place: str) -> str | None:
    """Instruments may be numbered, and a table with a blank holds those numbers as floats."""
    if value is None or value is np.ma.masked:
        return None
    if isinstance(value, int | float | np.number):
        return None if np.isnan(value) else f"{value:.15g}"
    text = str(keys.text(value.decode() if isinstance(value, bytes) else value, f"{place}: instrument"))
    return " ".join(text.split()) or None


def _stars(value: Any, place: str) -> str | None:
    if value is None or value is np.ma.masked or (isinstance(value, float) and math.isnan(value)):
        return None
    text = value.decode() if isinstance(value, bytes) else str(value)
    stars = re.sub(r"[\s,+]", "", text.lower())
    if set(stars) - set(STAR_NAMES):
        raise InputError(f"{place}: hold names the stars whose velocity is held, such as a or ab, not {text!r}.")
    return stars or None


def _spelled_alike(labels: list[str | None]) -> list[str | None]:
    """'fies.' is not a second instrument beside 'FIES'."""
    first: dict[str, str] = {}
    return [own and first.setdefault(unicodedata.normalize("NFKC", own).casefold().rstrip("."), own) for own in labels]


def _numbers(values: Any, name: str, stated_unit: str, where: str) -> list[float]:
    unit, what = NUMERIC_COLUMNS[name][0], f"{where}: {name}"
    if np.asarray(values).dtype.kind in "Mm" if hasattr(values, "dtype") else False:
        raise InputError(f"{what} must be numbers, not calendar dates. Give the mid-exposure BJD.")
    numbers = in_unit(values, unit, what)
    if numbers.ndim != 1:
        raise InputError(f"{what} must be a list with one value per epoch.")
    if stated_unit and getattr(values, "unit", None) is None:
        numbers = numbers * unit_factor(stated_unit, unit, what)
    return numbers.tolist()


def unit_factor(stated: str, unit: str, what: str) -> float:
    """The factor from the unit in a column's heading to ours."""
    scales = {
        "d": dict.fromkeys(("d", "day", "days", "bjd", "bjdtdb"), 1.0),
        "km/s": dict.fromkeys(("km/s", "kms1", "kms", "km/sec"), 1.0) | dict.fromkeys(("m/s", "ms1"), 1e-3),
        "s": dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
        | dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0)
        | dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
        | dict.fromkeys(("d", "day", "days"), 86400.0)
        | {"ms": 1e-3, "ks": 1e3},
        "": {"%": 0.01},
    }[unit]
    word = re.sub("[\\^\u2212]", "", letters(stated))
    if word not in scales:
        wanted = {"d": "BJD in days", "km/s": "km/s or m/s", "s": "s, min, h or d", "": "plain numbers"}[unit]
        raise InputError(f"{what} is headed '{stated}'. Give {wanted}, and say so or leave the unit out.")
    return scales[word]
