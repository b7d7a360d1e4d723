"""The lines above a table that may name its columns. Whether one does is for the reader of that table to say."""

import re
import unicodedata
from typing import NamedTuple

from detwine.io.cells import COMMENT_MARKS, parse_number, split_cells

_MOST_LINES, _LONGEST = 200, 2_000
# As in "# Column 2: flux" and SExtractor's "#  2 FLUX".
_NUMBERED = re.compile(r"(?:col(?:umn)?[ .]*)?\(?(\d{1,3})\s*[:=.)\s-]\s*([^\W\d].*)", re.IGNORECASE)
_OPENING = re.compile(r"^(columns|cols|fields|format|names)\s*:\s*", re.IGNORECASE)
# A unit belongs to the name before it.
_NAME = re.compile(r'"[^"]*"|[^\s"]+(?:\s+[(\[][^)\]]*[)\]])?')


class Heading(NamedTuple):
    names: list[str]
    is_comment: bool
    # Whether only blanks part the names, so that a name of two words counts as two.
    is_spaced: bool = False


def headings(preamble: list[str], separator: str) -> list[Heading]:
    """Each way to split each line into names, the nearest line first."""
    found, numbered = [], {}
    for line in reversed(preamble[-_MOST_LINES:]):
        is_comment = line.lstrip(' \t"').startswith(COMMENT_MARKS)
        bare = re.sub(r'^("?)[#!%/]+\s*', r"\1", unicodedata.normalize("NFKC", line.strip()[:_LONGEST]))
        bare = _OPENING.sub("", bare)
        if is_comment and (entry := _NUMBERED.fullmatch(bare.rstrip(",; \t"))):
            numbered[int(entry[1])] = entry[2]
        ways = [(split_cells(bare, mark), False) for mark in (separator, "\t", ",", ";", "|") if mark != " "]
        ways = [(cells, False) for cells, _ in ways if sum(map(bool, cells)) > 1]
        spaced = [name for word in _NAME.findall(bare) if (name := word.strip('",;'))]
        for names, is_spaced in (*ways, (spaced, True)):
            while names and not names[-1]:
                names.pop()
            if names and all(parse_number(name) is None for name in names):
                found.append(Heading(names, is_comment, is_spaced))
    if len(numbered) > 1 and max(numbered) - min(numbered) == len(numbered) - 1 and min(numbered) < 2:
        found.append(Heading([numbered[number] for number in sorted(numbered)], True))
    return found
