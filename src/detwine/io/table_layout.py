"""Where the rows of a text table begin and what separates their cells: from its header, or else from its numbers."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable

from detwine.core.errors import InputError
from detwine.io.cells import (
    BROKEN_CELL,
    SEPARATORS,
    ambiguity_message,
    ambiguous_cell,
    is_blank,
    is_comment,
    parse_number,
    uncommented,
)
from detwine.io.headings import Heading, headings, is_note, letters
from detwine.io.limits import MAX_EPOCHS
from detwine.io.table_rows import Layout, cells_of, filled, is_content, is_numeric, numbered_lines

_SAMPLE_ROWS = 60
_MOST_LINES_ABOVE_NUMBERS, _MOST_LINES_ABOVE_HEADER = 20_000, 1_000
# As much of a line as is needed to tell its separator.
_SAMPLE_CHARACTERS = 2_000
STARTS_WITH_NUMBER = re.compile(rf"""[\s"|,;]*(?:[-+\u2212\u2013]?[.,]?\d|{BROKEN_CELL.pattern})""")
_WORDED_COMMENT = re.compile(r"\n([#!%/]+[ \t]*[^\W\d].*)")
_ONE_HEADER = "Give all rows one header, or each table a file."
_UNIT = re.compile(r"[(\[].*[)\]]|k?m ?/ ?s|k?m\.?s\^?-1|d|days?|s|min|h|%|nm|um|\u00c5|angstroms?", re.IGNORECASE)


def layout_from_header(text: str, knows: Callable[[str], bool], where: str) -> tuple[Layout, Heading] | None:
    """By the line that has the most known names. None if no line is a header."""
    head = dict(itertools.islice(numbered_lines(text), _MOST_LINES_ABOVE_HEADER))
    content = [number for number, line in head.items() if is_content(line)]
    best, best_score = None, (0, 0.0, False, False, 0)
    for heading in headings((number, line) for number, line in head.items() if re.search(r"[^\W\d]", line)):
        names = [name for name in heading.names if name]
        if not (known := sum(map(knows, names))) or (heading.is_comment and heading.has_number):
            continue
        share = (known + sum(map(is_note, names))) / len(names)
        below = [head[number] for number in content if number > heading.line][:8]
        separator = _separator_for(heading, below)
        # A title or a comment may use a column's name as an ordinary word.
        if heading.is_comment or heading.separator == " ":
            is_sure = known > 1 and share > 0.5
            is_likely = (separator or not below) and (share >= 0.5 or knows(names[0])) and not heading.is_prose
            if not (is_sure or is_likely):
                continue
        is_below_rows = heading.is_comment and any(number < heading.line for number in content)
        place = heading.line if heading.is_comment and not is_below_rows else -heading.line
        if (score := (known, share, bool(separator), not heading.is_comment, place)) > best_score:
            best, best_score = (heading, separator or heading.separator.replace("\n", " ")), score
    if not best:
        return None
    heading, separator = best
    _refuse_second_header(text, heading, knows, where)
    names, first = heading.names, heading.line + 1
    following = next((number for number in content if number > heading.line), 0)
    for number in (number for number in (first, following) if number in head):
        if units := _units(head[number], separator, len(names)):
            names, first = [*map("".join, itertools.zip_longest(names, units, fillvalue=""))], number + 1
            break
    return Layout(separator, len(names), first, heading.names), heading._replace(names=names)


def _units(line: str, separator: str, width: int) -> list[str]:
    """What a line of units adds to each name; nothing if it is another line. A comment needs one for each."""
    is_marked = is_comment(line)
    for mark in SEPARATORS if is_marked else [separator]:
        cells = cells_of(uncommented(line), mark)
        fits = len(filled(cells)) <= width and (len(cells) >= width or not (is_marked or mark == " "))
        if fits and width > 1 and all(is_blank(cell) or _UNIT.fullmatch(cell) for cell in cells):
            units = ["" if is_blank(cell) else f" [{cell.strip('()[]')}]" for cell in filled(cells)]
            return units if any(units) else []
    return []


def _refuse_second_header(text: str, header: Heading, knows: Callable[[str], bool], where: str) -> None:
    """Two tables in one file: the rows under one header would be read by the other, or pass for titles."""
    lines = [(number, line) for number, line in numbered_lines(text) if re.search(r"\w", line)]
    rows = {number for number, line in lines if is_content(line) and re.search(r"\d", line)} - {header.line}
    worded = ((number, line) for number, line in lines if not STARTS_WITH_NUMBER.match(line) and number != header.line)
    for other in headings(itertools.islice(worded, _MOST_LINES_ABOVE_NUMBERS)):
        is_header = sum(map(knows, other.names)) > 1 and all(knows(name) or is_note(name) for name in other.names)
        if not is_header or [*map(letters, other.names)] == [*map(letters, header.names)]:
            continue
        first, last = sorted((header.line, other.line))
        is_reordered = other.line > header.line and sorted(other.names) == sorted(header.names)
        if is_reordered or (any(first < row < last for row in rows) and max(rows) > last):
            raise InputError(
                f"{where}: lines {first} and {last} name other columns, or put them in different orders. {_ONE_HEADER}"
            )


