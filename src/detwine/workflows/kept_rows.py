"""Tasks whose outcomes are saved as they come, so that a stopped study goes on where it was."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.io.row_store import RowStore
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine

_SAVE_SECONDS = 1.0


def kept_rows(
    store: RowStore,
    series: str,
    machine: Machine,
    work: Callable[[Any, SolverPlan], Array],
    tasks: Sequence[Any],
    progress: Callable[[int, int], None] | None,
) -> Array:
    """A row per task: those in the store, and new ones, which are added to it."""
    rows, saved = list(store.series.get(series, ())), time.monotonic()

    def save() -> None:
        if len(rows) > len(store.series.get(series, ())):
            store.save(series, np.array(rows))

    missing = tasks[len(rows) :]
    try:
        for row in machine.map(work, missing, len(missing)):
            rows.append(row)
            if time.monotonic() - saved > _SAVE_SECONDS:
                save()
                saved = time.monotonic()
            if progress:
                progress(len(rows), len(tasks))
    finally:
        save()
    return np.array(rows[: len(tasks)])
