"""The output folder: a result as files, and back."""

import os
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.core.quality import quality_cards
from detwine.core.result import HISTORY_COLUMNS, Covariance, Residuals, Result, Strengths
from detwine.core.settings import ECLIPSE_NAMES, PATTERN_NAMES, TERM_NAMES, VARYING_NAMES
from detwine.core.source import Source
from detwine.core.spectrum import Spectrum
from detwine.io.atomic import replacing
from detwine.io.cells import unguarded
from detwine.io.origin import ORIGIN
from detwine.io.result_json import read_result_json, write_result_json
from detwine.io.source_link import SOURCE, link_text, linked_fit
from detwine.io.streamed import Column, write_ecsv, write_image_hdu, write_primary_hdu, write_table_hdu

RECORD = "result.json"
VELOCITIES = "velocities.ecsv"
RESIDUALS = "residuals.fits"
COVARIANCE = "covariance.ecsv"
HISTORY = "history.ecsv"
REPORT = "report.html"
LATEX_TABLE = "orbit.tex"
LATEX_METHODS = "methods.tex"
MATCH = "match.json"
FIGURES = ("spectra", "velocities", "residuals", "convergence")
FIGURE_FORMATS = ("png", "pdf")
_COMPONENTS = (
    *STAR_NAMES,
    "static",
    *dict.fromkeys(TERM_NAMES + PATTERN_NAMES),
    *(name for names in VARYING_NAMES.values() for name in names),
    *ECLIPSE_NAMES.values(),
)
_FD3_FILE = re.compile(r"fd3(_\d+)?\.(mod|res|rvs)")


def result_files(folder: str | os.PathLike[str]) -> list[Path]:
    """The existing files in `folder` with the names of a result and its report, result.json first."""
    names = [RECORD, VELOCITIES, RESIDUALS, COVARIANCE, HISTORY, REPORT, LATEX_TABLE, LATEX_METHODS, ORIGIN, MATCH]
    names.append(SOURCE)
    names += [f"spectrum_{component}.{kind}" for component in _COMPONENTS for kind in ("ecsv", "fits")]
    names += [f"strengths_{component}.ecsv" for component in _COMPONENTS]
    names += [f"{figure}.{kind}" for figure in FIGURES for kind in FIGURE_FORMATS]
    names += sorted(path.name for path in Path(folder).glob("fd3*") if _FD3_FILE.fullmatch(path.name))
    return [path for name in names if (path := Path(folder) / name).is_file()]


