"""Text tables of numbers, from a few velocities to millions of pixels."""

import itertools
import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.cells import (
    COMMENT_MARKS,
    SEPARATORS,
    ambiguity_message,
    ambiguous_cell,
    is_blank,
    parse_number,
    split_cells,
)
from detwine.io.headings import Heading, headings
from detwine.io.limits import MAX_EPOCHS
from detwine.io.text import read_text

_BLOCK_CHARACTERS = 1 << 20
_SAMPLE_ROWS = 60
_MAX_PREAMBLE_LINES = 20_000
# As much of a line as is needed to tell its separator or its column names.
_SAMPLE_CHARACTERS = 2_000
_STARTS_WITH_NUMBER = re.compile(r"""[\s"|,;]*[-+\u2212\u2013]?[.,]?\d""")
_TRAILING_COMMENT = re.compile(r"\s#(?!N/A).*")


@dataclass(frozen=True)
class NumberTable:
    # A row per line. Blank cells, and columns that hold only words, are NaN.
    values: Array
    # The lines above the numbers: titles, comments and the header.
    preamble: list[str]
    headings: list[Heading]
    # Lines with several numbers that are no comments, and are not read.
    left_out: list[str]

    @property
    def names(self) -> list[str]:
        """The nearest line that is no comment and has a word for each column; empty if there is none."""
        if self.preamble and _STARTS_WITH_NUMBER.match(self.preamble[-1]):  # a count of rows, below a title
            return []
        fitting = (line for line in self.headings if not line.is_comment and len(line.names) == self.values.shape[1])
        return next((line.names for line in fitting), [])


@dataclass(frozen=True)
class _Layout:
    separator: str
    width: int
    word_columns: frozenset[int]
    first_line: int
    decimal_comma: bool


def read_numbers(path: str | os.PathLike[str]) -> NumberTable:
    return parse_numbers(read_text(path), str(path))


def parse_numbers(text: str, where: str) -> NumberTable:
    """The table in `text`, whatever its separator and decimal mark. `where` names it in messages."""
    layout = _find_layout(text, where)
    preamble: list[str] = []
    captions: list[str] = []
    parts = []
    for start, lines in _blocks(text):
        above = max(layout.first_line - start, 0)
        preamble += [line for line in lines[:above] if line.strip(" \t,;")]
        rows = lines[above:]
        values = _read_quickly(rows, layout)
        parts.append(_read_carefully(rows, start + above, layout, where, captions) if values is None else values)
    left_out = [line.strip() for line in (*preamble, *captions) if _is_like_a_row(line)]
    table = NumberTable(np.concatenate(parts), preamble, headings(preamble, layout.separator), left_out)
    is_named = any(len(line.names) == layout.width and not line.is_spaced for line in table.headings)
    if layout.separator == "," and layout.width > 3 and not is_named and _is_whole(table.values[:1000]):
        raise InputError(
            f"{where}, line {layout.first_line}: commas seem to be both the decimal mark and the separator. "
            "Save it with decimal points, or with semicolons between the columns."
        )
    return table


def _is_whole(values: Array) -> bool:
    """Whether all are whole numbers, as the two halves of a number with a decimal comma are."""
    return not (values % 1 > 0).any()


def _blocks(text: str) -> Iterator[tuple[int, list[str]]]:
    """Lines in blocks, each with the number of its first line, so that few strings exist at a time."""
    position, number = 0, 1
    while position < len(text):
        end = text.find("\n", position + _BLOCK_CHARACTERS)
        end = len(text) if end < 0 else end
        lines = text[position:end].split("\n")
        yield number, lines
        position, number = end + 1, number + len(lines)


def _cells(line: str, separator: str) -> list[str]:
    return split_cells(_TRAILING_COMMENT.sub("", line) if "#" in line else line, separator)


