"""The lines of a table that may name its columns, and the names and units in them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from detwine.io.cells import is_comment, parse_number, split_cells, uncommented

_LONGEST = 2_000
# As in "# Column 2: flux" and SExtractor's "#  2 FLUX".
_NUMBERED = re.compile(r"(?:col(?:umn)?[ .]*)?\(?(\d{1,3})\s*[:=.)\s-]\s*([^\W\d].*)", re.IGNORECASE)
_OPENING = re.compile(r"^(columns|cols|fields|format|names)\s*:\s*", re.IGNORECASE)
# A unit belongs to the name before it, and so does the star in "light B".
_NAME = re.compile(r'"[^"]*"|(?:(?i:light|rv) (?=[A-Dab]\b))?[^\s"]+(?:\s+[(\[][^)\]]*[)\]])?')
# A line with one of these is a sentence or a title.
_PROSE = re.compile(r"and|of|in|for|the|from|with|vs\.?|versus|against|is|are|=|dependent|series|table", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


class Heading(NamedTuple):
    names: list[str]
    is_comment: bool
    # Where only blanks part the names, a name of two words counts as two.
    separator: str
    line: int

    @property
    def has_number(self) -> bool:
        return any(parse_number(name) is not None for name in self.names)

    @property
    def is_prose(self) -> bool:
        return self.separator == " " and any(map(_PROSE.fullmatch, self.names))


def headings(lines: Iterable[tuple[int, str]]) -> list[Heading]:
    """Each way to split each of these numbered lines into names, the last line first."""
    found, numbered, last_numbered = [], {}, 0
    for number, line in reversed(list(lines)):
        commented = is_comment(line.lstrip(' \t"'))
        bare = _OPENING.sub("", uncommented(unicodedata.normalize("NFKC", line[:_LONGEST])).strip(" "))
        if commented and (entry := _NUMBERED.fullmatch(bare.rstrip(",; \t"))):
            numbered[int(entry[1])], last_numbered = entry[2], last_numbered or number
        ways = {mark: split_cells(bare, mark) for mark in "\t,;|" if mark in bare}
        ways[" "] = [name for word in _NAME.findall(bare) if (name := word.strip('",;'))]
        for mark, names in ways.items():
            while names and not names[-1]:
                names.pop()
            if names:
                found.append(Heading(names, commented, mark, number))
    if len(numbered) > 1 and max(numbered) - min(numbered) == len(numbered) - 1 and min(numbered) < 2:
        found.append(Heading([numbered[number] for number in sorted(numbered)], True, "\n", last_numbered))
    return found


def split_unit(heading: str) -> tuple[str, str]:
    """'RV A (km/s)' is the name RV A and the unit km/s."""
    name = unicodedata.normalize("NFKC", heading).strip()
    match = _WITH_UNIT.fullmatch(name)
    return (match[1], match[2].strip()) if match else (name, "")


def letters(name: str) -> str:
    """Names are alike whatever their case, blanks and underscores."""
    return re.sub(r"[\s_.\-\u200b]", "", name.lower())


def is_note(name: str) -> bool:
    return name.lower().startswith(("note", "comment", "remark", "#"))
