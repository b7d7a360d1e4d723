"""What version 2.0 of Spectangular adds to a project. Its settings are named after the window's widgets."""

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES
from detwine.core.errors import InputError
from detwine.io.new_run import NewRun
from detwine.io.projects.spectangular_file import SpsFile

# Settings that change Spectangular's result and have no counterpart, if they are neither 0 nor blank.
_LOST = {
    "comboBox_ratio": "the flux ratio's change with wavelength; its value at the reference wavelength is used",
    "checkBox_align": "the alignment of the continua; delete smoothing = 0 to have them corrected",
    "checkBox_tellrange": "the ranges of the static lines; they are separated everywhere",
    "checkBox_resstatic": "leaving the static lines' ranges out of the residuum",
    "lineEdit_fixA": "the fixed velocities of A; all are fitted",
    "lineEdit_fixB": "the fixed velocities of B; all are fitted",
}


def add_version_2(run: NewRun, project: SpsFile, count: int) -> None:
    _add_corrections(run, project, count)
    _add_weights(run, project, count)
    _add_mask(run, project)
    if project.flag("static lines") and (name := project.setting("lineEdit_tellw")):
        strengths = project.last_numbers(name, count)
        run.epochs["static"] = (strengths / (strengths.mean() or 1)).tolist()
    run.notes += [f"Not carried over: {what}." for key, what in _LOST.items() if project.is_on(key)]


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