def _filled(cells: list[str]) -> list[str]:
    """Without the empty cells that a spreadsheet adds at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _find_layout(text: str, where: str) -> _Layout:
    numbered = (pair for start, lines in _blocks(text) for pair in enumerate(lines, start))
    head = itertools.islice(numbered, _MAX_PREAMBLE_LINES)
    sample = dict(itertools.islice(((n, s) for n, s in head if _STARTS_WITH_NUMBER.match(s)), _SAMPLE_ROWS))
    separator = _find_separator([line[:_SAMPLE_CHARACTERS] for line in sample.values()][-8:])
    for number, line in sample.items():
        if len(_cells(line, separator)) > MAX_EPOCHS + 1:  # fd3's matrices have a column per epoch
            raise InputError(
                f"{where}, line {number}: more than {MAX_EPOCHS + 1:,} columns, the limit. Give each pixel a row."
            )
    rows = {n: _filled(_cells(line, separator)) for n, line in sample.items()}
    rows = {n: row for n, row in rows.items() if any(parse_number(cell) is not None for cell in row)}
    if not rows:
        raise InputError(f"{where} has no rows of numbers.")
    usual = Counter(len(row) for row in reversed(rows.values())).most_common(1)[0][0]
    full = [row for row in rows.values() if len(row) == usual]
    words = frozenset(i for i in range(usual) if all(_is_word(row[i]) for row in full))
    # Lines above the table may start with a number too: a date, or a count of the rows.
    first = next(
        n
        for n, row in rows.items()
        if len(row) == usual or (separator != " " and len(_cells(sample[n], separator)) >= usual and _is_numeric(row))
    )
    rows = {n: row for n, row in rows.items() if n >= first}
    # Only a visible separator can leave a last column blank in most rows.
    width = usual
    if separator != " ":
        width = max(usual, min(min(len(_cells(sample[n], separator)) for n in rows), max(map(len, rows.values()))))
    cells = [cell for row in rows.values() for cell in row]
    if cell := ambiguous_cell(cells):
        number = next(n for n, row in rows.items() if cell in row)
        raise InputError(f"{where}, line {number}: {ambiguity_message(cell)}")
    return _Layout(separator, width, words, first, any("," in cell for cell in cells))


def _is_word(cell: str) -> bool:
    """A number with something stuck to it is a fault: to skip its column would put the next in its place."""
    return not _is_numeric([cell]) and not re.match(r"[+-]?\d*\.\d+[^\w.]", cell)


def _is_numeric(cells: list[str]) -> bool:
    return all(is_blank(cell) or parse_number(cell) is not None for cell in cells)


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of the cells numbers, in at least two columns."""

    def share(separator: str) -> float:
        rows = [_filled(_cells(line, separator)) for line in lines]
        # "1, 2" is two columns, although "1," is a number.
        numeric = [[not c.endswith(",") and _is_numeric([c]) for c in row] for row in rows]
        return sum(sum(row) / len(row) for row in numeric if sum(row) > 1)

    shares = {mark: share(mark) for mark in SEPARATORS if mark == " " or any(mark in line for line in lines)}
    return max(shares, key=shares.__getitem__) if any(shares.values()) else " "


def _read_quickly(lines: list[str], layout: _Layout) -> Array | None:
    """NumPy's parser reads a clean block; None leaves the block to the careful one."""
    if layout.separator == " " and not layout.decimal_comma and (values := _loaded(lines, layout, " ")) is not None:
        return values
    block, separator = "\n".join(lines), layout.separator
    if layout.decimal_comma and (separator == "," or "." in block):
        return None
    if separator == ", ":
        block, separator = block.replace(", ", ";"), ";"
    if layout.decimal_comma:
        block = block.replace(",", ".")
    return _loaded([row.rstrip(separator + " ") for row in block.replace("D", "e").split("\n")], layout, separator)


def _loaded(rows: list[str], layout: _Layout, separator: str) -> Array | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # of a block without rows
            values = np.loadtxt(rows, delimiter=None if separator == " " else separator, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == layout.width else None


def _read_carefully(lines: list[str], start: int, layout: _Layout, where: str, captions: list[str]) -> Array:
    """Adds the lines that it passes over to `captions`."""
    rows = []
    for number, line in enumerate(lines, start):
        if not line or line.lstrip().startswith(COMMENT_MARKS):
            continue
        cells = _cells(line, layout.separator)
        if len(_filled(cells)) != layout.width and layout.separator == "\t" and len(line.split()) == layout.width:
            cells = line.split()
        values = [parse_number(cell) for cell in cells]
        count = len(_filled(cells))
        is_caption = line.lstrip()[:1].isalpha() and count != layout.width
        if is_caption or (all(value is None for value in values) and not _STARTS_WITH_NUMBER.match(line)):
            captions += [line] * (len(captions) < _SAMPLE_ROWS)
            continue
        if count > layout.width or len(cells) < layout.width:
            raise InputError(
                f"{where}, line {number}: {count} values, where the other rows have {layout.width}. "
                "Mend or delete the line."
            )
        for column, (cell, value) in enumerate(zip(cells, values, strict=True)):
            if value is None and column not in layout.word_columns and not is_blank(cell):
                raise InputError(f"{where}, line {number}: '{cell[:40]}' is not a number. Mend or delete the line.")
        rows.append([math.nan if value is None else value for value in values[: layout.width]])
    return np.array(rows, dtype=float).reshape(-1, layout.width)


def _is_like_a_row(line: str) -> bool:
    words = re.split(r"[\s;|]+|,(?=.*\.)", line.strip()[:_SAMPLE_CHARACTERS])
    return not line.lstrip().startswith(COMMENT_MARKS) and sum(parse_number(word) is not None for word in words) > 1
