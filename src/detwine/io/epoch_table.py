"""The epoch table as a file: CSV as people save it, or ECSV."""

import csv
import os
import re
import warnings
from pathlib import Path
from typing import Any

from detwine.core.arrays import STAR_NAMES
from detwine.core.errors import InputError, Notice
from detwine.io.atomic import replacing
from detwine.io.calendar_dates import is_date, julian_date
from detwine.io.cells import (
    COMMENT_MARKS,
    SEPARATORS,
    ambiguity_message,
    ambiguous_cell,
    is_blank,
    parse_number,
    split_cells,
)
from detwine.io.epoch_columns import (
    COLUMNS,
    NUMERIC_COLUMNS,
    TEXT_COLUMNS,
    Columns,
    check_epoch_columns,
    check_names,
    is_note,
    settle_columns,
    split_heading,
)
from detwine.io.limits import SETTINGS_TEXT, check_epoch_count
from detwine.io.paths import as_found
from detwine.io.text import read_text
from detwine.io.velocity_table import read_bare_velocities

__all__ = ["check_epoch_columns", "read_epoch_table", "write_epoch_table"]

_LONGEST_HEADER = 2_000
_SUMMARY_ROWS = ("total", "sum", "mean", "average", "median")
_COMMENT = re.compile(r"\s*(?!#(N/A|[A-Z/0]+[!?]))[#!%]")  # a spreadsheet's #REF! begins a row that is broken
# A spreadsheet would run such a cell as a formula, and a reader would take the line for a comment.
_UNSAFE_STARTS = ("=", "+", "-", "@", " ", "\t", *COMMENT_MARKS[:3])


def read_epoch_table(
    path: str | os.PathLike[str], *, require_file: bool = True, notices: list[Notice] | None = None
) -> Columns:
    """The columns that the table has, as lists in days and km/s, with None for a blank cell.

    File names are relative to the table's folder. With `require_file=False` it reads a table of
    velocities, which may also be a result's velocities.ecsv or, without a header, time, rv_a[, rv_a_error].
    ISO dates in `time` add a warning to `notices`, and are refused if there is no such list.
    """
    where = str(path)
    text = read_text(path, limit=SETTINGS_TEXT)
    if text.lstrip().startswith("# %ECSV"):
        columns = _read_ecsv(text, where)
    elif header := _find_header(text):
        columns = _read_delimited(text, *header, where, notices)
    elif require_file:
        raise InputError(f"{where} has no header. Begin it with a line of column names, such as: file,time")
    else:
        columns = read_bare_velocities(text, where)
    if not any(columns.values()):
        raise InputError(f"{where} has no rows. Add one for each spectrum.")
    if require_file:
        columns["file"] = _checked_files(columns, Path(path))
    return columns


