"""The orbit as a LaTeX table that needs no package."""

import re

from detwine.core.result import Result
from detwine.report.quantities import Row, derived_rows, orbit_rows

_SYMBOLS = {
    "period": "P",
    "t_peri": r"T_\mathrm{peri}",
    "t_conjunction": r"T_\mathrm{conj}",
    "e": "e",
    "omega": r"\omega",
    "gamma": r"\gamma",
    "apsidal_advance": r"\dot\omega",
    "e_cos_omega": r"e\cos\omega",
    "e_sin_omega": r"e\sin\omega",
    "a_sini": r"a\sin i",
    "mass_ratio": "q",
    "mass_function": "f(M)",
}
_SYMBOLS_OF_BODIES = {
    "k": r"K_\mathrm{%s}",
    "m_sin3i": r"M_\mathrm{%s}\sin^3 i",
    "a_sini": r"a_\mathrm{%s}\sin i",
}


def _symbol(name: str) -> str:
    if name.startswith("outer_"):
        return _symbol(name.removeprefix("outer_")) + " (outer)"
    kind, _, body = name.rpartition("_")
    if name in _SYMBOLS:
        return f"${_SYMBOLS[name]}$"
    if kind in _SYMBOLS_OF_BODIES and body in ("a", "b", "c", "ab"):
        return f"${_SYMBOLS_OF_BODIES[kind] % body.upper()}$"
    return re.sub(r"[^A-Za-z0-9]+", " ", name)


def _line(row: Row) -> str:
    unit = f" ({row.unit.latex})" if row.unit.latex else ""
    value = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", row.value)
    number = f"${value} \\pm {row.error}$" if row.error else f"${value}$"
    note = f" ({row.note})" if row.note else ""
    return f"{_symbol(row.name)}{unit} & {number + note if row.value else row.note} \\\\"


def _caption(result: Result) -> str:
    """The table travels without the report, so it says itself when its numbers are not final."""
    errors = r", with $1\sigma$ errors" if any(estimate.error for estimate in result.orbit.values()) else ""
    doubt = "" if result.converged else " The solution has not converged."
    return f"Orbital elements and derived quantities{errors}.{doubt}"


def latex_table(result: Result) -> str:
    lines = [
        f"% Written by detwine {''.join(result.version.split())}",
        *(f"% Warning: {re.sub('[^a-z-]', '', code)}" for code in dict.fromkeys(n.code for n in result.warnings)),
        r"\begin{table}",
        r"\centering",
        f"\\caption{{{_caption(result)}}}",
        r"\begin{tabular}{lr}",
        r"\hline",
        r"Quantity & Value \\",
        r"\hline",
    ]
    for rows in (orbit_rows(result), derived_rows(result)):
        lines += [*map(_line, rows), r"\hline"] if rows else []
    return "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])
