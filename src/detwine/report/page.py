"""report.html: one file that needs no network. Its plots are drawn by plotly.js and the scripts in web/."""

import importlib.util
import json
from collections.abc import Iterator, Mapping
from functools import partial
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detwine.core.errors import InputError
from detwine.core.quality import quality_sentences
from detwine.core.residual_noise import ResidualNoise
from detwine.core.result import Result
from detwine.report import caveats, markup
from detwine.report.epoch_tables import epoch_table
from detwine.report.methods import methods_sentences
from detwine.report.page_data import data_elements, shown_epochs
from detwine.report.page_tables import rival_table, scrolling, solution_table, trial_table
from detwine.report.quantities import (
    Row,
    amplitude_rows,
    convergence_lines,
    derived_rows,
    eclipse_rows,
    orbit_rows,
    term_sentences,
)
from detwine.report.studies import Studies
from detwine.report.style import epoch_captions
from detwine.report.typeset import KM_PER_S, Table, estimate, estimate_rows, symbol
from detwine.report.velocity_curve import result_curves

_WEB = Path(__file__).with_name("web")
_SCRIPTS = ("model.js", "panels.js", "zoom.js", "wavelength_plots.js", "orbit_plots.js", "page.js")
_STUDY_PLOTS = {
    "Scan": "Contours of 1, 2 and 3 sigma, and the fit with its errors.",
    "Limit": "A companion above its curve is ruled out. Below is the search of the data, with its threshold.",
}
# The browser itself then refuses any request.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


class _Section(NamedTuple):
    """One without a body is left out."""

    title: str
    body: str
    kind: str = ""

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")

    @property
    def html(self) -> str:
        content = f"<h2>{self.title}</h2>{self.body}"
        if self.kind == "folded":
            content = f"<details><summary>{self.title}</summary>{self.body}</details>"
        return f'<section id="{self.anchor}" class="{self.kind}">{content}</section>'


def _plot(name: str, caption: str = "") -> str:
    return f'<figure><div class="plot" id="{name}"></div><figcaption>{caption}</figcaption></figure>'


def _zoom_controls(name: str) -> str:
    moves = {"left": "←", "in": "+", "out": "\u2212", "right": "→", "all": "All"}
    titles = {"left": "To the blue", "in": "Zoom in", "out": "Zoom out", "right": "To the red", "all": "Show all"}
    buttons = "".join(f'<button data-move="{move}" title="{titles[move]}">{moves[move]}</button>' for move in moves)
    low, high = (f'<input type="number" step="any" aria-label="{end} wavelength">' for end in ("First", "Last"))
    return f'<div class="controls" id="{name}-zoom"><span>{low} to {high} Å</span><span>{buttons}</span></div>'


def _epoch_view(result: Result) -> str:
    shown, count = np.sort(shown_epochs(result)), len(result.epochs["time"])
    files, captions, notes = result.epochs["file"], epoch_captions(result), caveats.epoch_notes(result)
    eclipses = caveats.eclipse_notes(result)

    def option(index: int) -> str:
        text, kind = f"{index + 1}: {files[index]}", ""
        if eclipses[index]:
            text = f"◐ {text}"
        if notes[index]:
            text, kind = f"▲ {text} ({notes[index]})", "flagged"
        return f'<option value="{index}" class="{kind}" data-about="{escape(captions[index])}">{escape(text)}</option>'

    flags = " Triangles mark the epochs that are down-weighted or moonlit." * any(notes)
    if any(eclipses):
        flags += " Half discs mark the epochs in eclipse, where the term Eclipse is the distortion of a star's lines."
    some = f" To stay small, this page holds {shown.size} of the {count} epochs." if shown.size < count else ""
    stepper = (
        '<span class="stepper"><button id="previous" title="Previous epoch">◀</button>'
        f'<select id="epoch" aria-label="Epoch">{"".join(map(option, shown))}</select>'
        '<button id="next" title="Next epoch">▶</button></span>'
        '<label><input type="checkbox" id="apart"> Terms apart</label>'
    )
    about = (
        "In the frame of the files, as the fit normalised them. Each term is drawn as if it were alone; click its name "
        "to hide it and take its emission off the flux scale. Drag or use the buttons to zoom, double-click to see "
        "all, and step with the arrow keys. Below are all epochs' residuals, from blue below the model to red above "
        f"it; only noise should remain. Click a row to see its epoch.{flags}{_about_shading(result)}{some}"
    )
    controls = f'<div class="controls">{stepper}{_zoom_controls("epoch")}</div>'
    return f'{controls}<p class="note" id="about"></p>{_plot("epoch-plot", about)}'


def _about_shading(result: Result) -> str:
    return f" Shaded intervals were {caveats.LEFT_OUT_LABEL}." * bool(caveats.left_out_intervals(result))


def _spectra_view(result: Result) -> str:
    about = "Each in its rest frame and on its own scale. A pale band is the 1-sigma error; a dark line is smoothed."
    return _zoom_controls("spectra") + _plot("spectra-plot", about + _about_shading(result))


