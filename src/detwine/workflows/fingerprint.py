"""What a checkpoint was made from, so that it is never continued with anything else."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.settings import DEFAULT_LIMB_DARKENING
from detwine.prepare.colours import read_light_table
from detwine.workflows.job import Job

# Keys that leave the objective and the starting point alone, or that act only through the epochs' numbers.
_FREE_TO_CHANGE = {
    "data": {"files", "epochs", "velocities", "columns", "wavelength_unit", "medium", "frame", "target", "site"},
    "fit": {"max_iterations", "tolerance", "method"},
    "simplex": {"reflection", "expansion", "contraction", "shrink", "reinitiate"},
    "solver": {"memory", "threads"},
}
_REMEDY = "Restore them, or use another folder, or `--fresh`, which moves the earlier fit aside."


class ChangedInputError(InputError):
    """The checkpoint is sound, but was made from other data or settings."""


def fingerprint(job: Job, method: str) -> dict[str, Any]:
    """Of the input as read, not as prepared, so that it holds on other machines and in later releases."""
    defaults, settings = Run().to_dict(defaults=True), {"[fit] method": method}
    # Without radii, `to_dict` leaves the section out.
    defaults["eclipse"] = {"limb_darkening": list(DEFAULT_LIMB_DARKENING), "spin_angle": [0, 0], "fit_spin_angle": []}
    for section, values in job.run.to_dict().items():
        for key, value in values.items():
            ignored = section == "output" or key in _FREE_TO_CHANGE.get(section, ())
            if not ignored and value != defaults[section].get(key):
                settings[f"[{section}] {key}"] = value
    timetable, epochs = job.timetable, job.series.epochs
    numbers = {
        "wavelengths": job.survey.wavelength_moments,
        "times": timetable.times,
        "barycentric corrections": timetable.v_bary,
        "light fractions": timetable.light,
        "velocities": np.empty(0) if timetable.velocities is None else timetable.velocities,
        "static velocities": np.empty(0) if timetable.static_velocity is None else timetable.static_velocity,
        "held velocities": timetable.held.astype(float),
        "published velocities": np.concatenate(
            [np.empty(0), *(np.column_stack([t.times, t.values, t.errors]).ravel() for t in timetable.published)]
        ),
        "exposures": timetable.exposures,
        "instruments": np.unique(timetable.instruments, return_inverse=True)[1].astype(float),
        "snr and resolution": np.array([[epoch.snr or 0.0, epoch.resolution or 0.0] for epoch in epochs]),
    }
    if table := read_light_table(job.run):
        numbers["fractions in the light table"] = np.vstack([table[0].wavelength, table[0].factors])
    found = {"settings": json.dumps(settings), "fluxes": job.survey.flux_digest, "epochs": numbers}
    return found | ({"screened": True} if job.is_screened else {})


def check_fingerprint(stored: dict[str, Any], current: dict[str, Any], path: Path) -> None:
    if stored["fluxes"] != current["fluxes"]:
        raise ChangedInputError(
            f"{path} was made from other data: the spectra differ, or are read differently now: this release "
            f"uses errors and flags that earlier ones missed (see `detwine inspect`). {_REMEDY}"
        )
    before, now = json.loads(stored["settings"]), json.loads(current["settings"])
    if changed := sorted(key for key in before | now if before.get(key) != now.get(key)):
        raise ChangedInputError(f"{path} was made with other settings: {', '.join(changed)}. {_REMEDY}")
    unknown = {"published velocities": np.empty(0)}  # format 1 did not store them
    for name, values in (unknown | stored["epochs"]).items():
        # Another astropy may move a computed correction by a few cm/s.
        tolerance = 1e-3 if name in ("barycentric corrections", "static velocities") else 1e-6
        other = current["epochs"][name]
        if values.shape != other.shape or not np.allclose(values, other, rtol=0, atol=tolerance, equal_nan=True):
            raise ChangedInputError(f"{path} was made from other data: the {name} differ. {_REMEDY}")
