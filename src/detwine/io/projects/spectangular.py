"""A Spectangular project as a run."""

import math
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.io.new_run import NewRun
from detwine.io.projects.light import add_light_columns
from detwine.io.projects.spectangular_2 import add_version_2, has_corrections
from detwine.io.projects.spectangular_file import SpsFile
from detwine.io.spectra import ReadOptions, preview_file, read_file

# The order in orbitelements.dat and initialstep.dat.
_ELEMENTS = ("period", "e", "k_a", "k_b", "gamma", "t_peri", "omega")
_LOCKS = {"k_a": "checkBox_31", "k_b": "checkBox_36", "omega": "checkBox_38"}
_COEFFICIENTS = ("reflection", "contraction", "shrink", "expansion")


def convert_spectangular(path: Path) -> NewRun:
    project = SpsFile(path)
    if project.flag("SB3"):
        raise project.fault("SB3", "asks for three stars, which Spectangular does not implement. Choose SB2")
    if project.flag("SB1") == project.flag("SB2"):
        raise project.fault("SB2", "must differ from the SB1 flag on the line before")
    stars = 2 if project.flag("SB2") else 1
    indices = range(project.count("first index"), project.count("last index") + 1)
    if not indices:
        raise project.fault("last index", "is below the first index")
    run = NewRun()
    run.notes += [
        f"Imported from the Spectangular project {path.name}.",
        "Carried over: the spectra, velocities or orbit, light, static lines and optimiser settings, with "
        "Spectangular's plain least squares.",
        "Not carried over: output names, plot settings, a saved simplex, and the New, Continue and Initial switches.",
    ]
    if not project.is_version_2 and not project.flag("orbit mode"):
        run.notes.append(
            "Check: a positive velocity is a redshift here, and the signs are kept as the project has them. "
            "Spectangular 1 moves lines to the blue for it; if you reversed your velocities for that, reverse "
            "them back."
        )
    first = _add_spectra(run, project, indices)
    if project.flag("orbit mode"):
        _add_orbit(run, project, len(indices), stars)
    else:
        _add_velocities(run, project, indices, stars)
    _add_model(run, project, len(indices), stars)
    _add_optimiser(run, project)
    if project.find("initialstep.dat"):
        _add_steps(run, project, stars)
    add_version_2(run, project, indices, stars, first)
    return run


def _add_spectra(run: NewRun, project: SpsFile, indices: range) -> Callable[[], Spectrum]:
    """Returns a reader of the first."""
    prefix, suffix = project.text("spectrum prefix"), project.text("spectrum suffix")
    sources = [project.require(f"{prefix}{index}{suffix}") for index in indices]
    run.files = {f"spectra/{source.name}": partial(shutil.copyfile, source) for source in sources}
    run.epochs["file"] = list(run.files)
    options = _read_options(project, sources[0])
    run.set("data", "wavelength_unit", options.wavelength_unit)
    if options.columns:
        run.set("data", "columns", options.columns)
    if not has_corrections(project):
        run.set("data", "frame", "barycentric", "no correction is applied: the velocities are the files' own")
    if not project.is_on("checkBox_41"):
        run.set("data", "weights", "equal", "delete to weight the spectra by their noise")
    return lambda: read_file(sources[0], options)[0]


def _read_options(project: SpsFile, spectrum: Path) -> ReadOptions:
    """Version 2.0 also reads Angstrom, and takes the first table if there is none of the stated name."""
    lines = {"hdu": "FITS extension", "wavelength": "wavelength column", "flux": "flux column"}
    named = {} if project.flag("ASCII") else {key: project.text(line) for key, line in lines.items()}
    unnamed = {key: name for key, name in named.items() if key != "hdu"}
    choices = [ReadOptions(unit, columns) for columns in (named, unnamed) for unit in ("log10", "angstrom")]
    for options in choices if project.is_version_2 else ():
        with suppress(InputError):
            preview_file(spectrum, options)
            return options
    return choices[0]


def _add_orbit(run: NewRun, project: SpsFile, count: int, stars: int) -> None:
    run.epochs["time"] = project.table(project.text("times file"), count, 1)[:, 0].tolist()
    elements = _by_element(project.values(_orbit_file(project), len(_ELEMENTS)), stars)
    if not project.is_version_2:
        elements |= {"omega": round((elements["omega"] + 180) % 360, 9), "gamma": 0.0 - elements["gamma"]}
        run.notes.append(
            "Changed: omega is turned by 180 degrees and gamma is reversed, since Spectangular 1 moves lines to the "
            "blue for a positive velocity. If you took the elements from a paper and never fitted them, change "
            "them back."
        )
    for name, value in elements.items():
        run.set("orbit", name, value, "held, since the spectra cannot tell it" if name == "gamma" else "")
    fixed = [name for name in ("period", "e", "t_peri") if project.flag(f"lock {name}")]
    fixed += [name for name, key in _LOCKS.items() if project.is_on(key) and (name != "k_b" or stars == 2)]
    if fixed:
        run.set("orbit", "fixed", fixed)


