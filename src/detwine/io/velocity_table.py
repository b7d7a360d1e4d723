"""Tables of measured velocities, read alike for a fit, an orbit and a periodogram."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import inherited_from
from detwine.core.result import Result
from detwine.io.epoch_columns import columns_of
from detwine.io.epoch_table import from_result, read_epochs, settled_epochs
from detwine.io.limits import MAX_INSTRUMENTS
from detwine.io.named_table import NamedTable, named_columns
from detwine.io.results import RECORD, read_record
from detwine.io.results import VELOCITIES as RESULT_TABLE
from detwine.io.velocity_columns import VELOCITIES, names_no_star, stated_origin, with_star_from_name

_VALUES = [f"rv_{star}" for star in STAR_NAMES]
_ERRORS = [f"{name}_error" for name in _VALUES]
_USED = ("file", "time", "instrument", *_VALUES, *_ERRORS)


@dataclass(frozen=True)
class Velocities:
    """The rows of all tables in their order. `values` and `errors` have a column per star, and NaN for a blank."""

    times: Array
    values: Array
    errors: Array
    # For each row, the index of its table in `tables` and of its instrument in `names`.
    table: Array
    instrument: Array
    tables: list[str]
    names: list[str]
    assumptions: list[str]

    @property
    def seen(self) -> Array:
        return np.isfinite(self.values)

    def place(self, row: int) -> str:
        first = np.flatnonzero(self.table == self.table[row])[0]
        return f"{self.tables[self.table[row]]}, row {row - first + 1}"


def read_velocities(sources: Sequence[Any], *, has_spectra: bool = False) -> Velocities:
    """Each source is a file, a result or its folder, an astropy table or a dict of columns.

    An instrument is a table's rows with one label. In two tables, one label may stand for two reductions.
    Which star a table is about matters only if it is combined with spectra or with other tables.
    """
    if not sources:
        raise InputError("There is no table of velocities. Give one or more.")
    files = [os.path.realpath(source) for source in sources if isinstance(source, str | os.PathLike)]
    if twice := next((file for file in files if files.count(file) > 1), None):
        raise InputError(f"{twice} is given twice, which would double its weight. Give it once.")
    tables = [_read(source, f"Table {n}" if sources[1:] else "The table") for n, source in enumerate(sources, 1)]
    _check_origins(tables)
    is_joined = has_spectra or len(tables) > 1
    tables = [*map(with_star_from_name, tables)] if is_joined else tables
    short = [os.path.basename(table.where.removesuffix(os.sep + RESULT_TABLE)) for table in tables]
    names: dict[tuple[int, str | None], str] = {}
    parts, keys, assumptions = [], [], []
    for index, table in enumerate(tables):
        columns, name = settled_epochs(table, None), short[index] if short.count(short[index]) == 1 else table.where
        parts.append(_numbers(columns, table))
        labels = columns.get("instrument") or [None] * len(parts[-1])
        for row in (row for row, label in enumerate(labels) if label is None and any(labels)):
            raise InputError(f"{table.place(row)}: instrument is blank. Fill in every row or none.")
        keys += [(index, label) for label in labels]
        distinct = dict.fromkeys(labels)
        names |= {(index, label): f"{name} ({label})" if len(distinct) > 1 else name for label in distinct}
        if len(names) > MAX_INSTRUMENTS:
            raise InputError(f"{table.where}: there are over {MAX_INSTRUMENTS} instruments, the limit. Join some.")
        unused = [c for c, values in columns.items() if c not in _USED and any(v is not None for v in values)]
        if unused and not is_result(sources[index]):
            assumptions.append(f"The velocities in {name} are used as they are, without its {', '.join(unused)}.")
        assumptions += table.assumptions
        if is_joined and any(table.headings.values()) and names_no_star(table):
            assumptions.append(f"{name} names no star and is taken as A's. For star B, head the column rv_b.")
        if empty := np.count_nonzero(np.isnan(parts[-1][:, 1 : 1 + len(_VALUES)]).all(axis=1)):
            assumptions.append(f"{name} has no measured velocity in {empty} of its {len(labels)} rows.")
    numbers, order = np.concatenate(parts), {key: index for index, key in enumerate(names)}
    found = Velocities(
        numbers[:, 0],
        numbers[:, 1 : -len(_ERRORS)],
        numbers[:, -len(_ERRORS) :],
        np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        np.array([order[key] for key in keys]),
        [table.where for table in tables],
        list(names.values()),
        assumptions,
    )
    _check_errors(found)
    return found


def is_result(source: Any) -> bool:
    return isinstance(source, Result) or (isinstance(source, str | os.PathLike) and os.path.isdir(source))


def inherited_from_results(sources: Sequence[Any], own: Sequence[Notice] = ()) -> dict[str, Any]:
    """The fields of `Inherited`, from those of the sources that are results. The worst verdict counts."""
    warnings = [
        source.warnings if isinstance(source, Result) else read_record(Path(source))["warnings"]
        for source in filter(is_result, sources)
        if isinstance(source, Result) or Path(source, RECORD).is_file()
    ]
    return inherited_from([notice for each in warnings for notice in each], own) if warnings else {}


def _read(source: Any, where: str) -> NamedTable:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        return read_epochs(path / RESULT_TABLE if (path / RESULT_TABLE).is_file() else path, VELOCITIES)
    if isinstance(source, Result):
        source, where = source.epochs, "The result"
    return named_columns(from_result(columns_of(source, where)), VELOCITIES, where)


def _numbers(columns: dict[str, list[Any]], table: NamedTable) -> Array:
    """The time, four velocities and their errors in each row."""
    blank = [None] * len(next(iter(columns.values())))
    numbers = np.array([columns.get(name, blank) for name in ("time", *_VALUES, *_ERRORS)], dtype=float).T
    seen = np.isfinite(numbers[:, 1 : 1 + len(_VALUES)])
    for name, is_lacking in (("time", np.isnan(numbers[:, 0]).all()), ("rv_a or rv_b", not seen.any())):
        if is_lacking:
            raise InputError(f"{table.where} has no values of {name}. Add them in a column of that name.")
    for row in np.flatnonzero(seen.any(axis=1) & np.isnan(numbers[:, 0])).tolist():
        raise InputError(f"{table.place(row)}: the time is blank. Fill it in or delete the row.")
    for name, error in zip(_VALUES, _ERRORS, strict=True):
        if name not in columns and any(value is not None for value in columns.get(error, ())):
            raise InputError(f"{table.where} has {error} but no {name}. Correct the header.")
    return numbers


def _check_origins(tables: list[NamedTable]) -> None:
    """An MJD and a JD - 2400000 are half a day apart, which only their headings show."""
    stated = {origin: table for table in tables if (origin := stated_origin(table)) is not None}
    if len(stated) > 1:
        headings = " and ".join(f"'{table.headings['time']}' in {table.where}" for table in stated.values())
        raise InputError(f"The times are on different zero points: {headings}. Give all on one.")


def _check_errors(found: Velocities) -> None:
    for instrument in range(len(found.names)):
        own = found.seen & (found.instrument == instrument)[:, None]
        lacking = own & np.isnan(found.errors)
        for row, star in np.argwhere(lacking) if (own & ~lacking).any() else ():
            raise InputError(
                f"{found.place(row)}: {_ERRORS[star]} is blank. Give all the errors of an instrument, or none."
            )