def write_result(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write `result` into `folder`, in place of any earlier result and its report.

    The earlier one stays whole until all the new files are written.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    earlier = result_files(folder) if (folder / RECORD).exists() else []
    verdict = f"; verdict {result.verdict}"
    with ExitStack() as stack:

        def staged(name: str) -> Path:
            return stack.enter_context(replacing(folder / name))

        # The stack renames in reverse order, so result.json appears last: a folder that has it is complete.
        write_result_json(staged(RECORD), result, _contents(result))
        for name, spectrum in result.spectra.items():
            columns = _spectrum_columns(spectrum)
            description = f"Component {name} in its rest frame, with continuum 1{verdict}"
            if name in ECLIPSE_NAMES.values():
                description = (
                    f"Not a spectrum to publish: star {name[-1].upper()} without its rotation, poorly determined, from "
                    f"which diagnostics.distortions of result.json rebuilds its lines in eclipse{verdict}"
                )
            # Plain Python numbers and short comments let the FITS writer do without astropy, which is slow to load.
            comments = [("COMMENT", line) for line in textwrap.wrap(description, 68)]
            quality = [(key, np.asarray(value).item(), about) for key, value, about in quality_cards(result, name)]
            cards = [("VERDICT", result.verdict), *quality]
            meta = {card[0].lower(): card[1] for card in cards}
            write_ecsv(staged(f"spectrum_{name}.ecsv"), columns, description, **meta)
            with open(staged(f"spectrum_{name}.fits"), "wb") as file:
                write_primary_hdu(file, [("CREATOR", "detwine"), *cards, *comments])
                write_table_hdu(file, columns, [("EXTNAME", "SPECTRUM"), *cards])
        for name, term in result.terms.items():
            columns = {"from": Column(term.lines[:, 0], "Angstrom"), "to": Column(term.lines[:, 1], "Angstrom")}
            columns |= {f"epoch_{index}": Column(values) for index, values in enumerate(term.values)}
            write_ecsv(
                staged(f"strengths_{name}.ecsv"), columns, f"The strength of {name}, by rest wavelength and epoch"
            )
        write_ecsv(staged(VELOCITIES), _epoch_columns(result), f"A row per epoch; velocities are barycentric{verdict}")
        _write_residuals(staged(RESIDUALS), result.residuals)
        if result.covariance:
            names, matrix = result.covariance.names, result.covariance.matrix
            columns = {name: Column(matrix[:, index]) for index, name in enumerate(names)}
            columns = {"parameter": Column(np.array(names, dtype=str)), **columns}
            write_ecsv(staged(COVARIANCE), columns, "Covariance, in days, degrees and km/s")
        if len(result.history):
            columns = dict(zip(HISTORY_COLUMNS, map(Column, np.transpose(result.history)), strict=True))
            write_ecsv(staged(HISTORY), columns, "The objective at each iteration")
        if result.source and result.source.folder and result.source.folder != folder.resolve():
            staged(SOURCE).write_text(link_text(result.source.folder, folder), encoding="ascii")
        for path in earlier:
            path.unlink()


def _contents(result: Result) -> dict[str, Any]:
    return {
        "spectra": {k: {"name": s.name, "order_sizes": s.order_sizes} for k, s in result.spectra.items()},
        "terms": {
            k: {key: getattr(t, key) for key in ("multiplies", "summary", "unabsorbed")}
            for k, t in result.terms.items()
        },
        "ranges": len(result.residuals),
        "covariance": result.covariance is not None,
        "history": len(result.history) > 0,
    }


def _spectrum_columns(spectrum: Spectrum) -> dict[str, Column]:
    # specutils finds the flux by its unit. Of those that it accepts, only "count" implies no flux calibration.
    columns = {
        "wavelength": Column(spectrum.wavelength, "Angstrom", "%.14g"),
        "flux": Column(spectrum.flux, "count", "%.12g"),
    }
    if spectrum.error is not None:
        columns["error"] = Column(spectrum.error, "count", "%.7g")
    return columns


def _epoch_columns(result: Result) -> dict[str, Column]:
    def unit(name: str) -> str:
        return "d" if name == "time" else "km / s" if name.startswith(("rv_", "v_")) else ""

    about = {}
    for star in STAR_NAMES:
        about[f"rv_{star}"] = f"MODEL velocity, without an error. To publish or fit, take rv_{star}_measured"
        about[f"rv_{star}_measured"] = "Velocity measured in this epoch"
        about[f"hidden_{star}"] = f"Share of star {star.upper()}'s light that an eclipse hides"
        about[f"rv_{star}_error"] = f"Error of rv_{star}_measured"
    return {
        name: Column(np.asarray(values), unit(name), description=about.get(name, ""))
        for name, values in result.epochs.items()
    }


def _write_residuals(path: Path, residuals: list[Residuals]) -> None:
    with open(path, "wb") as file:
        write_primary_hdu(file, [("CREATOR", "detwine"), ("COMMENT", "Observed - model, a row per epoch")])
        for number, part in enumerate(residuals, 1):
            write_image_hdu(file, part.values, [("EXTNAME", "RESIDUALS"), ("EXTVER", number)])
            cards = [("EXTNAME", "WAVELENGTH"), ("EXTVER", number), ("BUNIT", "Angstrom")]
            write_image_hdu(file, part.wavelength, cards)


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result that `detwine fit`, `detwine separate` or `write_result` left in `folder`."""
    folder = Path(folder)
    if folder.name == RECORD:
        folder = folder.parent
    if not (folder / RECORD).is_file():
        raise InputError(f"{folder} holds no {RECORD}. Give the --out folder of a fit or a separation.")
    with _reading(folder / RECORD) as path:
        fields, contents = read_result_json(path)
        spectra = {name: _read_spectrum(folder, name, about) for name, about in contents["spectra"].items()}
        fields["terms"] = {
            name: _read_strengths(folder, name, about)
            for name, about in contents.get("terms", {}).items()
            if name in spectra
        }
        ranges, has_covariance, has_history = contents["ranges"], contents["covariance"], contents["history"]
    with _reading(folder / VELOCITIES) as path:
        epochs = _read_ecsv(path)
    with _reading(folder / RESIDUALS) as path:
        residuals = _read_residuals(path, ranges)
    covariance, history = None, np.empty((0, len(HISTORY_COLUMNS)))
    if has_covariance:
        with _reading(folder / COVARIANCE) as path:
            table = _read_ecsv(path)
            names = tuple(table["parameter"].tolist())
            covariance = Covariance(names, np.array([table[name] for name in names]).T)
    if has_history:
        with _reading(folder / HISTORY) as path:
            table = _read_ecsv(path)
            history = np.column_stack([table[name] for name in HISTORY_COLUMNS])
    fields["source"] = Source(home) if (home := linked_fit(folder)) else None
    return Result(spectra=spectra, epochs=epochs, residuals=residuals, covariance=covariance, history=history, **fields)


def read_record(folder: Path) -> dict[str, Any]:
    """The fields of a stored result that are not arrays."""
    with _reading(folder / RECORD) as path:
        return read_result_json(path)[0]


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    remedy = "Restore it, or run the fit or separation again."
    if not path.is_file():
        raise InputError(f"{path} is missing from the result. {remedy}")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message=".*truncated")
            yield path
    except (InputError, PermissionError):
        raise
    except (OSError, ValueError, LookupError, TypeError, AttributeError, Warning) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise InputError(f"{path} is damaged or not detwine's ({cause}). {remedy}") from error


def _read_spectrum(folder: Path, component: str, about: dict[str, Any]) -> Spectrum:
    from astropy.io import fits

    if component not in _COMPONENTS:
        raise ValueError(f"there is no component {component!r}")
    name, sizes = about["name"], about["order_sizes"]
    with _reading(folder / f"spectrum_{component}.fits") as path, fits.open(path, memmap=False) as hdus:
        table = hdus["SPECTRUM"].data
        if len(table) != sum(sizes):
            raise ValueError(f"{RECORD} expects {sum(sizes)} rows")
        error = table["error"] if "error" in table.names else None
        return Spectrum(table["wavelength"], table["flux"], error, name=name, order_sizes=sizes)


def _read_strengths(folder: Path, name: str, about: dict[str, Any]) -> Strengths:
    multiplies, summary = about["multiplies"], about["summary"]
    unabsorbed = about.get("unabsorbed", name == "airglow")  # format 2 went by the name
    with _reading(folder / f"strengths_{name}.ecsv") as path:
        table = _read_ecsv(path)
        lines = np.column_stack([table.pop("from"), table.pop("to")])
        return Strengths(multiplies, lines, np.array(list(table.values())), summary, unabsorbed)


def _read_residuals(path: Path, ranges: int) -> list[Residuals]:
    from astropy.io import fits

    def native(image: Array) -> Array:
        return image if image.dtype.isnative else image.byteswap(True).view(image.dtype.newbyteorder())

    with fits.open(path, memmap=False) as hdus:
        return [
            Residuals(native(hdus["WAVELENGTH", number].data), native(hdus["RESIDUALS", number].data))
            for number in range(1, ranges + 1)
        ]


def _read_ecsv(path: Path) -> dict[str, Array]:
    from astropy.table import Table

    table = Table.read(path.read_text(encoding="utf-8").splitlines(), format="ascii.ecsv")
    blanks: dict[str, Any] = {"U": "", "f": np.nan}
    columns = {
        name: np.asarray(np.ma.filled(column, blanks.get(column.dtype.kind))) for name, column in table.columns.items()
    }
    return columns | {name: np.array([*map(unguarded, own)]) for name, own in columns.items() if own.dtype.kind == "U"}
