"""A text table as an array of numbers, up to millions of pixels."""

import math
import os
import re
import warnings
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.cells import BROKEN_CELL, is_blank, parse_number
from detwine.io.headings import Heading, headings
from detwine.io.table_layout import STARTS_WITH_NUMBER, is_like_a_row, layout_from_numbers, refuse_reordered
from detwine.io.table_rows import Layout, blocks, cells_of, filled, is_content, rows
from detwine.io.text import read_text

_MOST_HEADINGS = 200


@dataclass(frozen=True)
class NumberTable:
    # A row per line. Blank cells, and columns that hold only words, are NaN.
    values: Array
    # The lines above the numbers: titles, comments and the header.
    preamble: list[str]
    headings: list[Heading]
    # Lines that could have been rows, and are not read.
    left_out: list[str]
    word_columns: frozenset[int]

    @property
    def header(self) -> Heading | None:
        """The nearest line that is no comment and has a word for each column."""
        if self.preamble and STARTS_WITH_NUMBER.match(self.preamble[-1]):  # a count of rows, below a title
            return None
        width = self.values.shape[1]
        return next((line for line in self.headings if not line.is_comment and len(line.names) == width), None)

    @property
    def names(self) -> list[str]:
        return self.header.names if self.header else []

    @property
    def commented_header(self) -> Heading | None:
        """The last line above the numbers, if it is a comment with a word for each column. It may be a title."""
        last = (line for line in self.headings if line.line == self.headings[0].line and not line.is_prose)
        return next((line for line in last if line.is_comment and len(line.names) == self.values.shape[1]), None)

    def whole(self, where: str) -> Array:
        """The values of a table in which every row counts."""
        if self.left_out:
            raise InputError(f"{where}: '{self.left_out[0][:60]}' is unlike the rows. Mend it or start it with #.")
        return self.values


def read_numbers(path: str | os.PathLike[str]) -> NumberTable:
    return parse_numbers(read_text(path), str(path))


def parse_numbers(text: str, where: str) -> NumberTable:
    """The table in `text`, whatever its separator and decimal mark. `where` names it in messages."""
    layout = layout_from_numbers(text, where)
    preamble: list[str] = []
    captions: list[str] = []
    parts = []
    for start, lines in blocks(text):
        above = max(layout.first_line - start, 0)
        preamble += [line for line in lines[:above] if line.strip(" \t,;")]
        values = _read_quickly(lines[above:], layout)
        if values is None:
            found = rows(enumerate(lines, start), layout, where, captions)
            values = np.array([_numbers(cells, layout, where, number) for number, cells in found], dtype=float)
        parts.append(values.reshape(-1, layout.width))
    # A header that is repeated above each order is no row.
    left_out = [line.strip() for line in preamble if is_like_a_row(line)]
    left_out += [line.strip() for line in preamble[-1:] if _is_broken_row(line, layout) and not is_like_a_row(line)]
    titles = {line.strip() for line in preamble}
    left_out += [line for line in captions if line not in titles]
    named = [line for line in headings(enumerate(preamble[-_MOST_HEADINGS:])) if not line.has_number]
    named = [line for line in named if line.separator == " " or sum(map(bool, line.names)) > 1]
    named = [_without_spare_columns(line, layout) for line in named]
    refuse_reordered(text, layout, named, where)
    table = NumberTable(np.concatenate(parts), preamble, named, left_out, layout.word_columns)
    is_named = any(len(line.names) == layout.width and line.separator != " " for line in named)
    if layout.separator == "," and layout.width > 3 and not is_named and _is_whole(table.values[:1000]):
        raise InputError(
            f"{where}, line {layout.first_line}: commas seem to be both the decimal mark and the separator. "
            "Save it with decimal points, or with semicolons between the columns."
        )
    if not table.values.size:
        raise InputError(f"{where} has no rows of numbers.")
    return table


def _without_spare_columns(line: Heading, layout: Layout) -> Heading:
    is_cut = line.separator != " " and len(line.names) <= layout.width + layout.spare
    return line._replace(names=line.names[: layout.width]) if is_cut else line


def _is_broken_row(line: str, layout: Layout) -> bool:
    """A first row with a word for its first number would pass for a title."""
    cells = filled(cells_of(line, layout.separator))
    is_full = is_content(line) and len(cells) == layout.width
    return is_full and bool(BROKEN_CELL.search(line) or (parse_number(cells[-1]) or 0) % 1 > 0)


def _is_whole(values: Array) -> bool:
    """Whether all are whole numbers, as the two halves of a number with a decimal comma are."""
    return not (values[np.isfinite(values)] % 1 > 0).any()


def _read_quickly(lines: list[str], layout: Layout) -> Array | None:
    """NumPy's parser reads a clean block; None leaves the block to the careful one."""
    block, separator = "\n".join(lines), layout.separator
    if layout.word_columns or ("#" in block and (BROKEN_CELL.search(block) or re.search(r"[\d.,;]#", block))):
        return None
    if separator == " " and not layout.decimal_comma and (values := _loaded(lines, layout, " ")) is not None:
        return values
    if layout.decimal_comma and (separator == "," or "." in block):
        return None
    if separator == ", ":
        block, separator = block.replace(", ", ";"), ";"
    if layout.decimal_comma:
        block = block.replace(",", ".")
    return _loaded([row.rstrip(separator + " ") for row in block.replace("D", "e").split("\n")], layout, separator)


def _loaded(lines: list[str], layout: Layout, separator: str) -> Array | None:
    try:
        with warnings.catch_warnings(action="ignore"):  # of a block without rows
            values = np.loadtxt(lines, delimiter=None if separator == " " else separator, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == layout.width else None


def _numbers(cells: list[str], layout: Layout, where: str, line: int) -> list[float]:
    values = [parse_number(cell) for cell in cells]
    for column, (cell, value) in enumerate(zip(cells, values, strict=True)):
        if value is None and column not in layout.word_columns and not is_blank(cell):
            raise InputError(f"{where}, line {line}: '{cell[:40]}' is not a number. Mend or delete the line.")
    return [math.nan if value is None else value for value in values]
