"""A result's spectra and measured velocities as files for other programs."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.errors import InputError, Notice
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.core.version import VERSION
from detwine.io import exports
from detwine.io.exports import ABOUT, Facts
from detwine.tools.checks import Folder, unused_folder
from detwine.tools.even_grid import on_even_grid, pieces
from detwine.tools.export_spectra import Treatment, exported_spectra, zero_point_facts
from detwine.tools.sources import as_result, measured_velocities, star_names

FORMATS = ("iraf", "ispec", "gssp", "text", "phoebe", "jktebop")

# A file's name, what it holds, and what writes it to a path.
_File = tuple[str, Facts, Callable[[Path], None]]


def export(
    result: Result | Folder,
    to: str,
    out: Folder,
    *,
    grid: str | None = None,
    step: Any = None,
    medium: str | None = None,
    deconvolve: Any = None,
    at_resolution: Any = None,
    resolution: Any = None,
    diluted: bool = False,
    name: str | None = None,
) -> list[Path]:
    """Write the spectra for "iraf", "ispec" or "gssp", the measured velocities for "phoebe" or "jktebop", or both
    as "text". Returns the files.

    `grid` is "linear", with `step` in Angstrom, or "log", with `step` in km/s. `medium` converts to "air" or "vacuum".
    `deconvolve` is a resolving power to take out. With `at_resolution` the stars' lines have their full depth, at that
    resolving power in all, of which `resolution` is the instrument's. `diluted` leaves the lines as deep as they are
    in the total light. `name` is the object's; by default the headers', or the folder's.
    """
    treatment = Treatment(medium, deconvolve, at_resolution, resolution, diluted)
    return exported(result, to, out, grid, step, name, treatment)[0]


def exported(
    result: Result | Folder, to: str, out: Folder, grid: str | None, step: Any, name: str | None, treatment: Treatment
) -> tuple[list[Path], list[Notice]]:
    """The files, and the warnings that they carry."""
    folder, to = unused_folder(out), keys.choice(*FORMATS)(to, "to")
    place, result = "unknown" if isinstance(result, Result) else Path(result).resolve().name, as_result(result)
    facts = [("OBJECT", keys.text(name or result.diagnostics.get("object") or place, "name"), "Object")]
    warnings, spectra = list(result.warnings), {}
    if to in ("phoebe", "jktebop"):
        if grid is not None or step is not None or treatment != Treatment():
            raise InputError(f"{to} gets only velocities, so the options for spectra do not apply.")
    else:
        grid, step = _settled_grid(to, grid, step)
        spectra = exported_spectra(result, to, treatment, warnings)
    verdict, files = exports.verdict_facts(warnings), list[_File]()
    for component, (spectrum, about) in spectra.items():
        parts = pieces(spectrum) if grid is None else on_even_grid(pieces(spectrum), grid == "log", step)
        files += _spectrum_files(f"spectrum_{component}", parts, to, grid == "log", [*facts, *about, *verdict])
    if to in ("phoebe", "jktebop", "text"):
        files += _velocity_files(result, to, [*facts, *verdict])
    if not files:
        raise InputError("The result has no measured velocities with times. Give the epochs times, and separate again.")

    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"Exported for {to} by detwine {VERSION}", *exports.fact_lines(verdict)]
    for file, about, write in files:
        write(folder / file)
        own = [fact for fact in about if fact not in verdict]
        lines += ["", file, *(f"  {line}" for line in exports.fact_lines(own))]
    (folder / ABOUT).write_text("\n".join(lines) + "\n", encoding="ascii")
    return [folder / file for file, _, _ in files] + [folder / ABOUT], warnings


def _settled_grid(to: str, grid: str | None, step: Any) -> tuple[str | None, float | None]:
    """No grid means the result's own pixels."""
    if grid is None and to in ("ispec", "text"):
        if step is not None:
            raise InputError("step needs a grid: linear for a step in Angstrom, or log for one in km/s.")
        return None, None
    grid = keys.choice("linear", "log")(grid or "linear", "grid")
    if to == "gssp" and grid == "log":
        raise InputError("GSSP needs a linear grid.")
    check = keys.number(1e-5, unit="km/s" if grid == "log" else "Angstrom")
    return grid, None if step is None else check(step, "step")


def _spectrum_files(stem: str, parts: list[Spectrum], to: str, logarithmic: bool, facts: Facts) -> Iterator[_File]:
    """A format with an even axis cannot show a gap, so there each piece gets a file."""
    if not parts:
        return
    if to in ("ispec", "text"):
        names = ("wavelength", "flux", "error")[: 2 if parts[0].error is None else 3]
        whole = Spectrum(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
        writer = partial(exports.write_text, facts=facts) if to == "text" else exports.write_ispec
        yield f"{stem}.txt", facts, partial(writer, spectrum=whole)
        return
    for number, part in enumerate(parts, 1):
        name = f"{stem}_{number:0{len(str(len(parts)))}d}" if parts[1:] else stem
        if to == "gssp":
            yield f"{name}.dat", facts, partial(exports.write_gssp, spectrum=part)
            continue
        for suffix, values, meaning in (
            ("", part.flux, "normalised flux"),
            ("_error", part.error, "error of the flux"),
        ):
            if values is not None:
                about = [*facts, ("CONTENT", meaning, "Values")]
                write = partial(exports.write_image, wavelength=part.wavelength, values=values, logarithmic=logarithmic)
                yield f"{name}{suffix}.fits", about, partial(write, facts=about)


def _velocity_files(result: Result, to: str, facts: Facts) -> Iterator[_File]:
    for star in star_names(result):
        kept, velocities, errors = measured_velocities(result, star)
        if not kept.any():
            continue
        about = [
            *facts,
            ("", f"star {star.upper()}", "Component"),
            ("", "barycentric, measured in each epoch, at its mid-exposure BJD", "Velocities"),
            *zero_point_facts(result, star),
        ]
        if jitter := result.diagnostics.get("velocity_jitter", {}).get(star):
            about.append(("", f"{jitter:.3g} km/s", "Scatter beyond the errors"))
        columns = [result.epochs["time"][kept], velocities[kept], errors[kept]]
        header = None if to == "jktebop" else about
        yield f"rv_{star}.dat", about, partial(exports.write_velocities, columns=columns, facts=header)
