"""A small text table as columns that go by their names: epochs, velocities or light."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from detwine.core.errors import InputError
from detwine.io.calendar_dates import is_date, julian_date
from detwine.io.cells import BROKEN_CELL, is_blank, is_comment, parse_number, uncommented, unguarded
from detwine.io.headings import Heading, is_note
from detwine.io.limits import MAX_EPOCHS
from detwine.io.number_table import NumberTable, parse_numbers
from detwine.io.table_layout import layout_from_header, refuse_ambiguous
from detwine.io.table_rows import Layout, cells_of, filled, is_content, numbered_lines, rows

_STAR = re.compile(r"(?i:pri|sec|ter).*|[A-Da-d]|.*(?:[^\d][1-4]|[a-z_][A-D]|_[a-d])")


@dataclass(frozen=True)
class Vocabulary:
    """How one kind of table interprets its headings."""

    knows: Callable[[str], bool]
    # The column that each heading stands for. It refuses a heading that is neither known nor a note.
    names: Callable[[list[str], str], list[str]]
    # The columns that hold no numbers.
    texts: tuple[str, ...] = ()
    # The headings of a table that has only numbers. It refuses one whose columns are then in doubt.
    by_position: Callable[[Any, str], list[str]] | None = None
    most_rows: int = MAX_EPOCHS


@dataclass(frozen=True)
class NamedTable:
    where: str
    # By name: the values, with None for a blank, and the heading as it was written.
    columns: dict[str, Any]
    headings: dict[str, str]
    lines: Sequence[int] = ()
    # The titles and comments above the rows.
    preamble: list[str] = field(default_factory=list)
    has_dates: bool = False
    # The lines that would be rows if they did not begin as comments.
    hidden: Sequence[int] = ()

    @property
    def assumptions(self) -> list[str]:
        name, lines = (
            os.path.basename(self.where),
            ", ".join(map(str, self.hidden[:10])) + "..." * bool(self.hidden[10:]),
        )
        by_position = f"{name} has no header, so its columns are taken as {', '.join(self.columns)}."
        left_out = f"Rows of {name} that begin as comments are left out: line {lines}."
        return [by_position] * (not any(self.headings.values())) + [left_out] * bool(self.hidden)

    def place(self, row: int) -> str:
        return f"{self.where}, line {self.lines[row]}" if self.lines else f"{self.where}, row {row + 1}"


def is_ecsv(text: str) -> bool:
    return text.lstrip().startswith("# %ECSV")


def parse_named(text: str, vocabulary: Vocabulary, where: str, example: str) -> NamedTable:
    """`example` is a header that this kind of table could have."""
    if is_ecsv(text):
        return named_columns(parse_ecsv(text, where, vocabulary.most_rows), vocabulary, where)
    found = layout_from_header(text, vocabulary.knows, where)
    if found and not (vocabulary.by_position and _names_too_few(text, *found)):
        return _under_header(text, *found, vocabulary, where)
    if not vocabulary.by_position:
        raise InputError(f"{where} has no header. Begin it with a line of column names, such as: {example}")
    table = parse_numbers(text, where)
    _check_length(len(table.values), vocabulary.most_rows, where)
    values = table.whole(where)
    _refuse_unknown_header(table, vocabulary, where)
    for index in sorted(table.word_columns):
        raise InputError(f"{where}: column {index + 1} holds words. Name the columns in a first line, as: {example}")
    names, given = vocabulary.by_position(values, where), found[1].names if found else []
    if found and vocabulary.names(given, f"{where}, line {found[1].line}") != names[: len(given)]:
        return _under_header(text, *found, vocabulary, where)
    headings = dict.fromkeys(names, "") | dict(zip(names, given, strict=False))
    return NamedTable(where, dict(zip(names, values.T, strict=True)), headings, preamble=table.preamble)


def _names_too_few(text: str, layout: Layout, header: Heading) -> bool:
    """Whether a commented header has too few names, as '# HJD RV' above times, velocities and errors."""
    lines = (line for number, line in numbered_lines(text) if number >= layout.first_line and is_content(line))
    cells = cells_of(next(lines, ""), layout.separator, layout.width)
    return header.is_comment and len(filled(cells)) > layout.width


def _refuse_unknown_header(table: NumberTable, vocabulary: Vocabulary, where: str) -> None:
    """The line above the rows is no title if it lists two stars, or if separators give it a word for each column."""
    comment = table.commented_header
    if table.names:
        vocabulary.names(table.names, where)
    elif comment and comment.separator != " ":
        vocabulary.names(comment.names, where)
    for line in table.headings:
        is_last = line.line == table.headings[0].line and not line.is_prose
        if is_last and sum(bool(_STAR.fullmatch(name)) for name in line.names) > 1:
            vocabulary.names(line.names, where)


def parse_ecsv(text: str, where: str, most_rows: int = MAX_EPOCHS) -> dict[str, Any]:
    from astropy.table import Table

    _check_length(len(re.findall(r"(?m)^[^#\n]", text)) - 1, most_rows, where)
    if broken := re.search(rf"(?m)^{BROKEN_CELL.pattern}", text):
        line = text.count("\n", 0, broken.start()) + 1
        raise InputError(f"{where}, line {line}: '{broken[0]}' is not a value. Mend or delete the line.")
    try:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(text.strip().split("\n"), format="ascii.ecsv")
    except Exception as error:  # astropy passes on whatever its YAML and CSV parsers raise
        raise InputError(f"{where} is not valid ECSV: {' '.join(str(error).split())[:200]}") from error
    return {
        name: [cell and unguarded(cell) for cell in column.tolist()] if _holds_text(column) else column
        for name, column in table.columns.items()
    }


def _holds_text(column: Any) -> bool:
    return hasattr(column, "dtype") and column.dtype.kind == "U" and column.ndim == 1


def named_columns(columns: dict[str, Any], vocabulary: Vocabulary, where: str) -> NamedTable:
    names = dict(zip(columns, vocabulary.names(list(columns), where), strict=True))
    kept = {name: heading for heading, name in names.items() if not is_note(name)}
    return NamedTable(where, {name: columns[heading] for name, heading in kept.items()}, kept)


def _check_length(count: int, most: int, where: str) -> None:
    if count > most:
        raise InputError(f"{where} has too many epochs or rows: the limit is {most:,}. Use fewer.")


def _under_header(text: str, layout: Layout, header: Heading, vocabulary: Vocabulary, where: str) -> NamedTable:
    given = iter(vocabulary.names([heading for heading in header.names if heading], f"{where}, line {header.line}"))
    names = [next(given) if heading else "" for heading in header.names]
    numeric = [i for i, name in enumerate(names) if name and not is_note(name) and name not in vocabulary.texts]
    above = text.split("\n", header.line)[: header.line - 1]
    _refuse_rows_above(above, layout, names, numeric, f"{where}, line")
    cells: dict[int, list[str]] = {}
    for number, row in rows(numbered_lines(text), layout, where, []):
        cells[number] = row
        _check_length(len(cells), vocabulary.most_rows, where)
    columns: dict[str, Any] = {}
    for index, name in enumerate(names):
        if index in numeric:
            columns[name] = [_number(row[index], name, f"{where}, line {n}") for n, row in cells.items()]
        elif name in vocabulary.texts:
            columns[name] = [_text(row[index], name, f"{where}, line {n}") for n, row in cells.items()]
        elif not name and index and any(row[index] for row in cells.values()):  # pandas leaves its index unnamed
            raise InputError(f"{where}, line {header.line}: column {index + 1} has values but no name. Name it.")
    refuse_ambiguous({number: [row[index] for index in numeric] for number, row in cells.items()}, where)
    has_dates = "time" in names and any(is_date(row[names.index("time")]) for row in cells.values())
    headings = {name: heading for name, heading in zip(names, header.names, strict=True) if name in columns}
    comments = text.split("\n", min(cells, default=0))[layout.first_line - 1 : min(cells, default=1) - 1]
    hidden = [
        number
        for number, line in numbered_lines(text)
        if number > header.line and is_comment(line) and _is_row(uncommented(line), layout, names, numeric)
    ]
    return NamedTable(where, columns, headings, list(cells), [*above, *filter(is_comment, comments)], has_dates, hidden)


def _refuse_rows_above(lines: list[str], layout: Layout, names: list[str], numeric: list[int], place: str) -> None:
    """Sorting a table moves its header down, and the rows above it would pass for titles."""
    for number, line in enumerate(lines, 1):
        if is_content(line) and _is_row(line, layout, names, numeric):
            raise InputError(
                f"{place} {number} looks like an epoch or other row, but the header is below it, on line "
                f"{len(lines) + 1}. Move the header to the top, or start the line with #."
            )


def _is_row(line: str, layout: Layout, names: list[str], numeric: list[int]) -> bool:
    cells = cells_of(line, layout.separator, layout.width)
    if not len(filled(cells)) <= layout.width <= len(cells):
        return False
    values = [cells[index] for index in numeric if not is_blank(cells[index])]
    is_named = "file" in names and re.search(r"\.\w+$", cells[names.index("file")])
    are_values = [parse_number(cell) is not None or is_date(cell) or BROKEN_CELL.match(cell) for cell in values]
    return bool(is_named or any(parse_number(cell) is not None for cell in values)) and all(are_values)


def _text(cell: str, name: str, place: str) -> str:
    if BROKEN_CELL.fullmatch(cell):
        raise InputError(f"{place}: {name} is '{cell}', a spreadsheet's error. Mend or delete the line.")
    return unguarded(cell)


def _number(cell: str, name: str, place: str) -> float | None:
    if is_blank(cell):
        return None
    value = parse_number(cell)
    if value is not None:
        return value
    if name == "time" and is_date(cell):
        return julian_date(cell, place)
    raise InputError(f"{place}: {name} must be a number or blank, not '{cell[:40]}'.")
