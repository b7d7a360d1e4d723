"""A user's list of lines, of which equivalent widths are wanted."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array, in_unit
from detwine.core.errors import InputError
from detwine.io.epoch_columns import check_names, columns_of
from detwine.io.headings import is_note, letters, split_unit
from detwine.io.limits import SETTINGS_TEXT
from detwine.io.named_table import NamedTable, Vocabulary, named_columns, parse_named
from detwine.io.spectra import names as spectrum_names
from detwine.io.spectra.units import column_in_angstrom
from detwine.io.text import read_text

BANDS = ("blue_from", "blue_to", "red_from", "red_to")
_WAVELENGTHS = ("wavelength", "from", "to", *BANDS)
_TEXTS, _ATOMIC = ("star", "species"), ("excitation", "loggf")
_KNOWN = (*_WAVELENGTHS, *_TEXTS, *_ATOMIC)
_ALIASES = {letters(name): name for name in _KNOWN} | {
    **dict.fromkeys(("centre", "center"), "wavelength"),
    **dict.fromkeys(("low", "start"), "from"),
    **dict.fromkeys(("high", "end"), "to"),
    **dict.fromkeys(("name", "element", "ion", "id"), "species"),
    **dict.fromkeys(("ep", "chi", "elow"), "excitation"),
    "component": "star",
    "log(gf)": "loggf",
}
# What a table of widths has besides, so that it can serve as a list again.
_MEASURED = ("width", "error", "lower", "upper", "continuum", "continuum_error", "flag")
_MOST_LINES = 20_000


@dataclass(frozen=True)
class Line:
    """In Angstrom, in the star's rest frame."""

    wavelength: float
    # Between which it is measured, and the bands of continuum on either side; None leaves them to be chosen.
    limits: tuple[float, float] | None = None
    bands: tuple[float, float, float, float] | None = None
    # None stands for every star.
    star: str | None = None
    # Species and atomic data, which are only passed on.
    about: dict[str, Any] = field(default_factory=dict)


def read_lines(source: Any) -> tuple[list[Line], list[str]]:
    """From a file, a table or a dict of columns; and what was assumed."""
    vocabulary = Vocabulary(lambda heading: _name(heading) in _KNOWN, _names, _TEXTS, _by_position, _MOST_LINES)
    if isinstance(source, str | os.PathLike):
        text = read_text(source, limit=SETTINGS_TEXT)
        table = parse_named(text, vocabulary, os.fspath(source), "wavelength,species,from,to")
    else:
        table = named_columns(columns_of(source, "The line list"), vocabulary, "The line list")
    numbers = {name: _numbers(table, name) for name in (*_WAVELENGTHS, *_ATOMIC) if name in table.columns}
    if "wavelength" not in numbers and not {"from", "to"} <= numbers.keys():
        raise InputError(f"{table.where} needs the column wavelength, or from and to.")
    counts = {len(column) for column in (table.columns | numbers).values()}
    if len(counts) > 1 or counts == {0}:
        raise InputError(f"{table.where} needs one or more lines, with columns of the same length.")
    return [_line(table, numbers, row) for row in range(counts.pop())], table.assumptions


def _name(heading: str) -> str:
    bare = split_unit(heading)[0]
    if known := _ALIASES.get(letters(heading)) or _ALIASES.get(letters(bare)):
        return known
    return "wavelength" if spectrum_names.role_of(heading) == "wavelength" else heading if is_note(heading) else bare


def _names(headings: list[str], where: str) -> list[str]:
    found = [*map(_name, headings)]
    if set(_MEASURED) <= set(found):
        found = [f"note {name}" if name in _MEASURED else name for name in found]
    return check_names(found, where, _KNOWN)


def _by_position(values: Array, where: str) -> list[str]:
    if values.shape[1] > 1:
        raise InputError(f"{where} has several columns and no header. Name them, as: wavelength,species,from,to")
    return ["wavelength"]


def _numbers(table: NamedTable, name: str) -> Array:
    column, heading, what = table.columns[name], table.headings[name], f"{table.where}: {name}"
    if name in _ATOMIC:
        return np.atleast_1d(in_unit(getattr(column, "value", column), "", what))
    # Limits without a unit of their own have that of the wavelengths.
    stated = heading if split_unit(heading)[1] else table.headings.get("wavelength", heading)
    return column_in_angstrom(column, stated, what)


def _line(table: NamedTable, numbers: dict[str, Array], row: int) -> Line:
    place = table.place(row)

    def rising(*names: str) -> Any:
        values = np.array([numbers[name][row] if name in numbers else np.nan for name in names])
        if np.isnan(values).all():
            return None
        if not (np.isfinite(values).all() and (np.diff(values, prepend=0) > 0).all()):
            wanted = f"{names[0]} as a finite number" if len(names) == 1 else f"{' < '.join(names)}, all"
            raise InputError(f"{place}: give {wanted} above 0.")
        return tuple(values.tolist())

    centre, limits, bands = rising("wavelength"), rising("from", "to"), rising(*BANDS)
    if not (centre or limits):
        raise InputError(f"{place} has no wavelength. Give one, or delete the row.")
    wavelength = centre[0] if centre else sum(limits) / 2
    if limits and not limits[0] <= wavelength <= limits[1]:
        raise InputError(f"{place}: the wavelength {wavelength:g} is not between from and to.")
    if bands and not (limits and bands[1] <= limits[0] and limits[1] <= bands[2]):
        raise InputError(f"{place}: bands of continuum need from and to, and lie on either side of them.")
    texts = {name: _text(table.columns[name][row]) for name in _TEXTS if name in table.columns}
    star = texts.pop("star", "").lower()
    if star and star not in STAR_NAMES:
        raise InputError(f"{place}: star is one of {', '.join(STAR_NAMES)}, or blank for all, not '{star[:40]}'.")
    atomic = {name: float(numbers[name][row]) for name in _ATOMIC if name in numbers}
    return Line(wavelength, limits, bands, star or None, texts | atomic)


def _text(cell: Any) -> str:
    return "" if cell is None or cell is np.ma.masked else " ".join(str(cell).split())
