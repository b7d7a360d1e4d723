"""The orbit, its studies and the velocities as tables, and the methods paragraph, in LaTeX that needs no package."""

import re
from collections.abc import Iterable, Sequence

from detwine.core.result import Result
from detwine.report.caveats import doubt_sentences
from detwine.report.epoch_tables import velocity_table
from detwine.report.methods import methods_sentences
from detwine.report.quantities import derived_rows, eclipse_rows, orbit_rows
from detwine.report.typeset import Table, Text, estimate_rows, plain

# Plain LaTeX cannot break a table between pages, so a longer one is continued in another.
_MOST_ROWS = 36
# Without the space, exponents touch the rule above them.
_RULE = r"\hline\noalign{\smallskip}"


def _table(caption: str, head: Sequence[Text], *groups: Sequence[Sequence[Text]]) -> list[str]:
    # The starred form spans both columns of a journal's page, and is an ordinary table on a page of one column.
    environment = "table*" if len(head) > 2 else "table"
    lines = [f"\\begin{{{environment}}}", r"\centering", f"\\caption{{{caption}}}", r"\smallskip"]
    lines += [r"\footnotesize", r"\setlength{\tabcolsep}{4pt}"] * (len(head) > 4)
    # The box centres a table that is wider than the text, which would otherwise run off the page on the right.
    lines += [r"\makebox[\linewidth]{%", f"\\begin{{tabular}}{{l{'r' * (len(head) - 1)}}}", _RULE]
    for rows in filter(None, ([head], *groups)):
        lines += [*(" & ".join(cell.latex for cell in row) + r" \\" for row in rows), _RULE]
    return [*lines, r"\end{tabular}}", f"\\end{{{environment}}}", ""]


def _caption(result: Result) -> str:
    """The table travels without the report, so it says itself when its numbers are not final."""
    errors = r", with $1\sigma$ errors" if any(estimate.error for estimate in result.orbit.values()) else ""
    eclipses = [r"The light fractions $\ell$ are those outside eclipse."] * bool(eclipse_rows(result))
    return " ".join([f"Orbital elements and derived quantities{errors}.", *eclipses, *doubt_sentences(result)])


def _comments(result: Result) -> list[str]:
    return [
        f"% Written by detwine {''.join(result.version.split())}",
        f"% Verdict: {result.verdict}. {result.reasons}",
        *(f"% Warning: {re.sub('[^a-z-]', '', code)}" for code in dict.fromkeys(n.code for n in result.warnings)),
    ]


def latex_methods(result: Result) -> str:
    return "\n".join([*_comments(result), *(sentence.latex for sentence in methods_sentences(result)), ""])


def latex_table(result: Result, further: Iterable[Table] = ()) -> str:
    lines = _comments(result)
    if result.orbit:
        groups = map(estimate_rows, (orbit_rows(result), derived_rows(result), eclipse_rows(result)))
        lines += _table(_caption(result), [plain("Quantity"), plain("Value")], *groups)
    for table in filter(None, [*further, velocity_table(result)]):
        lines += [f"% Warning: {' '.join(warning.split())}" for warning in table.warnings]
        for start in range(0, len(table.rows), _MOST_ROWS):
            caption = f"{table.title}, continued." if start else table.caption.latex
            lines += _table(caption, table.head, table.rows[start : start + _MOST_ROWS])
    return "\n".join(lines)
