"""The tables of report.html that only it has, and the frame that lets a wide one scroll."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from detwine.core.result import Result
from detwine.report import markup
from detwine.report.caveats import undetected_stars
from detwine.report.quantities import capitalised, facts, running_rows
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


def _element_cells(names: Sequence[str], orbit: Mapping[str, float]) -> list[Text]:
    cells = {row.name: estimate(row) for row in running_rows(orbit)}
    return [cells.get(name, plain("")) for name in names]


def _element_names(result: Result, others: Sequence[Mapping[str, Any]]) -> list[str]:
    unknown = {f"k_{star}" for star in undetected_stars(result)}
    return list(dict.fromkeys(name for other in others for name in other["orbit"] if name not in unknown))


def rival_table(result: Result) -> Table | None:
    if not (rivals := result.diagnostics.get("rivals")):
        return None
    names = _element_names(result, rivals)
    head = [symbol("delta_chi2"), *map(label, names)]
    rows = [[number(f"{rival['delta_chi2']:z.1f}"), *_element_cells(names, rival["orbit"])] for rival in rivals]
    caption = "Other minima that were found, and by how much their chi-square exceeds this orbit's."
    if any(models := [rival.get("model") for rival in rivals]):
        caption += " For a rival with another model it is the score that is compared, and the interval of K covers it."
        head = [plain("Model"), *head]
        rows = [[plain(capitalised(model or "the same")), *row] for model, row in zip(models, rows, strict=True)]
    return Table("Rival orbits", plain(caption), head, rows)


def trial_table(result: Result) -> Table | None:
    if not (trials := result.diagnostics.get("trials")):
        return None
    names = [name for name in _element_names(result, trials) if name.startswith("k_")]

    def cells(trial: Mapping[str, Any]) -> list[Text]:
        gain = "" if trial["gain"] is None else f"{trial['gain']:+z.1f}"  # result.json has null for an infinite one
        shown = [plain("") if k is None else number(f"{k:z.2f}") for k in map(trial["orbit"].get, names)]
        return [plain(capitalised(trial["model"])), number(gain), *shown]

    caption = (
        "Each other model that was fitted, with the score that it gains over this result: a negative gain means that "
        f"it is worse. The score is in units of chi-square, and a difference of {trials[0]['margin']:.1f} decides."
    )
    head = [plain("Model"), plain("Gain in score"), *map(label, names)]
    return Table("Models tried", plain(caption), head, list(map(cells, trials)))