def write_epoch_table(path: str | os.PathLike[str], columns: Any) -> None:
    """Write CSV, or ECSV if the name ends so, in place of any file that is there."""
    target = Path(path)
    settled = check_epoch_columns(columns, str(target))
    if "file" in settled:
        settled["file"] = [_safe_name(name) for name in settled["file"]]
    with replacing(target) as partial:
        if target.suffix.lower() == ".ecsv":
            _ecsv_table(settled).write(partial, format="ascii.ecsv", overwrite=True)
            return
        with open(partial, "w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(settled)
            writer.writerows(zip(*settled.values(), strict=True))


def _safe_name(name: str | None) -> str | None:
    if name and re.search("[\n\r\ud800-\udfff]", name):
        raise InputError(f"The file name {name!r} has a line break or is not Unicode. Rename the file.")
    return f"./{name}" if name and name.startswith(_UNSAFE_STARTS) else name


def _ecsv_table(columns: Columns) -> Any:
    from astropy.table import MaskedColumn, Table

    table = Table()
    for name, values in columns.items():
        filler, unit = ("", None) if name in TEXT_COLUMNS else (0.0, NUMERIC_COLUMNS[name][0] or None)
        filled = [filler if value is None else value for value in values]
        table[name] = MaskedColumn(filled, mask=[value is None for value in values], unit=unit)
    return table


def _read_ecsv(text: str, where: str) -> Columns:
    from astropy.table import Table

    check_epoch_count(len(re.findall(r"(?m)^[^#\n]", text)) - 1, where)
    try:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(text.strip().split("\n"), format="ascii.ecsv")
    except Exception as error:  # astropy passes on whatever its YAML and CSV parsers raise
        raise InputError(f"{where} is not valid ECSV: {' '.join(str(error).split())[:200]}") from error
    columns = {name: table[name] for name in table.colnames}
    if "reduced_chi2" in columns:
        columns = _from_result(columns)
    return check_epoch_columns(columns, where)


def _from_result(columns: dict[str, Any]) -> dict[str, Any]:
    """A result's rv columns are the model's velocities, so the measured ones take their place."""
    for star in STAR_NAMES:
        if f"rv_{star}_measured" in columns:
            columns[f"rv_{star}"] = columns[f"rv_{star}_measured"]
    return {name: values for name, values in columns.items() if name in COLUMNS}


def _find_header(text: str) -> tuple[int, str, list[str]] | None:
    """The line number, separator and headings of the line that names the most known columns."""
    best, best_score = None, (0, 0.0, False)
    for number, line in enumerate(text.split("\n", 1000)[:1000], 1):
        if len(line) > _LONGEST_HEADER:
            continue
        commented = line.lstrip().startswith(COMMENT_MARKS)
        bare = line.lstrip().lstrip("#!%/") if commented else line
        for separator in (",", *SEPARATORS):
            headings = split_cells(bare, separator)
            names = [split_heading(heading)[0] for heading in headings if heading]
            known = sum(name in COLUMNS for name in names)
            share = (known + sum(map(is_note, names))) / max(len(names), 1)
            # A title or a comment may use a column's name as an ordinary word.
            is_prose = separator == " " and share < (1 if commented else 0.5)
            score = (known, share, not commented)
            if known and not is_prose and score > best_score and (share >= 0.5 or not commented):
                best, best_score = (number, separator, headings), score
    return best


def _read_delimited(
    text: str, header_line: int, separator: str, headings: list[str], where: str, notices: list[Notice] | None
) -> Columns:
    names = [split_heading(heading)[0] for heading in headings]
    check_names([name for name in names if name], f"{where}, line {header_line}")
    _refuse_rows_above(text, header_line, separator, names, where)
    rows = _rows(text, header_line, separator, headings, where)
    lines = list(rows)
    table: Columns = {}
    for index, (heading, name) in enumerate(zip(headings, names, strict=True)):
        cells = [row[index] for row in rows.values()]
        if name == "file":
            table[heading] = list(cells)
        elif name in TEXT_COLUMNS:
            table[heading] = [re.sub(r"\s+#\s.*", "", cell) for cell in cells]
        elif name in NUMERIC_COLUMNS:
            table[heading] = [_number(rows[n][index], name, f"{where}, line {n}") for n in lines]
            if name == "time" and any(map(is_date, cells)):
                _announce_dates(heading, where, notices)
        elif not name and any(cells) and index > 0:  # pandas writes its index as a first column without a name
            raise InputError(f"{where}, line {header_line}: column {index + 1} has values but no name. Name it.")
    numeric = [index for index, name in enumerate(names) if name in NUMERIC_COLUMNS]
    if cell := ambiguous_cell(row[index] for row in rows.values() for index in numeric):
        line = next(n for n, row in rows.items() if cell in row)
        raise InputError(f"{where}, line {line}: {ambiguity_message(cell)}")
    return settle_columns(table, where, lambda row: f"{where}, line {lines[row]}")


def _refuse_rows_above(text: str, header_line: int, separator: str, names: list[str], where: str) -> None:
    """Sorting a table moves its header down, and the epochs above it would pass for titles."""
    for number, line in enumerate(text.split("\n", header_line)[: header_line - 1], 1):
        cells = split_cells(line, separator)
        if len(cells) != len(names) or line.lstrip().startswith(COMMENT_MARKS):
            continue
        row = dict(zip(names, cells, strict=True))
        numbers = [row[name] for name in names if name in NUMERIC_COLUMNS and not is_blank(row[name])]
        is_named = re.search(r"\.\w+$", row.get("file", ""))
        if (is_named or any(parse_number(cell) is not None for cell in numbers)) and all(
            parse_number(cell) is not None or is_date(cell) for cell in numbers
        ):
            raise InputError(
                f"{where}, line {number} looks like an epoch, but the header is below it, on line {header_line}. "
                "Move the header to the top, or start the line with #."
            )


def _rows(text: str, header_line: int, separator: str, headings: list[str], where: str) -> dict[int, list[str]]:
    """The cells of each row below the header, by line number."""
    rows = {}
    width = len(headings)
    for number, line in enumerate(text.split("\n")[header_line:], header_line + 1):
        if _COMMENT.match(line) or not line.strip(' \t\u00a0,;|"=+-:'):
            continue
        cells = split_cells(line, separator)
        if cells == headings:
            continue
        if cells and cells[0].lower().rstrip(":") in _SUMMARY_ROWS:
            raise InputError(f"{where}, line {number}: '{cells[0]}' is not an epoch. Start the line with #.")
        if len(cells) < width and separator == "\t" and len(line.split()) == width:
            cells = line.split()
        if len(cells) > width and cells[width].startswith("#"):
            cells = cells[:width]
        if len(cells) < sum(1 for heading in headings if heading) or any(cells[width:]):
            cause = " Put numbers with a decimal comma in quotes." if separator == "," else ""
            raise InputError(
                f"{where}, line {number}: {len(cells)} cells under a header of {width}. "
                f"Give every row a cell for each column, or start the line with # to leave it out."
                f"{cause if len(cells) > width else ''}"
            )
        rows[number] = cells + [""] * (width - len(cells))
        check_epoch_count(len(rows), where)
    return rows


def _number(cell: str, name: str, place: str) -> float | None:
    cell = re.sub(r"\s+#.*", "", cell)
    if is_blank(cell):
        return None
    value = parse_number(cell)
    if value is not None:
        return value
    if name == "time" and is_date(cell):
        return julian_date(cell, place)
    raise InputError(f"{place}: {name} must be a number or blank, not '{cell[:40]}'.")


def _announce_dates(heading: str, where: str, notices: list[Notice] | None) -> None:
    """Clock times are not BJD, so they are used only if the user says they are, or can be told."""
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
