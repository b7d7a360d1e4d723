"""A result's spectra and measured velocities as files for other programs."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.core.result import Estimate, Result
from detwine.core.spectrum import Spectrum
from detwine.core.version import VERSION
from detwine.io import exports
from detwine.io.exports import Facts
from detwine.prepare.medium import converted
from detwine.tools.checks import Folder, unused_folder
from detwine.tools.even_grid import on_even_grid, pieces
from detwine.tools.sources import as_result, measured_velocities, median_light, medium_of, star_names

FORMATS = ("iraf", "ispec", "gssp", "text", "phoebe", "jktebop")
ABOUT = "about.txt"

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
    name: str | None = None,
) -> list[Path]:
    """Write the spectra for "iraf", "ispec" or "gssp", the measured velocities for "phoebe" or "jktebop", or both
    as "text". Returns the files.

    `grid` is "linear", with `step` in Angstrom, or "log", with `step` in km/s. `medium` converts to "air" or "vacuum".
    `deconvolve` is a resolving power to take out. `name` is the object's; by default the headers', or the folder's.
    """
    folder, to = unused_folder(out), keys.choice(*FORMATS)(to, "to")
    place, result = "unknown" if isinstance(result, Result) else Path(result).resolve().name, as_result(result)
    facts = [("OBJECT", keys.text(name or result.diagnostics.get("object") or place, "name"), "Object")]
    files: list[_File] = []
    if to in ("phoebe", "jktebop"):
        if any(option is not None for option in (grid, step, medium, deconvolve)):
            raise InputError(f"{to} gets only velocities, so grid, step, medium and deconvolve do not apply.")
    else:
        grid, step = _settled_grid(to, grid, step)
        for component, (spectrum, about) in _spectra(result, to, medium, deconvolve).items():
            parts = pieces(spectrum) if grid is None else on_even_grid(pieces(spectrum), grid == "log", step)
            files += _spectrum_files(f"spectrum_{component}", parts, to, grid == "log", [*facts, *about])
    if to in ("phoebe", "jktebop", "text"):
        files += _velocity_files(result, to, facts)
    if not files:
        raise InputError("The result has no measured velocities with times. Give the epochs times, and separate again.")

    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"Exported for {to} by detwine {VERSION}"]
    for file, about, write in files:
        write(folder / file)
        lines += ["", file, *(f"  {line}" for line in exports.fact_lines(about))]
    (folder / ABOUT).write_text("\n".join(lines) + "\n", encoding="ascii")
    return [folder / file for file, _, _ in files] + [folder / ABOUT]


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


def _spectra(result: Result, to: str, medium: str | None, resolution: Any) -> dict[str, tuple[Spectrum, Facts]]:
    """Programs that fit atmospheres get only the stars."""
    from detwine.tools.deconvolve import deconvolve

    own, stars = medium_of(result), star_names(result)
    medium = own if medium is None else keys.choice("air", "vacuum")(medium, "medium")
    if own is None and medium is not None:
        raise InputError("The result does not know if it is in air or vacuum. Set [data] medium, and separate again.")
    spectra = result.spectra | ({} if resolution is None else deconvolve(result, resolution))
    found: dict[str, tuple[Spectrum, Facts]] = {}
    for component in stars if to in ("ispec", "gssp") else spectra:
        spectrum = copy.copy(spectra[component])
        if medium and medium != own:
            spectrum.wavelength = converted(spectrum.wavelength, medium)
        facts: list[tuple[str, Any, str]] = [("MEDIUM", medium or "unknown, as in the input", "Air or vacuum")]
        if component in stars:
            facts = [("COMPONEN", f"star {component.upper()}", "Component"), *facts]
            facts += [("FRAME", "the star's rest frame", "Frame"), *_zero_point(result, component)]
            facts.append(("LIGHT", round(median_light(result, component), 6), "Light fraction, already divided out"))
            if resolution is not None:
                facts.append(("DECONV", float(resolution), "Resolving power taken out"))
        else:
            facts = [("COMPONEN", component, "Component"), *facts, ("FRAME", "its own rest frame", "Frame")]
        found[component] = spectrum, facts
    return found


def _zero_point(result: Result, star: str) -> Facts:
    """Only a template or published velocities tell the star's rest frame, and with it the zero point."""
    origin = "assumed, not measured"
    if star in result.diagnostics.get("at_rest", ()):
        origin = "measured with templates"
    elif result.diagnostics.get("published") and result.orbit["gamma"].error:
        origin = "from published velocities"
    gamma = result.orbit.get("gamma", Estimate(None)).value
    return [
        ("ZEROPT", origin, "Velocity zero point"),
        *([] if gamma is None else [("GAMMA", round(gamma, 4), "Gamma, km/s")]),
    ]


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
            *_zero_point(result, star),
        ]
        if jitter := result.diagnostics.get("velocity_jitter", {}).get(star):
            about.append(("", f"{jitter:.3g} km/s", "Scatter beyond the errors"))
        columns = [result.epochs["time"][kept], velocities[kept], errors[kept]]
        header = None if to == "jktebop" else about
        yield f"rv_{star}.dat", about, partial(exports.write_velocities, columns=columns, facts=header)
