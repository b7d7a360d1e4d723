"""report.html: one file that needs no network. Its plots are drawn by plotly.js and the scripts in web/."""

import importlib.util
import json
import math
from collections.abc import Iterator, Mapping
from functools import partial
from html import escape
from pathlib import Path

import numpy as np

from detwine.core.errors import InputError
from detwine.core.residual_noise import ResidualNoise
from detwine.core.result import Result
from detwine.report import markup
from detwine.report.page_data import data_elements, shown_epochs
from detwine.report.quantities import convergence_lines, derived_rows, orbit_rows, rival_lines
from detwine.report.studies import Studies
from detwine.report.style import epoch_caption
from detwine.report.typeset import Table, estimate_rows, plain
from detwine.report.velocity_curve import result_curves

_WEB = Path(__file__).with_name("web")
_SCRIPTS = ("model.js", "wavelength_plots.js", "orbit_plots.js", "page.js")
_STUDY_PLOTS = {
    "Scan": "Contours of 1, 2 and 3 sigma, and the fit with its errors.",
    "Limit": "A companion above its curve is ruled out. Below is the search of the data, with its threshold.",
}
# The browser itself then refuses any request.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def _section(title: str, body: str, kind: str = "") -> str:
    return f'<section class="{kind}"><h2>{title}</h2>{body}</section>' if body else ""


def _folded(title: str, body: str) -> str:
    return f'<section><details><summary>{title}</summary><div class="grid">{body}</div></details></section>'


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
    options = "".join(
        f'<option value="{index}" data-about="{escape(epoch_caption(result, index))}">'
        f"{index + 1}: {escape(str(result.epochs['file'][index]))}</option>"
        for index in shown
    )
    some = f" To stay small, this page holds {shown.size} of the {count} epochs." if shown.size < count else ""
    return (
        '<div class="controls"><span class="stepper"><button id="previous" title="Previous epoch">◀</button>'
        f'<select id="epoch" aria-label="Epoch">{options}</select><button id="next" title="Next epoch">▶</button>'
        '</span><label><input type="checkbox" id="apart"> Terms apart</label></div><p class="note" id="about"></p>'
        + _zoom_controls("epoch")
        + _plot(
            "epoch-plot",
            "In the frame of the files, as the fit normalised them. Each term is drawn as if it were alone. Drag to "
            "zoom, double-click to see all, and step with the arrow keys. Below are all epochs' residuals, from blue "
            f"below the model to red above it; only noise should remain. Click a row to see its epoch.{some}",
        )
    )


def _study(table: Table) -> str:
    body = f'<p class="note">{table.caption.html}</p><div class="grid">{markup.table(table.rows, table.head)}</div>'
    warnings = f'<div class="warnings">{markup.bullet_list(table.warnings)}</div>' if table.warnings else ""
    plot = _plot(f"{table.title.lower()}-plot", _STUDY_PLOTS[table.title]) if table.title in _STUDY_PLOTS else ""
    return _section(table.title, body + warnings + plot)


def _epoch_table(result: Result) -> str:
    def cell(name: str, value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        decimals = 5 if name == "time" else 1 if name == "snr" else 3
        return f"{value:z.{decimals}f}" if math.isfinite(value) else ""

    epochs = {"epoch": np.arange(len(result.epochs["time"])) + 1, **result.epochs}
    columns = [[plain(cell(name, value)) for value in np.asarray(values).tolist()] for name, values in epochs.items()]
    return markup.table(zip(*columns, strict=True), [*map(plain, epochs)])


def _settings(settings: Mapping[str, Mapping[str, object]]) -> str:
    lines = []
    for section, values in settings.items():
        given = {key: value for key, value in values.items() if value is not None}
        lines += [f"[{section}]", *(f"{k} = {json.dumps(v, default=str)}" for k, v in given.items()), ""]
    text = "\n".join(lines)
    return f"<pre>{escape(text)}</pre>"


def _body(result: Result, title: str, place: str, studies: Studies) -> Iterator[str]:
    yield f"<header><h1>{escape(title)} <small>{escape(place)}</small></h1><p>{markup.description(result)}</p></header>"
    yield _section("Warnings", markup.warning_list(result) + markup.bullet_list(studies.left_out), "warnings")
    yield '<div class="cards">'
    yield _section("Orbit", markup.table(estimate_rows(orbit_rows(result))))
    yield _section("Derived", markup.table(estimate_rows(derived_rows(result))))
    yield "</div><noscript><p>The plots need JavaScript.</p></noscript>"
    yield _section("Other light", markup.bullet_list(term.summary for term in result.terms.values()))
    yield _section("Zero points and drifts", markup.bullet_list(result.diagnostics.get("instruments") or []))
    yield _section("Data and model", _epoch_view(result))
    about = "Each in its rest frame and on its own scale. A pale band is the 1-sigma error; a dark line is smoothed."
    yield _section("Separated spectra", _zoom_controls("spectra") + _plot("spectra-plot", about))
    if not all(curve.is_blank for curve in result_curves(result)):
        about = "The barycentric velocities that could be measured, and any orbit. Click a point to see its epoch."
        yield _section("Velocities", _plot("velocity-plots", about))
    yield from map(_study, studies.tables(result))
    yield _section("Solution", markup.facts_table(result))
    if convergence_lines(result.history):
        about = "The gain of each iteration, or the spread of the simplex. Retuning the model makes a jump."
        yield _section("Convergence", _plot("convergence-plot", about))
    yield _section("Rival orbits", markup.bullet_list(rival_lines(result.diagnostics.get("rivals") or [])))
    yield _section("Assumptions", markup.bullet_list(result.assumptions))
    yield _folded("Epochs", _epoch_table(result))
    yield _folded("Settings", _settings(result.settings))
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
    yield "\n".join(filter(None, [head, *_body(result, title, place, studies), "</main>\n"])).encode(errors="replace")
    yield from data_elements(result, noise, studies)
    for script in (_plotly_script(), *(_WEB / name for name in _SCRIPTS)):
        with open(script, "rb") as file:
            yield b"<script>"
            yield from iter(partial(file.read, 1 << 18), b"")
            yield b"</script>\n"
    yield b"</body></html>\n"