def _orbit_file(project: SpsFile) -> str:
    return project.setting("lineEdit_orbit") or "orbitelements.dat"


def _by_element(values: list[float], stars: int) -> dict[str, float]:
    elements = dict(zip(_ELEMENTS, values, strict=True))
    elements["omega"] = round(math.degrees(elements["omega"]), 9)
    if stars == 1:
        del elements["k_b"]
    return elements


def _add_velocities(run: NewRun, project: SpsFile, indices: range, stars: int) -> None:
    if project.find(project.text("times file")):
        try:
            run.epochs["time"] = project.table(project.text("times file"), len(indices), 1)[:, 0].tolist()
        except InputError as error:  # Spectangular reads the times only in orbit mode, so they may be stale
            run.notes.append(f"Not carried over: the times. {error}")
    if project.find(_orbit_file(project)):
        run.notes.append(f"Not carried over: {_orbit_file(project)}, because the project is not in orbit mode.")
    if project.flag("own velocities"):
        velocities = project.table(project.text("velocity file"), len(indices), stars)
    elif project.flag("CroCo velocities"):
        velocities = _croco_velocities(project, indices, stars)
    else:
        raise project.fault("own velocities", "leaves no source of velocities. Choose a file, CroCo or an orbit")
    for star, column in zip(STAR_NAMES, velocities.T, strict=False):
        run.epochs[f"rv_{star}"] = column.tolist()


def _croco_velocities(project: SpsFile, indices: range, stars: int) -> Array:
    """CroCo writes a file per spectrum, with the velocity of A and then that of B relative to A.

    Spectangular's switch to flip the signs acts on SB2 projects only.
    """
    rows = [project.values(f"{project.text('CroCo prefix')}{index}.txt", stars) for index in indices]
    return np.cumsum(rows, axis=1).round(9) * (-1 if stars == 2 and project.flag("flip signs") else 1)


def _add_model(run: NewRun, project: SpsFile, count: int, stars: int) -> None:
    run.set("model", "stars", stars)
    static = project.flag("static lines")
    if project.find("edit.dat"):
        strengths, *light = project.table("edit.dat", 3 * count, 1).reshape(3, count)
        add_light_columns(run, np.transpose(light[:stars]))
        if static:
            run.epochs["static"] = strengths.tolist()
    elif stars == 2:
        ratio = project.number("flux ratio")
        if ratio <= 0:
            raise project.fault("flux ratio", "must be above 0")
        fractions = [round(ratio / (1 + ratio), 9), round(1 / (1 + ratio), 9)]
        run.set("model", "light", fractions, f"from the flux ratio A / B = {ratio:g}")
    if static and has_corrections(project):
        run.set("model", "static", "telluric", "at rest at the observatory")
    elif static:
        run.set("model", "static", "nebular", "at rest in the files, as in Spectangular")
    remark = "as in the project" if project.is_version_2 else 'Spectangular 1 rounds shifts to whole pixels: "nearest"'
    run.set("model", "interpolation", "cubic" if project.is_on("comboBox_interp") else "linear", remark)
    run.set("model", "smoothing", 0, "plain least squares; delete for less noise and truer errors")


def _add_optimiser(run: NewRun, project: SpsFile) -> None:
    motion = "orbit" if project.flag("orbit mode") else "velocities"
    fits_strengths = project.flag("static lines") and project.is_on("checkBox_tellfit")
    run.set("fit", "vary", [motion, "static"] if fits_strengths else motion)
    if project.is_on("comboBox_method"):
        run.set("fit", "method", "gauss-newton", "for Spectangular's Levenberg-Marquardt")
    else:
        run.set("fit", "method", "simplex", "delete for Gauss-Newton, which needs far fewer evaluations")
    run.set("fit", "max_iterations", project.count("iteration limit"))
    run.set("fit", "criterion", "peak" if project.flag("peak") else "residuum")
    if project.flag("use window"):
        run.set("fit", "window", [project.number("window start"), project.number("window end")], "Angstrom")
    run.set("simplex", "reinitiate", project.flag("reinitiate"))
    if project.find("optcoef.dat"):
        for name, value in zip(_COEFFICIENTS, project.values("optcoef.dat", 4), strict=True):
            run.set("simplex", name, value, "from optcoef.dat")
    is_standard = project.flag("standard SVD") and not project.is_version_2  # where that switch means LSQR
    if is_standard or project.flag("divide-and-conquer SVD"):
        driver = "economical" if is_standard else "divide-and-conquer"
        run.set("solver", "driver", driver, 'for method = "dense"; the default method is far faster')


def _add_steps(run: NewRun, project: SpsFile, stars: int) -> None:
    pixels, *steps = map(abs, project.values("initialstep.dat", 1 + len(_ELEMENTS)))
    if project.flag("orbit mode"):
        wanted = {name: step for name, step in _by_element(steps, stars).items() if step and name != "gamma"}
        run.set("simplex", "steps", wanted, "from initialstep.dat")
    elif pixels:
        run.set("simplex", "velocity_step", pixels, "pixels, from initialstep.dat")
