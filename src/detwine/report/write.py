"""The report of a result: a web page, its figures as files, and the orbit for LaTeX."""

import io
import os
from pathlib import Path
from typing import Any

from detwine.core import keys
from detwine.core.result import Result
from detwine.io.atomic import replacing
from detwine.io.results import FIGURE_FORMATS, LATEX_TABLE, REPORT
from detwine.report.latex import latex_table
from detwine.report.page import html_page

_MATPLOTLIB_SETTINGS: Any = {"font.size": 9, "axes.linewidth": 0.6, "pdf.fonttype": 42}


def write_report(result: Result, folder: str | os.PathLike[str], *, figures: str | None = "png") -> Path:
    """Write report.html, orbit.tex, and the figures as "png" or "pdf" files or (None) not at all.

    Returns the path of report.html.
    """
    import matplotlib

    from detwine.report.figures import FIGURE_MAKERS

    if figures is not None:
        figures = keys.choice(*FIGURE_FORMATS)(figures, "figures")
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    images = {}
    # The user's matplotlibrc may ask for LaTeX, a dark page or a layout that does not suit these figures.
    defaults = {name: value for name, value in matplotlib.rcParamsDefault.items() if name != "backend"}
    with matplotlib.rc_context(defaults | _MATPLOTLIB_SETTINGS):
        for name, make in FIGURE_MAKERS.items():
            if (figure := make(result)) is None:
                continue
            png = io.BytesIO()
            figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
            images[name] = png.getvalue()
            if figures == "png":
                _write(folder / f"{name}.png", images[name])
            elif figures:
                with replacing(folder / f"{name}.{figures}") as path:
                    figure.savefig(path, format=figures, dpi=200)
    if result.orbit:
        _write(folder / LATEX_TABLE, latex_table(result).encode())
    place = folder.resolve()
    title = f"{place.parent.name} / {place.name}" if place.parent.name else place.name
    _write(folder / REPORT, html_page(result, title, images).encode(errors="replace"))
    return folder / REPORT


def _write(target: Path, content: bytes) -> None:
    with replacing(target) as path:
        path.write_bytes(content)