def _velocity_view(result: Result) -> str:
    view = "".join(f'<p class="caveat">{sentence}</p>' for sentence in caveats.undetected_sentences(result))
    if not all(curve.is_blank for curve in result_curves(result)):
        about = "The barycentric velocities that could be measured, and any orbit. Click a point to see its epoch."
        view += _plot("velocity-plots", about)
    return view


def _table_section(table: Table) -> _Section:
    plot = _plot(f"{table.title.lower()}-plot", _STUDY_PLOTS[table.title]) if table.title in _STUDY_PLOTS else ""
    return _Section(table.title, scrolling(table) + plot)


def _settings(settings: Mapping[str, Mapping[str, object]]) -> str:
    lines = []
    for section, values in settings.items():
        given = {key: value for key, value in values.items() if value is not None}
        lines += [f"[{section}]", *(f"{k} = {json.dumps(v, default=str)}" for k, v in given.items()), ""]
    text = "\n".join(lines)
    return f"<pre>{escape(text)}</pre>"


def _sections(result: Result, studies: Studies) -> Iterator[_Section]:
    yield _Section("Warnings", markup.warning_list(result) + markup.bullet_list(studies.left_out), "warnings")
    yield _Section("Orbit", markup.table(estimate_rows(orbit_rows(result))), "card")
    yield _Section("Derived", markup.table(estimate_rows(derived_rows(result))), "card")
    about = markup.bullet_list(term_sentences(result, of_eclipses=True))
    yield _Section("Eclipses", markup.table(estimate_rows(eclipse_rows(result))) + about, "card")
    yield _Section("Other light", markup.bullet_list(term_sentences(result, of_eclipses=False)))
    yield _Section("Zero points and drifts", markup.bullet_list(result.diagnostics.get("instruments") or []))
    yield _Section("Data and model", _epoch_view(result))
    yield _Section("Separated spectra", markup.bullet_list(quality_sentences(result)) + _spectra_view(result))
    yield _Section("Velocities", _velocity_view(result))
    yield from map(_table_section, [epoch_table(result), *studies.tables(result)])
    yield _Section("Solution", solution_table(result))
    if convergence_lines(result.history):
        about = "The gain of each iteration, or the spread of the simplex. New hyperparameters cause a jump."
        yield _Section("Convergence", _plot("convergence-plot", about))
    yield from map(_table_section, filter(None, [rival_table(result), trial_table(result)]))
    yield _Section("Methods", f"<p>{' '.join(sentence.html for sentence in methods_sentences(result))}</p>")
    yield _Section("Assumptions", markup.bullet_list(result.assumptions))
    yield _Section("Settings", _settings(result.settings), "folded")


def _amplitudes(result: Result) -> str:
    def entry(row: Row) -> str:
        shown = f"= {estimate(row._replace(note='')).html} {KM_PER_S.html.strip('()')}" if row.value else ""
        note = f"({row.note})" if row.value and row.note else row.note
        return f"<span>{' '.join(filter(None, [symbol(row.name).html, shown, note]))}</span>"

    entries = " ".join(map(entry, amplitude_rows(result)))
    return entries and f'<p class="amplitudes">{entries}</p>'


def _body(result: Result, title: str, place: str, studies: Studies) -> Iterator[str]:
    sections = [section for section in _sections(result, studies) if section.body]
    links = " ".join(f'<a href="#{section.anchor}">{section.title}</a>' for section in sections)
    yield f"<header><h1>{escape(title)} <small>{escape(place)}</small></h1><p>{markup.description(result)}</p>"
    yield f"{markup.verdict_box(result)}{_amplitudes(result)}</header>"
    yield f'<nav aria-label="Sections">{links}</nav><noscript><p>The plots need JavaScript.</p></noscript>'
    yield from (section.html for section in sections)
    yield f"<footer>detwine {escape(result.version)}. Errors are 1 sigma.</footer>"


def _plotly_script() -> Path:
    """Found without importing plotly, which would only take time."""
    package = importlib.util.find_spec("plotly")
    if not (package and package.origin):
        raise InputError("The report needs plotly. Run `pip install plotly`, then `detwine report` on the result.")
    return Path(package.origin).with_name("package_data") / "plotly.min.js"


def html_page(result: Result, title: str, place: str, studies: Studies, noise: ResidualNoise) -> Iterator[bytes]:
    """In pieces, since the whole can be tens of megabytes."""
    head = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{escape(title)} - detwine</title>'
        f"<style>{(_WEB / 'page.css').read_text(encoding='utf-8')}</style></head><body><main>"
    )
    yield "\n".join([head, *_body(result, title, place, studies), "</main>\n"]).encode(errors="replace")
    yield from data_elements(result, noise, studies)
    for script in (_plotly_script(), *(_WEB / name for name in _SCRIPTS)):
        with open(script, "rb") as file:
            yield b"<script>"
            yield from iter(partial(file.read, 1 << 18), b"")
            yield b"</script>\n"
    yield b"</body></html>\n"
