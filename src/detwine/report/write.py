"""The report of a result: a web page, its figures as files, and its tables and methods for LaTeX."""

import gc
import os
import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.core.residual_noise import ResidualNoise
from detwine.core.result import Result
from detwine.io.atomic import replacing
from detwine.io.origin import read_origins
from detwine.io.results import FIGURE_FORMATS, LATEX_METHODS, LATEX_TABLE, REPORT, read_result
from detwine.report.latex import latex_methods, latex_table
from detwine.report.page import html_page
from detwine.report.studies import read_studies


def write_report(result: Result, folder: str | os.PathLike[str], *, figures: str | None = "png") -> Path:
    """Write report.html, orbit.tex, methods.tex, and the figures as "png" or "pdf" files or (None) not at all.

    Any scan, bootstrap, limit or match of the result in `folder` is shown too. Returns the path of report.html.
    """
    formats = () if figures is None else (keys.choice(*FIGURE_FORMATS)(figures, "figures"),)
    return write_report_with(formats, result, Path(folder))


def renew_report(folder: Path) -> None:
    """Bring a new scan, bootstrap, limit or match into the folder's report, if it has one."""
    if (folder / REPORT).exists():
        write_report_with((), read_result(folder), folder)


def write_report_with(formats: Collection[str], result: Result, folder: Path, home: Path | None = None) -> Path:
    """As `write_report`, with each figure in all of these formats. `home` is the result's own folder, if another."""
    folder.mkdir(parents=True, exist_ok=True)
    home, noise = home or folder, ResidualNoise(result)
    studies = read_studies(home, result)
    texts = {LATEX_TABLE: latex_table(result, studies.tables(result)), LATEX_METHODS: latex_methods(result)}
    for name, text in texts.items():
        with replacing(folder / name) as path:
            path.write_bytes(text.encode(errors="replace"))
    with replacing(folder / REPORT) as path, open(path, "wb") as file:
        file.writelines(html_page(result, *_names(result, home), studies, noise))
    if formats:
        _draw(result, noise, folder, formats, slice(None))
    return folder / REPORT


def drawn_figures(result: Result, half: int) -> dict[str, bytes]:
    """Every other figure, from the first (0) or the second (1), as PNG images by their files' names."""
    with tempfile.TemporaryDirectory() as folder:
        _draw(result, ResidualNoise(result), Path(folder), ("png",), slice(half, None, 2))
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def _draw(result: Result, noise: ResidualNoise, folder: Path, formats: Collection[str], part: slice) -> None:
    with _without_garbage_collection():
        from detwine.report.figures import write_figures

        write_figures(result, noise, folder, formats, part)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Loading matplotlib makes so many objects that searching them for garbage takes a tenth of a report's time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _names(result: Result, home: Path) -> tuple[str, str]:
    """The title and a second name: the headers' object and the run's folder. The likelier star name is first."""
    place = home.resolve()
    name = f"{place.parent.name} / {place.name}" if place.parent.name else place.name
    with suppress(InputError, IndexError):
        name = read_origins(home)[-1].folder.name
    star = str(result.diagnostics.get("object") or name)
    # Headers often name a field or a fibre. A number that the folder and every file share, if no date, is the star's.
    for digits in re.findall(r"[A-Za-z][ _+-]?(?!(?:19|20)\d\d(?:\d{4})?(?!\d))(\d{3,})", name):
        if digits.lstrip("0") not in star and all(digits in Path(file).name for file in result.epochs["file"]):
            return name, f"OBJECT {star}"
    return star, "" if star.casefold() == name.casefold() else name
