"""report.html: one file that needs no script and no network."""

import base64
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Result
from detwine.report.quantities import Row, derived_rows, facts, orbit_rows, rival_lines

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; background: #f3f5f8; margin: 0 }
main { max-width: 1120px; margin: 0 auto; padding: 20px }
h1 { font-size: 26px; margin: 0; overflow-wrap: anywhere }
h2 { font-size: 17px; margin: 0 0 8px }
header p, figcaption, footer, .note { color: #5b6572 }
header p { margin: 0 }
section { background: #fff; border: 1px solid #dde2e8; border-radius: 8px; padding: 14px 18px;
  margin-top: 14px; overflow-x: auto }
.warnings { background: #fff8e8; border-color: #e6c16a }
.cards { display: flex; flex-wrap: wrap; column-gap: 14px }
.cards section { flex: 1 1 400px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
th, td { text-align: left; padding: 2px 16px 2px 0; border-top: 1px solid #edf0f4; vertical-align: top }
tr:first-child > * { border-top: 0 }
th { font-weight: 600; white-space: nowrap }
.grid { font-size: 13px; white-space: nowrap }
.grid tr > :not(:nth-child(2)) { text-align: right }
figure, ul { margin: 0 }
ul { padding-left: 20px; overflow-wrap: anywhere }
img { width: 100% }
figcaption, footer { font-size: 13px }
footer { margin-top: 14px }
summary { font-size: 17px; font-weight: bold; cursor: pointer }
pre { white-space: pre-wrap; overflow-wrap: anywhere }
"""

_CAPTIONS = {
    "spectra": (
        "Separated spectra",
        "Each component in its rest frame and on its own scale. A pale band, if any, is the 1-sigma error.",
    ),
    "velocities": (
        "Velocities",
        "The barycentric velocities that could be measured in each epoch, and the orbit where there is one.",
    ),
    "residuals": (
        "Trailed residuals",
        "Observed minus model in the frame of the files; unused pixels are grey. Only noise should remain.",
    ),
    "convergence": (
        "Convergence",
        "The gain of each iteration, or the spread of the simplex. Retuning the model makes a jump.",
    ),
}


def _section(title: str, body: str, kind: str = "") -> str:
    return f'<section class="{kind}"><h2>{title}</h2>{body}</section>' if body else ""


def _folded(title: str, body: str) -> str:
    return f"<section><details><summary>{title}</summary>{body}</details></section>"


def _list(items: Iterable[str]) -> str:
    body = "".join(f"<li>{escape(item)}</li>" for item in items)
    return body and f"<ul>{body}</ul>"


def _table(rows: Iterable[Sequence[str]]) -> str:
    """Rows with a heading in the first cell."""
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
        for name, *cells in rows
    )
    return body and f"<table>{body}</table>"


def _estimates(rows: list[Row]) -> str:
    return _table(
        (row.name, f"{row.value} ± {row.error}" if row.error else row.value, row.unit.text, row.note) for row in rows
    )


def _epochs(epochs: Mapping[str, Array]) -> str:
    def cell(name: str, value: object) -> str:
        if not isinstance(value, float):
            return escape(str(value))
        decimals = 5 if name == "time" else 1 if name == "snr" else 3
        return f"{value:z.{decimals}f}" if math.isfinite(value) else ""

    head = "".join(f"<th>{escape(name)}</th>" for name in epochs)
    columns = [[cell(name, value) for value in np.asarray(values).tolist()] for name, values in epochs.items()]
    rows = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in zip(*columns, strict=True))
    return f'<table class="grid"><tr>{head}</tr>{rows}</table>'


def _settings(settings: Mapping[str, Mapping[str, object]]) -> str:
    lines = []
    for section, values in settings.items():
        given = {key: value for key, value in values.items() if value is not None}
        lines += [f"[{section}]", *(f"{k} = {json.dumps(v, default=str)}" for k, v in given.items()), ""]
    text = "\n".join(lines)
    return f"<pre>{escape(text)}</pre>"


def _figure(name: str, png: bytes) -> str:
    title, caption = _CAPTIONS[name]
    image = f'<img alt="{title}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    return _section(title, f"<figure>{image}<figcaption>{caption}</figcaption></figure>")


def html_page(result: Result, title: str, images: Mapping[str, bytes]) -> str:
    """`images` holds each figure as PNG."""
    job = "Separation" if result.method == "none" else "Fit"
    components = ", ".join(name if name == "static" else name.upper() for name in result.spectra)
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,"><title>detwine: {escape(title)}</title>',
        f"<style>{_STYLE}</style></head><body><main>",
        f"<header><h1>{escape(title)}</h1>",
        f"<p>{job} of {len(result.epochs['time'])} spectra. Components: {escape(components)}.</p></header>",
        _section("Warnings", _list(f"{n.message} [{n.code}]" for n in result.warnings), "warnings"),
        '<div class="cards">',
        _section("Orbit", _estimates(orbit_rows(result))),
        _section("Derived", _estimates(derived_rows(result))),
        "</div>",
        *(_figure(name, png) for name, png in images.items()),
        _section("Solution", _table(facts(result).items())),
        _section("Rival orbits", _list(rival_lines(result.diagnostics.get("rivals") or []))),
        _section("Assumptions", _list(result.assumptions)),
        _folded("Epochs", _epochs({"epoch": np.arange(len(result.epochs["time"])) + 1, **result.epochs})),
        _folded("Settings", _settings(result.settings)),
        f"<footer>detwine {escape(result.version)}. Errors are 1 sigma.</footer></main></body></html>",
    ]
    return "\n".join(filter(None, parts)) + "\n"
