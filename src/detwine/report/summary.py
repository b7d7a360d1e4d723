"""A result as plain text for the terminal and the log."""

from dataclasses import replace

from detwine.core.errors import Notice
from detwine.core.quality import quality_sentences
from detwine.core.result import Result
from detwine.report.quantities import (
    Row,
    derived_rows,
    eclipse_rows,
    error_text,
    facts,
    orbit_rows,
    rival_lines,
    term_sentences,
)
from detwine.report.text import abridged, bullets, paragraphs, verdict_section, warning_bullets


def summary(result: Result, brief: bool = False) -> str:
    """The verdict, the orbit, the quality and cost of the fit, the choices made for the user, and the warnings.

    A `brief` one, for the terminal, cuts long lists of files short.
    """
    if brief:
        warnings = [Notice(notice.code, abridged(notice.message)) for notice in result.warnings]
        result = replace(result, warnings=warnings, assumptions=list(map(abridged, result.assumptions)))
    sections = {
        **verdict_section("Verdict", result.verdict, result.reasons),
        **orbit_sections(orbit_rows(result), derived_rows(result)),
        "Eclipses": [*row_lines(eclipse_rows(result)), *bullets(term_sentences(result, of_eclipses=True))],
        "Spectra": bullets(quality_sentences(result)),
        "Other light": bullets(term_sentences(result, of_eclipses=False)),
        "Zero points and drifts": bullets(result.diagnostics.get("instruments") or []),
        "Rival orbits": bullets(rival_lines(result.diagnostics.get("rivals") or [])),
        "Solution": [f"  {name:<14}{text}" for name, text in facts(result).items()],
        "Assumptions": bullets(result.assumptions),
        "Warnings": warning_bullets(result.warnings),
    }
    return paragraphs(sections)


def orbit_sections(orbit: list[Row], derived: list[Row]) -> dict[str, list[str]]:
    lines = row_lines(orbit + derived)
    return {"Orbit": lines[: len(orbit)], "Derived": lines[len(orbit) :]}


def row_lines(rows: list[Row]) -> list[str]:
    width = max((len(row.name) for row in rows), default=0)

    def line(row: Row) -> str:
        words = [row.value, error_text(row, "+-"), row.unit.text, row.note and f"({row.note})"]
        return f"  {row.name:<{width}}  {' '.join(filter(None, words)) if row.value else row.note}"

    return list(map(line, rows))
