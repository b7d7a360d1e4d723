"""Tables of velocities that were measured elsewhere."""

import os
from collections.abc import Iterator

import numpy as np

from detwine.core.arrays import STAR_NAMES
from detwine.core.epoch import PublishedVelocities
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.io.epoch_table import read_epoch_table
from detwine.prepare.times import check_time_origin

_FEWEST = 3  # of one star: its jitter and the zero point must leave something for the orbit


def read_published(run: Run, times: list[float | None]) -> Iterator[PublishedVelocities]:
    """`times` are those of the spectra."""
    stars, known = STAR_NAMES[: run.model.stars], np.array([time for time in times if time is not None])
    for name in run.data.velocities:
        path = run.folder / os.path.expanduser(name)
        columns = read_epoch_table(path, require_file=False)
        if "time" not in columns or None in columns["time"]:
            raise InputError(f"{path} needs a time in every row.")
        blank = [None] * len(columns["time"])
        values, errors = (
            np.array([columns.get(f"rv_{star}{ending}", blank) for star in stars], dtype=float).T
            for ending in ("", "_error")
        )
        counts = np.isfinite(values).sum(axis=0)
        if not counts.any() or ((counts > 0) & (counts < _FEWEST)).any():
            raise InputError(f"{path} needs {_FEWEST} or more velocities of each star that it has, in rv_a or rv_b.")
        if np.isfinite(errors).any() and (lacking := np.argwhere(np.isfinite(values) & np.isnan(errors))).size:
            row, star = lacking[0]
            raise InputError(f"{path}, row {row + 1}: rv_{stars[star]}_error is blank. Give all the errors, or none.")
        if known.size:
            check_time_origin(known, float(np.median(columns["time"])), None, f"The time in {path}")
        yield PublishedVelocities(path.name, np.array(columns["time"]), values, np.nan_to_num(errors))
