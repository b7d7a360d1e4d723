"""The epoch table as a file: CSV as people save it, or ECSV."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, in_unit
from detwine.core.errors import InputError, Notice
from detwine.io.atomic import replacing
from detwine.io.cells import guarded
from detwine.io.epoch_columns import (
    COLUMNS,
    EPOCHS,
    NUMERIC_COLUMNS,
    TEXT_COLUMNS,
    Columns,
    check_epoch_columns,
    settle_columns,
)
from detwine.io.limits import SETTINGS_TEXT
from detwine.io.named_table import NamedTable, Vocabulary, is_ecsv, named_columns, parse_ecsv, parse_named
from detwine.io.paths import as_found
from detwine.io.text import read_text
from detwine.io.velocity_columns import EPOCHS_OR_VELOCITIES, refuse_unstated_metres

__all__ = ["check_epoch_columns", "read_epoch_table", "write_epoch_table"]


def read_epoch_table(
    path: str | os.PathLike[str],
    *,
    require_file: bool = True,
    notices: list[Notice] | None = None,
    assumptions: list[str] | None = None,
) -> Columns:
    """The columns that the table has, as lists in days and km/s, with None for a blank cell.

    File names are relative to the table's folder. With `require_file=False` it may be any table of velocities.
    ISO dates in `time` add a warning to `notices`, and are refused if there is no such list.
    """
    table = read_epochs(path, EPOCHS if require_file else EPOCHS_OR_VELOCITIES)
    columns = settled_epochs(table, notices)
    if assumptions is not None:
        assumptions += table.assumptions
    if require_file:
        columns["file"] = _checked_files(columns, Path(path))
    return columns


def read_epochs(path: str | os.PathLike[str], vocabulary: Vocabulary) -> NamedTable:
    where, text = str(path), read_text(path, limit=SETTINGS_TEXT)
    if not is_ecsv(text):
        return parse_named(text, vocabulary, where, "file,time" if vocabulary is EPOCHS else "time,rv_a,instrument")
    return named_columns(from_result(parse_ecsv(text, where)), vocabulary, where)


def settled_epochs(table: NamedTable, notices: list[Notice] | None) -> Columns:
    if table.has_dates:
        _announce_dates(table.headings["time"], table.where, notices)
    refuse_unstated_metres(table)
    columns = settle_columns(table)
    if not any(columns.values()):
        raise InputError(f"{table.where} has no rows. Add one for each spectrum.")
    return columns


def write_epoch_table(path: str | os.PathLike[str], columns: Any) -> None:
    """Write CSV, or ECSV if the name ends so, in place of any file that is there."""
    target = Path(path)
    settled = check_epoch_columns(columns, str(target))
    if "file" in settled:
        settled["file"] = [_safe_name(name) for name in settled["file"]]
    if "instrument" in settled:
        settled["instrument"] = [label and guarded(label) for label in settled["instrument"]]
    with replacing(target) as partial:
        if target.suffix.lower() == ".ecsv":
            _ecsv_table(settled).write(partial, format="ascii.ecsv", overwrite=True)
            return
        lines = (",".join(map(_cell, row)) for row in (settled, *zip(*settled.values(), strict=True)))
        partial.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8", newline="")


def _cell(value: Any) -> str:
    """Quotes also keep a # from beginning a comment, and a spreadsheet from splitting the cell at another mark."""
    text = "" if value is None else str(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t]|\s#', text) else text


def _safe_name(name: str | None) -> str | None:
    if name and re.search("[\n\r\ud800-\udfff]", name):
        raise InputError(f"The file name {name!r} has a line break or is not Unicode. Rename the file.")
    return f"./{name}" if name and not name.startswith("//") and (name[0].isspace() or guarded(name) != name) else name


def _ecsv_table(columns: Columns) -> Any:
    from astropy.table import MaskedColumn, Table

    table = Table()
    for name, values in columns.items():
        filler, unit = ("", None) if name in TEXT_COLUMNS else (0.0, NUMERIC_COLUMNS[name][0] or None)
        filled = [filler if value is None else value for value in values]
        table[name] = MaskedColumn(filled, mask=[value is None for value in values], unit=unit)
    return table


def from_result(columns: dict[str, Any]) -> dict[str, Any]:
    """A result's rv columns are the model's velocities, so the measured ones take their place."""
    if "reduced_chi2" not in columns:
        return columns
    for name in (f"rv_{star}" for star in STAR_NAMES if f"rv_{star}_measured" in columns):
        values, errors = (
            in_unit(columns.get(name + ending, np.nan), "km/s", name) for ending in ("_measured", "_error")
        )
        # Where others have an error, one without was held or not seen.
        columns = columns | {name: np.where(errors > 0, values, np.nan) if (errors > 0).any() else values}
    return {name: values for name, values in columns.items() if name in COLUMNS}


def _announce_dates(heading: str, where: str, notices: list[Notice] | None) -> None:
    """Clock times are not BJD, so they need the heading 'time (BJD)', or else a warning in `notices`."""
    if "bjd" in heading.lower():
        return
    problem = (
        f"{where}: the times are calendar dates. Clock times are up to 10 minutes from the BJD, even at "
        "mid-exposure. Give the BJD in days, or head the column 'time (BJD)' if the dates are good enough."
    )
    if notices is None:
        raise InputError(problem)
    notices.append(Notice("clock-times", f"{problem} They were used as they are."))


def _checked_files(columns: Columns, path: Path) -> list[str]:
    if "file" not in columns:
        raise InputError(f"{path} has no column 'file'. Add one with the name of each spectrum.")
    rows: dict[str, int] = {}
    files = []
    for row, name in enumerate(columns["file"], 1):
        if name is None:
            raise InputError(f"{path}, row {row}: the file name is blank. Fill it in or delete the row.")
        files.append(as_found(name, path.parent))
        earlier = rows.setdefault(os.path.abspath(path.parent / files[-1]), row)
        if earlier != row:
            raise InputError(f"{path}: rows {earlier} and {row} both name {name}. Delete one.")
    return files
