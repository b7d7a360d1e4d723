"""Plain text for the terminal."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from detwine.core.errors import Notice
from detwine.core.inherited import Judged
from detwine.core.words import printable

_WRAPPER = textwrap.TextWrapper(
    100, initial_indent="  - ", subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
)
_NAME = r"(?:spectrum \d+|[^\s,]+)(?: \([^()]*\))?"
_LONG_LIST = re.compile(
    rf"(?<!\S)((?:{_NAME}, ){{3}}{_NAME})((?:, {_NAME}){{2,}}) and (?:spectrum \d+|[^\s,]*[^\s,.])(?: \([^()]*\))?"
)


def abridged(sentence: str) -> str:
    """With 'a, b, c, d and 9 more' for each long list of files."""

    def short(match: re.Match[str]) -> str:
        is_of_files = re.search(r"\.[A-Za-z]|spectrum \d", match[1])
        return f"{match[1]} and {len(re.findall(f', {_NAME}', match[2])) + 1} more" if is_of_files else match[0]

    return _LONG_LIST.sub(short, sentence)


def bullets(sentences: Iterable[str]) -> list[str]:
    return [_WRAPPER.fill(printable(sentence)) for sentence in sentences]


def warning_bullets(notices: Iterable[Notice]) -> list[str]:
    return bullets(f"[{notice.code}] {notice.message}" for notice in notices)


def verdict_section(title: str, verdict: str, reasons: str) -> dict[str, list[str]]:
    lines = textwrap.wrap(printable(reasons), _WRAPPER.width, initial_indent="  ", subsequent_indent="  ")
    return {f"{title}: {printable(verdict)}": lines}


def table(rows: Sequence[Sequence[str]], *, numeric: int = 0) -> list[str]:
    """The first `numeric` columns are aligned on the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{'>' if index < numeric else '<'}{width}" for index, width in enumerate(widths)]
    return ["  " + printable("  ".join(map(format, row, formats))).rstrip() for row in rows]


def paragraphs(sections: Mapping[str, Sequence[str]]) -> str:
    """Each title above its lines; one without any is left out."""
    return "\n\n".join("\n".join([title, *lines]) for title, lines in sections.items() if lines)


def with_verdict(found: Judged, sections: Mapping[str, Sequence[str]]) -> str:
    """What was made from a result, between that result's verdict and the warnings."""
    verdict = verdict_section("Verdict of the result", found.verdict, found.reasons)
    return paragraphs({**verdict, **sections, "Warnings": warning_bullets(found.warnings)})
