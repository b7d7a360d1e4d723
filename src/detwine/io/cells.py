"""The cells of a line of a text table, and the numbers in them."""

import csv
import re
import unicodedata
from collections.abc import Iterable

# In the order to try them. A space stands for any run of white space.
SEPARATORS = (";", "\t", "|", " ", ", ", ",")

_LONGEST_NUMBER = 400  # the largest float, written without an exponent, has 309 digits
_BLANKS = {"", "-", "--", "...", "na", "n/a", "#n/a", "nan", "-nan", "none", "null", "indef"}
_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-") | {"\u200b": None})
_USUAL = re.compile(r"-?[0-9]{1,20}\.[0-9]{1,20}(?:e[+-][0-9]{2})?")
_NUMBER = re.compile(r"([+-]?[0-9.,' ]*[0-9][.,]?)(?:[ed]([+-]?[0-9]+))?")
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=\.)([0-9]+)([+-][0-9]{3})$")
_PLAIN = re.compile(r"[+-]?[0-9]*[.,]?[0-9]*")
_GROUPED = re.compile(r"([+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,][0-9]*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
# What a spreadsheet leaves of a broken formula, in any language, or of a number too wide for its column.
# It is a cell, although it looks like a comment.
BROKEN_CELL = re.compile(
    r"#(?:N/A|NV\b|GETTING_DATA|#{3,40}(?=[,;\t][-+]?\d)"
    r"|[\u00a1\u00bf]?[A-Z\u00c0-\u00de\u0410-\u042f][^\sa-z#!?,;|]{1,11}[!?])"
)
# Two slashes also begin the name of a file on a server.
_COMMENT = re.compile(rf"\s*(?!{BROKEN_CELL.pattern}|//[\w.-]+/)(?:[#!%]|//)")
# A spreadsheet would run such a text as a formula, and a reader would take its line for a comment.
_UNSAFE = re.compile(r"'*\s*(?:[-=+@#!%]|//)")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def uncommented(line: str) -> str:
    """Without the mark of a comment, which a spreadsheet may have put inside quotes."""
    return re.sub(r'^\s*("?)[#!%/]+\s*', r"\1", line) if is_comment(line.lstrip(' \t"')) else line


def guarded(text: str) -> str:
    """With the apostrophe that keeps =2+2 a text in a spreadsheet."""
    return f"'{text}" if _UNSAFE.match(text) else text


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _UNSAFE.match(cell) else cell


def split_cells(line: str, separator: str) -> list[str]:
    """The trimmed cells of a line, with quotes as in CSV."""
    if separator == " ":
        if '"' not in line:
            return line.split()
        return [bare or quoted.replace('""', '"').strip() for quoted, bare in _WORD.findall(line)]
    if separator == "|":
        line = line.strip().removeprefix("|").removesuffix("|")
    if '"' in line and len(separator) == 1 and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def is_blank(cell: str) -> bool:
    """Whether a cell is empty or holds a usual word for a missing value."""
    return _tidy(cell) in _BLANKS


def parse_number(cell: str) -> float | None:
    """The number in a cell, or None. A lone point or comma is the decimal mark; see `ambiguous_cell`."""
    if _USUAL.fullmatch(cell):
        return float(cell)
    word = _tidy(cell)
    if len(word) > _LONGEST_NUMBER:
        return None
    if word.lstrip("+-") in ("nan", "inf", "infinity") and word[1:2] not in "+-":
        return float(word)
    match = _NUMBER.fullmatch(_BARE_EXPONENT.sub(r"\1e\2", word))
    if not match:
        return None
    digits = match[1]
    if not _PLAIN.fullmatch(digits):
        grouped = _GROUPED.fullmatch(digits)
        if not grouped:
            return None
        digits = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    return float(f"{digits.replace(',', '.')}e{match[2] or 0}")


def ambiguous_cell(cells: Iterable[str]) -> str | None:
    """A cell such as 1,234 among numbers with decimal points (or the reverse), where it may mean 1234."""
    doubtful: dict[str, str] = {}
    decimal_marks = set()
    for cell in cells:
        word = _tidy(cell)
        if match := _EITHER_WAY.fullmatch(word):
            doubtful.setdefault(match[1], cell)
        elif _USUAL.fullmatch(word):
            decimal_marks.add(".")
        elif parse_number(cell) is not None and (marks := re.findall("[.,]", word)):
            repeated = marks.count(marks[-1]) > 1
            decimal_marks.add({".": ",", ",": "."}[marks[-1]] if repeated else marks[-1])
    if len(doubtful) == 2 and not decimal_marks:
        return doubtful[","]
    return next((cell for mark, cell in doubtful.items() if decimal_marks - {mark}), None)


def ambiguity_message(cell: str) -> str:
    return (
        f"'{cell}' may hold a decimal mark or a thousands separator, since other numbers use the other mark. "
        "Write all numbers with one decimal mark and no thousands separator."
    )


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS).replace("\u2019", "'")
    return cell.strip().lower()
