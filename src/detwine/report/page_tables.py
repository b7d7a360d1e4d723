"""The tables of report.html that only it has, and the frame that lets a wide one scroll."""

import re

from detwine.core.result import Result
from detwine.report import markup
from detwine.report.caveats import undetected_stars
from detwine.report.quantities import facts, running_rows
from detwine.report.typeset import Table, Text, estimate, formula, label, number, plain, symbol

# The terminal's words in `facts`, as a paper prints them.
_PRINTED = {
    "Residuum r": plain("Residual norm").then(formula("r")),
    "Chi-square": formula(r"\chi^2"),
    "chi-square": formula(r"\chi^2"),
    "Q_d": formula(r"Q_\mathrm{d}"),
    "N_max": formula(r"N_\mathrm{max}"),
    **{name: symbol(name) for name in ("k_a", "k_b", "k_c", "k_d", "k_ab")},
}


def scrolling(table: Table) -> str:
    """With its caption and warnings. The style sheet keeps its head and first columns in view."""
    caption = table.caption.html and f'<p class="note">{table.caption.html}</p>'
    warnings = f'<div class="warnings">{markup.bullet_list(table.warnings)}</div>' if table.warnings else ""
    return f'{caption}<div class="grid" tabindex="0">{markup.table(table.rows, table.head)}</div>{warnings}'


def solution_table(result: Result) -> str:
    def printed(text: str) -> Text:
        html = re.sub(rf"\b({'|'.join(_PRINTED)})\b", lambda word: _PRINTED[word[0]].html, plain(text).html)
        return Text(html, "")

    return markup.table([printed(name), printed(text)] for name, text in facts(result).items())


def rival_table(result: Result) -> Table | None:
    if not (rivals := result.diagnostics.get("rivals")):
        return None
    unknown = {f"k_{star}" for star in undetected_stars(result)}
    names = list(dict.fromkeys(name for rival in rivals for name in rival["orbit"] if name not in unknown))
    rows = []
    for rival in rivals:
        cells = {row.name: estimate(row) for row in running_rows(rival["orbit"])}
        rows.append([number(f"{rival['delta_chi2']:z.1f}"), *(cells.get(name, plain("")) for name in names)])
    caption = plain("Other minima that were found, and by how much their chi-square exceeds this orbit's.")
    return Table("Rival orbits", caption, [symbol("delta_chi2"), *map(label, names)], rows)
