"""The rows of a text table. Every kind of table has these rules for comments, quotes and cells that are missing."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from detwine.core.errors import InputError
from detwine.io.cells import BROKEN_CELL, is_blank, is_comment, parse_number, split_cells

_BLOCK_CHARACTERS = 1 << 20
_MARK = re.compile(rf'"[^"]*"|(?:(?<=\s)|(?<=[,;|]))(?!{BROKEN_CELL.pattern})#')
_SUMMARY_ROWS = ("total", "sum", "mean", "average", "median")


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    first_line: int
    # Without a header that says what each row must hold, a line of words among the rows is a caption.
    header: list[str] | None = None
    word_columns: frozenset[int] = frozenset()
    decimal_comma: bool = False
    # Further columns that are blank in the first rows, and may hold a remark in later ones.
    spare: int = 0


def blocks(text: str) -> Iterator[tuple[int, list[str]]]:
    """Lines in blocks, each with the number of its first line, so that few strings exist at a time."""
    position, number = 0, 1
    while position < len(text):
        end = text.find("\n", position + _BLOCK_CHARACTERS)
        end = len(text) if end < 0 else end
        lines = text[position:end].split("\n")
        yield number, lines
        position, number = end + 1, number + len(lines)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    return (pair for start, lines in blocks(text) for pair in enumerate(lines, start))


def is_content(line: str) -> bool:
    """Whether a line is more than a comment, a rule, a code fence or a spreadsheet's empty row."""
    return bool(line.strip(' \t\u00a0,;|"=+-:`')) and not is_comment(line.lstrip(' \t"') if '"# ' in line[:4] else line)


def cells_of(line: str, separator: str, width: int = 0) -> list[str]:
    """Without a comment at the end. A # that leaves too few cells, or stands in a name, begins none."""
    for mark in _MARK.finditer(line) if "#" in line else ():
        if mark[0] == "#":
            cells = split_cells(line[: mark.start()], separator)
            last = cells[-1] if cells else ""
            is_name = not line[mark.end() : mark.end() + 1].isspace() and (
                not is_numeric(last) or (not last and len(cells) <= width)
            )
            if len(cells) >= width and not (is_name and separator != " " and width):
                return cells
    cells = split_cells(line, separator)
    if separator == "\t" and len(filled(cells)) < width == len(line.split()):
        return line.split()
    return cells


def filled(cells: list[str]) -> list[str]:
    """Without the empty cells that a spreadsheet adds at the end."""
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def is_numeric(cell: str) -> bool:
    return parse_number(cell) is not None or is_blank(cell)


def rows(
    lines: Iterable[tuple[int, str]], layout: Layout, where: str, captions: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. A line that is passed over, and could have been a row, goes to `captions`."""
    width, header = layout.width, layout.header
    for number, line in lines:
        if number < layout.first_line or not is_content(line):
            continue
        cells = cells_of(line, layout.separator, width)
        count = len(filled(cells))
        if header is None and _is_caption(line, cells, width):
            captions += [line.strip()] * (count == width or any(map(str.isdigit, line)))
            continue
        if cells[:width] == header:
            continue
        if cells and cells[0].lower().rstrip(":") in _SUMMARY_ROWS:
            raise InputError(f"{where}, line {number}: '{cells[0]}' is not an epoch or pixel. Start the line with #.")
        is_remark = count <= width + layout.spare and all(parse_number(cell) is None for cell in cells[width:])
        if not is_remark or len(cells) < width:
            others = f"cells under a header of {width}" if header else f"values, where the other rows have {width}"
            cause = " Put numbers with a decimal comma in quotes." * (layout.separator == "," and count > width)
            raise InputError(
                f"{where}, line {number}: {count} {others}. "
                f"Give every row a cell for each column, or start the line with # to leave it out.{cause}"
            )
        yield number, cells[:width]


def _is_caption(line: str, cells: list[str], width: int) -> bool:
    numbers = sum(parse_number(cell) is not None for cell in cells)
    if line.lstrip(' \t"')[:1].isalpha():
        return not numbers or (numbers < 2 and len(filled(cells)) != width)
    return not numbers and not BROKEN_CELL.search(line) and not re.match(r"\W*\d", line)
