"""What version 2.0 of Spectangular adds to a project. Its settings are named after the window's widgets."""

import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.io.light_table import write_light_fractions
from detwine.io.new_run import NewRun
from detwine.io.projects.spectangular_file import SpsFile

# Settings that change Spectangular's result and have no counterpart, if they are neither 0 nor blank.
_LOST = {
    "checkBox_align": "the alignment of the continua; delete smoothing = 0 to have them corrected",
    "checkBox_tellrange": "the ranges of the static lines; they are separated everywhere",
    "checkBox_resstatic": "leaving the static lines' ranges out of the residuum",
}
_PLANCK = "1"  # of comboBox_ratio; 2 is a table
_LIGHT_TABLE, _LIGHT_ROWS = "light.csv", 200


def add_version_2(run: NewRun, project: SpsFile, indices: range, stars: int, first: Callable[[], Spectrum]) -> None:
    """`first` reads the first spectrum."""
    count = len(indices)
    if not project.flag("orbit mode"):
        _add_held_velocities(run, project, indices, stars)
    if project.is_on("comboBox_ratio") and stars == 1:
        run.notes.append("Not carried over: the flux ratio's change with wavelength, since there is one star.")
    elif project.is_on("comboBox_ratio"):
        _add_colours(run, project, first().wavelength)
    _add_corrections(run, project, count)
    _add_weights(run, project, count)
    _add_mask(run, project)
    if project.flag("static lines") and (name := project.setting("lineEdit_tellw")):
        strengths = project.last_numbers(name, count)
        run.epochs["static"] = (strengths / (strengths.mean() or 1)).tolist()
    run.notes += [f"Not carried over: {what}." for key, what in _LOST.items() if project.is_on(key)]


def _add_held_velocities(run: NewRun, project: SpsFile, indices: range, stars: int) -> None:
    """The lists are like "0, 3, 7-9", in the numbers of the files."""
    held = [""] * len(indices)
    for star in STAR_NAMES[:stars]:
        key = f"lineEdit_fix{star.upper()}"
        for part in filter(str.strip, project.setting(key).split(",")):
            ends = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
            numbers = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
            if not numbers or numbers[0] not in indices or numbers[-1] not in indices:
                raise InputError(
                    f"{project.path}: '{part.strip()[:40]}' in {key} is not among the spectra, which are "
                    f"{indices[0]} to {indices[-1]}. Correct the fixed velocities."
                )
            for row in map(indices.index, numbers):
                held[row] += star * (star not in held[row])
    if any(held):
        run.epochs["hold"] = [letters or None for letters in held]


def _add_colours(run: NewRun, project: SpsFile, wavelength: Array) -> None:
    """The flux ratio holds at a reference wavelength, and changes as two black bodies do, or as a table does."""
    low, high = float(wavelength.min()), float(wavelength.max())
    reference = max(project.setting_number("doubleSpinBox_lref"), 0) or round(math.sqrt(low * high), 4)
    run.set("model", "light_wavelength", reference, "Angstrom; where the light fractions hold")
    if project.setting("comboBox_ratio") == _PLANCK:
        run.set("model", "temperatures", [project.setting_number(f"doubleSpinBox_T{star}") for star in "AB"], "K")
        return
    name = project.setting("lineEdit_ratio") or "fluxratio.dat"
    table = project.table(name, None, 2)
    if len(table) < 2 or (table <= 0).any() or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"{project.require(name)} needs two or more rising wavelengths, each with a ratio above 0.")
    # Spectangular interpolates the ratio and holds it beyond the table's ends. We interpolate the fractions.
    grid = np.union1d(np.linspace(0.99 * low, 1.01 * high, _LIGHT_ROWS).round(4), [*table[:, 0].round(4), reference])
    ratios = _usual_ratio(run, project) * np.interp(grid, *table.T) / np.interp(reference, *table.T)
    light = np.array([ratios, np.ones(grid.size)]) / (1 + ratios)
    run.files[_LIGHT_TABLE] = partial(write_light_fractions, wavelength=grid, light=light)
    run.set("model", "light_table", _LIGHT_TABLE, f"from {name}")


def _usual_ratio(run: NewRun, project: SpsFile) -> float:
    if "light_b" not in run.epochs:
        return project.number("flux ratio")
    a, b = (float(np.median(run.epochs[f"light_{star}"])) for star in "ab")
    return a / b if min(a, b) > 0 else 1.0


def has_corrections(project: SpsFile) -> bool:
    """Whether barycentric corrections enter the model: for corrected spectra they only move the static lines."""
    is_needed = project.flag("static lines") or not project.is_on("comboBox_bcframe")
    return is_needed and bool(project.setting("lineEdit_bc"))


def _add_corrections(run: NewRun, project: SpsFile, count: int) -> None:
    if not has_corrections(project):
        return
    corrections = project.last_numbers(project.setting("lineEdit_bc"), count)
    run.epochs["v_bary"] = corrections.tolist()
    if project.is_on("comboBox_bcframe"):
        run.set("data", "frame", "barycentric", "v_bary is the correction that the spectra hold")
        return
    run.set("data", "frame", "observer", "v_bary is still to apply")
    if columns := [f"rv_{star}" for star in STAR_NAMES if f"rv_{star}" in run.epochs]:
        run.notes.append("Changed: the velocities were the observatory's, and are barycentric here.")
    for name in columns:
        observed = np.array(run.epochs[name])
        run.epochs[name] = (observed + corrections + observed * corrections / SPEED_OF_LIGHT).round(9).tolist()


def _add_weights(run: NewRun, project: SpsFile, count: int) -> None:
    name = project.setting("lineEdit_29") or "snr.dat"
    if project.is_on("checkBox_41") and name.lower() != "auto":
        run.epochs["snr"] = project.last_numbers(name, count).tolist()


def _add_mask(run: NewRun, project: SpsFile) -> None:
    if not project.is_on("checkBox_mask"):
        return
    name = project.setting("lineEdit_mask") or "telluric_mask.dat"
    if name == "telluric_mask.dat" and not project.find(name):
        run.notes.append("Not carried over: Spectangular's default list of excluded ranges, which is not there.")
        return
    rows = project.rows(name)
    if any(len(row) < 2 for row in rows):
        raise InputError(f"{project.require(name)} must have two wavelengths on each line.")
    run.set("data", "mask", [sorted(row[:2]) for row in rows], f"Angstrom, from {name}")
