"""Symbols, numbers and tables as a paper prints them, in HTML and LaTeX alike."""

import re
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from detwine.report.quantities import Row, unit_of


class Text(NamedTuple):
    html: str
    latex: str

    def then(self, *others: "Text") -> "Text":
        """Joined by spaces."""
        parts = [part for part in (self, *others) if part.html]
        return Text(" ".join(part.html for part in parts), " ".join(part.latex for part in parts))

    def ending(self, mark: str) -> "Text":
        return Text(self.html + mark, self.latex + mark)


class Table(NamedTuple):
    title: str
    caption: Text
    head: Sequence[Text]
    rows: Sequence[Sequence[Text]]
    warnings: Sequence[str] = ()


# In LaTeX's notation. A name that ends in a body's letter fills in the %s.
_SYMBOLS = {
    "period": "P",
    "t_peri": r"T_\mathrm{peri}",
    "t_conjunction": r"T_\mathrm{conj}",
    "e": "e",
    "omega": r"\omega",
    "gamma": r"\gamma",
    "inclination": "i",
    "apsidal_advance": r"\dot\omega",
    "e_cos_omega": r"e\cos\omega",
    "e_sin_omega": r"e\sin\omega",
    "a_sini": r"a\sin i",
    "a": "a",
    "radius_a/a": r"R_\mathrm{A}/a",
    "radius_b/a": r"R_\mathrm{B}/a",
    "mass_ratio": "q",
    "mass_function": "f(M)",
    "delta_chi2": r"\Delta\chi^2",
}
_SYMBOLS_OF_BODIES = {
    "k": r"K_\mathrm{%s}",
    "m_sin3i": r"M_\mathrm{%s}\sin^3 i",
    "a_sini": r"a_\mathrm{%s}\sin i",
    "mass": r"M_\mathrm{%s}",
    "radius": r"R_\mathrm{%s}",
    "spin_angle": r"\lambda_\mathrm{%s}",
    "limb_darkening": r"u_\mathrm{%s}",
    "light": r"\ell_\mathrm{%s}",
    "vsini": r"v_\mathrm{%s}\sin i",
}
_ORBITS = {"outer_": "outer", "cd_": "CD"}
_GLYPHS = {
    r"\dot\omega": "dω/dt",
    r"\omega": "ω",
    r"\gamma": "\u03b3",
    r"\Delta": "Δ",
    r"\lambda": "λ",
    r"\chi": "χ",
    r"\ell": "\u2113",
    r"\sigma": "\u03c3",
    " - ": " \u2212 ",
    r"\cos": " cos ",
    r"\sin<": " sin<",
    r"\sin": " sin ",
}
_UNITS = {"km/s": "km s<sup>\u22121</sup>", "Msun": "M<sub>☉</sub>", "Rsun": "R<sub>☉</sub>"}
_LATEX_ESCAPES = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "Å": r"\AA{}"}
_LATEX_ESCAPES |= {mark: f"\\{mark}" for mark in "#$%&_{}"} | {mark: f"${mark}$" for mark in "<>|"} | {"[": "{[}"}


def plain(text: str) -> Text:
    """Anyone's words. LaTeX without a package cannot be trusted with more than ASCII."""
    latex = "".join(_LATEX_ESCAPES.get(mark, mark if " " <= mark <= "~" else "?") for mark in text)
    return Text(escape(text), latex)


def marked(text: str) -> Text:
    """The web page shades the row of a table that has such a cell."""
    html, latex = plain(text)
    return Text(f"<mark>{html}</mark>", latex)


def formula(latex: str) -> Text:
    html = re.sub(r"_\\mathrm\{(\w+)\}", r"<sub>\1</sub>", re.sub(r"\^(\d)", r"<sup>\1</sup>", latex))
    for command, glyph in _GLYPHS.items():
        html = html.replace(command, glyph)
    return Text(re.sub(r"(?<![A-Za-z<>])([A-Za-z])(?![A-Za-z>])", r"<i>\1</i>", html), f"${latex}$")


def symbol(name: str) -> Text:
    for prefix, orbit in _ORBITS.items():
        if name.startswith(prefix):
            return symbol(name.removeprefix(prefix)).then(plain(f"({orbit})"))
    kind, _, body = name.rpartition("_")
    if name in _SYMBOLS:
        return formula(_SYMBOLS[name])
    if kind in _SYMBOLS_OF_BODIES and body in ("a", "b", "c", "d", "ab", "cd"):
        return formula(_SYMBOLS_OF_BODIES[kind] % body.upper())
    return plain(re.sub(r"[^A-Za-z0-9]+", " ", name))


def _unit(name: str) -> Text:
    unit = unit_of(name)
    return Text(unit.text and f"({_UNITS.get(unit.text, unit.text)})", f"({unit.latex})")


KM_PER_S = _unit("k_a")


def label(name: str) -> Text:
    """The symbol and its unit."""
    return symbol(name).then(_unit(name))


def number(value: str, error: str = "") -> Text:
    """From the digits that `rounded` gives."""
    power = r"e\+?(-?)0*(\d+)"
    html = re.sub(power, " \u00d7 10<sup>\\1\\2</sup>", value).replace("-", "\u2212")
    latex = re.sub(power, r" \\times 10^{\1\2}", value)
    return Text(f"{html} ± {error}", f"${latex} \\pm {error}$") if error else Text(html, f"${latex}$")


def estimate(row: Row) -> Text:
    if not row.value:
        return plain(row.note)
    if row.arms:
        below, above = row.arms
        html = f"{number(row.value).html} <sup>+{above}</sup><sub>\u2212{below}</sub>"
        return Text(html, f"${row.value}^{{+{above}}}_{{-{below}}}$")
    return number(row.value, row.error).then(plain(row.note and f"({row.note})"))


def estimate_rows(rows: Sequence[Row]) -> list[list[Text]]:
    return [[label(row.name), estimate(row)] for row in rows]
