"""The report of a result: a web page, its figures as files, and the orbit for LaTeX."""

import io
import os
from collections.abc import Collection
from pathlib import Path

from detwine.core import keys
from detwine.core.result import Result
from detwine.io.atomic import replacing
from detwine.io.results import FIGURE_FORMATS, LATEX_TABLE, REPORT
from detwine.report.latex import latex_table
from detwine.report.page import html_page


def write_report(result: Result, folder: str | os.PathLike[str], *, figures: str | None = "png") -> Path:
    """Write report.html, orbit.tex, and the figures as "png" or "pdf" files or (None) not at all.

    Returns the path of report.html.
    """
    formats = () if figures is None else (keys.choice(*FIGURE_FORMATS)(figures, "figures"),)
    return write_report_with(formats, result, Path(folder))


def write_report_with(formats: Collection[str], result: Result, folder: Path) -> Path:
    """As `write_report`, with each figure in all of these formats."""
    from detwine.report.drawing import own_style
    from detwine.report.figures import FIGURE_MAKERS

    folder.mkdir(parents=True, exist_ok=True)
    images = {}
    with own_style():
        for name, make in FIGURE_MAKERS.items():
            if (figure := make(result)) is None:
                continue
            png = io.BytesIO()
            figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
            images[name] = png.getvalue()
            for kind in formats:
                if kind == "png":
                    _write(folder / f"{name}.png", images[name])
                    continue
                with replacing(folder / f"{name}.{kind}") as path:
                    figure.savefig(path, format=kind, dpi=200)
    if result.orbit:
        _write(folder / LATEX_TABLE, latex_table(result).encode())
    place = folder.resolve()
    title = f"{place.parent.name} / {place.name}" if place.parent.name else place.name
    _write(folder / REPORT, html_page(result, title, images).encode(errors="replace"))
    return folder / REPORT


def _write(target: Path, content: bytes) -> None:
    with replacing(target) as path:
        path.write_bytes(content)
