"""Tables of velocities that were measured elsewhere."""

import os

import numpy as np

from detwine.core.arrays import STAR_NAMES
from detwine.core.epoch import PublishedVelocities
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.io.velocity_table import read_velocities
from detwine.prepare.times import check_time_origin

_FEWEST = 3  # of one star: its jitter and the zero point must leave something for the orbit


def read_published(run: Run, times: list[float | None], assumptions: list[str]) -> tuple[PublishedVelocities, ...]:
    """One for each instrument. `times` are those of the spectra."""
    if not run.data.velocities:
        return ()
    found = read_velocities([run.folder / os.path.expanduser(name) for name in run.data.velocities], has_spectra=True)
    stars, known = run.model.stars, np.array([time for time in times if time is not None])
    assumptions += found.assumptions
    for index, name in enumerate(found.tables):
        rows = found.table == index
        counts = found.seen[rows].sum(axis=0)
        if not counts[:stars].any() or ((counts > 0) & (counts < _FEWEST))[:stars].any():
            raise InputError(f"{name} needs {_FEWEST} or more velocities of each star that it has, in rv_a or rv_b.")
        for star in stars + np.flatnonzero(counts[stars:]):
            assumptions.append(f"rv_{STAR_NAMES[star]} in {name} is not used, since [model] stars is {stars}.")
        if known.size:
            check_time_origin(known, float(np.nanmedian(found.times[rows])), None, f"The time in {name}")
    published = []
    for index, name in enumerate(found.names):
        rows = (found.instrument == index) & np.isfinite(found.times)
        values, errors = found.values[rows, :stars], np.nan_to_num(found.errors[rows, :stars])
        counts = np.isfinite(values).sum(axis=0)
        if not errors.any() and ((counts > 0) & (counts < _FEWEST)).any():
            raise InputError(f"{name} needs errors, or {_FEWEST} or more velocities of each star that it has.")
        if counts.any():
            published.append(PublishedVelocities(name, found.times[rows], values, errors))
    return tuple(published)
