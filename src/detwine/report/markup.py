"""Pieces of HTML for the report and for notebooks. Whatever is not a `Text` is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

from detwine.core.result import Result
from detwine.report.quantities import counted, derived_rows, eclipse_rows, facts, orbit_rows
from detwine.report.style import VERDICT_COLOURS, component_label
from detwine.report.typeset import Text, estimate_rows, plain
from detwine.tools.eclipses import separated_spectra


def bullet_list(items: Iterable[str]) -> str:
    body = "".join(f"<li>{escape(item)}</li>" for item in items)
    return body and f"<ul>{body}</ul>"


def table(rows: Iterable[Sequence[Text]], head: Sequence[Text] = ()) -> str:
    """The first cell of each row is its heading."""
    body = "".join(
        f"<tr><th>{name.html}</th>{''.join(f'<td>{cell.html}</td>' for cell in cells)}</tr>" for name, *cells in rows
    )
    top = "".join(f"<th>{cell.html}</th>" for cell in head)
    return body and f"<table>{top and f'<thead><tr>{top}</tr></thead>'}<tbody>{body}</tbody></table>"


def facts_table(result: Result) -> str:
    return table([plain(name), plain(text)] for name, text in facts(result).items())


def warning_list(result: Result) -> str:
    return bullet_list(f"{notice.message} [{notice.code}]" for notice in result.warnings)


def description(result: Result) -> str:
    job = "Separation" if result.method == "none" else "Fit"
    parts = ", ".join(component_label(name) for name in separated_spectra(result))
    doubt = "" if result.converged else " It has not converged."
    return escape(f"{job} of {counted(len(result.epochs['time']), 'epoch')}: {parts}.{doubt}")


def verdict_box(result: Result) -> str:
    """With its own colours, since a notebook has none for it and may be dark."""
    ink, ground = VERDICT_COLOURS[result.verdict]
    style = f"color: #1d2733; background: {ground}; border-left: 5px solid {ink}; padding: 6px 12px"
    word = f'<b style="color: {ink}">Verdict: {result.verdict}.</b>'
    return f'<p class="verdict" style="{style}">{word} {escape(result.reasons)}</p>'


def notebook_summary(result: Result) -> str:
    """Without a style sheet, so that it takes the notebook's own."""
    tables = [table(estimate_rows(rows)) for rows in (orbit_rows(result), derived_rows(result), eclipse_rows(result))]
    name = escape(str(result.diagnostics.get("object", "")))
    return (
        f"<div><p><b>{name}</b> {description(result)}</p>{verdict_box(result)}"
        f'<div style="display: flex; flex-wrap: wrap; gap: 2em; align-items: start">{"".join(tables)}</div>'
        f"{'<b>Warnings</b>' if result.warnings else ''}{warning_list(result)}"
        f"<details><summary>Solution and assumptions</summary>{facts_table(result)}{bullet_list(result.assumptions)}"
        "</details></div>"
    )
