"""A result as plain text for the terminal and the log."""

import textwrap
from collections.abc import Iterable

from detwine.core.result import Result
from detwine.report.quantities import Row, derived_rows, facts, orbit_rows, rival_lines

_WIDTH = 100


def summary(result: Result) -> str:
    """The orbit, the quality and cost of the fit, the choices made for the user, and last the warnings."""
    orbit, derived = orbit_rows(result), derived_rows(result)
    table = _aligned(orbit + derived)
    sections = {
        "Orbit": table[: len(orbit)],
        "Derived": table[len(orbit) :],
        "Rival orbits": wrapped(rival_lines(result)),
        "Solution": [f"  {name:<14}{text}" for name, text in facts(result).items()],
        "Assumptions": wrapped(result.assumptions),
        "Warnings": wrapped(f"[{notice.code}] {notice.message}" for notice in result.warnings),
    }
    return "\n\n".join("\n".join([title, *lines]) for title, lines in sections.items() if lines)


def _aligned(rows: list[Row]) -> list[str]:
    width = max((len(row.name) for row in rows), default=0)
    lines = []
    for row in rows:
        words = [row.value, row.error and f"+- {row.error}", row.unit.text, row.note and f"({row.note})"]
        lines.append(f"  {row.name:<{width}}  {' '.join(filter(None, words)) if row.value else row.note}")
    return lines


def wrapped(sentences: Iterable[str]) -> list[str]:
    # File names in a sentence may hold control characters, which a terminal would obey.
    printable = ("".join(c if c.isprintable() else " " for c in sentence) for sentence in sentences)
    wrapper = textwrap.TextWrapper(
        _WIDTH,
        initial_indent="  - ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [wrapper.fill(sentence) for sentence in printable]