def refuse_reordered(text: str, layout: Layout, above: list[Heading], where: str) -> None:
    """Among rows of numbers, a comment may repeat a header that is `above` them, but not in another order."""
    orders = {tuple(sorted(line.names)): line.names for line in reversed(above) if len(line.names) == layout.width}
    comments = itertools.islice(_WORDED_COMMENT.finditer(text), _MOST_LINES_ABOVE_NUMBERS if orders else 0)
    for other in headings((comment.start(1), comment[1]) for comment in comments):
        if orders.get(tuple(sorted(other.names)), other.names) != other.names:
            line = text.count("\n", 0, other.line) + 1
            if line > layout.first_line:
                raise InputError(f"{where}, line {line} puts the columns in another order. {_ONE_HEADER}")


def _separator_for(heading: Heading, lines: list[str]) -> str | None:
    """One that gives a row a cell for each name. A header, above all in a comment, may have another."""
    width = len(heading.names)
    if width == 1 and not heading.is_comment:
        return ","
    own = [heading.separator] * (heading.separator != "\n")
    # A header of one name is not tried: any wrong separator leaves each row as one cell, and would seem to fit.
    for separator in (*own, *SEPARATORS) if width > 1 else ():
        split = [cells_of(line[:_SAMPLE_CHARACTERS], separator, width) for line in lines]
        if 2 * sum(len(filled(cells)) <= width <= len(cells) for cells in split) >= max(len(lines), 1):
            return separator
    return None


def layout_from_numbers(text: str, where: str) -> Layout:
    sample = _sample(text)
    separator = _find_separator([line[:_SAMPLE_CHARACTERS] for line in sample.values()][-8:])
    split = {number: cells_of(line, separator) for number, line in sample.items()}
    for number, cells in split.items():
        if len(cells) > MAX_EPOCHS + 1:  # fd3's matrices have a column per epoch
            raise InputError(
                f"{where}, line {number}: more than {MAX_EPOCHS + 1:,} columns, the limit. Give each pixel a row."
            )
    rows = {n: filled(cells) for n, cells in split.items() if any(parse_number(cell) is not None for cell in cells)}
    if not rows:
        raise InputError(f"{where} has no rows of numbers.")
    usual = Counter(len(row) for row in reversed(rows.values())).most_common(1)[0][0]
    full = [row for row in rows.values() if len(row) == usual]
    words = frozenset(i for i in range(usual) if all(_is_word(row[i]) for row in full))
    # Lines above the table may start with a number too: a date, or a count of the rows.
    first = next(
        n
        for n, row in rows.items()
        if len(row) == usual or (separator != " " and len(split[n]) >= usual and all(map(is_numeric, row)))
    )
    rows = {n: row for n, row in rows.items() if n >= first}
    # Only a visible separator can leave a last column blank in most rows.
    room = usual if separator == " " else min(len(split[n]) for n in rows)
    width = max(usual, min(room, max(map(len, rows.values()))))
    # A last column of remarks may be blank in most rows.
    words |= {i for i in range(usual, width) if all(_is_word(row[i]) for row in rows.values() if row[i:] and row[i])}
    numbers = {n: [cell for i, cell in enumerate(row) if i not in words] for n, row in rows.items()}
    refuse_ambiguous(numbers, where)
    decimal_comma = any("," in cell for row in numbers.values() for cell in row)
    return Layout(separator, width, first, None, words, decimal_comma, max(room - width, 0))


def refuse_ambiguous(rows: dict[int, list[str]], where: str) -> None:
    """`rows` has the cells that hold numbers, by line."""
    if cell := ambiguous_cell(cell for row in rows.values() for cell in row):
        number = next(n for n, row in rows.items() if cell in row)
        raise InputError(f"{where}, line {number}: {ambiguity_message(cell)}")


def _sample(text: str) -> dict[int, str]:
    """The first lines that may be rows. Few start with a number if the first column holds words."""

    def first(is_row: Callable[[str], object]) -> dict[int, str]:
        head = itertools.islice(numbered_lines(text), _MOST_LINES_ABOVE_NUMBERS)
        return dict(itertools.islice(((number, line) for number, line in head if is_row(line)), _SAMPLE_ROWS))

    sample = first(STARTS_WITH_NUMBER.match)
    if len(sample) == _SAMPLE_ROWS:
        return sample
    others = first(lambda line: is_like_a_row(line) and not STARTS_WITH_NUMBER.match(line))
    return others if len(others) > 2 * len(sample) and max(others) > max(sample, default=0) else sample


def is_like_a_row(line: str) -> bool:
    if not is_content(line):
        return False
    words: Iterable[str] = re.split(r'[\s;|"]+|,(?=.*\.)', line.strip()[:_SAMPLE_CHARACTERS])
    return sum(parse_number(word) is not None or bool(BROKEN_CELL.match(word)) for word in words) > 1


def _is_word(cell: str) -> bool:
    """A number with something stuck to it is a fault: to skip its column would put the next in its place."""
    return not (is_numeric(cell) or BROKEN_CELL.match(cell) or re.match(r"[+-]?\d*\.\d+[^\w.]", cell))


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of the cells numbers, in at least two columns."""

    def share(separator: str) -> float:
        rows = [filled(cells_of(line, separator)) for line in lines]
        # "1, 2" is two columns, although "1," is a number.
        numeric = [[not cell.endswith(",") and is_numeric(cell) for cell in row] for row in rows]
        return sum(sum(row) / len(row) for row in numeric if sum(row) > 1)

    shares = {mark: share(mark) for mark in SEPARATORS if mark == " " or any(mark in line for line in lines)}
    return max(shares, key=shares.__getitem__) if any(shares.values()) else " "
