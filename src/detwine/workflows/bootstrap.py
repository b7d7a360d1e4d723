"""Errors by resampling, from a run to its files. It continues where it was stopped."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from detwine.core import keys
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import inherited_from
from detwine.core.studies import Bootstrap, Spread
from detwine.errors.finished_objective import HeldFit, check_studiable, prior_warnings
from detwine.errors.replicates import replicate_columns, spreads
from detwine.errors.resampling import OverEpochs, OverRanges, Replicate, refit
from detwine.io.bootstrap_files import write_bootstrap
from detwine.io.row_store import RowStore
from detwine.io.run_file import RunSource
from detwine.outcome.eclipse import DIMENSIONS
from detwine.solvers.machine import Machine
from detwine.workflows.finished import FinishedFit, finished_fit, run_and_folder
from detwine.workflows.given_result import takes_results
from detwine.workflows.kept_rows import kept_rows

_MOST_SAMPLES = 100_000
_FEW_UNITS = 10
_FEW_SAMPLES = 30
_NOTABLY_LARGER = 2.0


@takes_results
def bootstrap(
    run: RunSource,
    out: str | os.PathLike[str] | None = None,
    *,
    samples: int = 200,
    over: str = "epochs",
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
) -> Bootstrap:
    """Refit to data resampled over "epochs" or "ranges".

    `run` is the folder of a fit; or a run, whose fit in `out` is made if there is none. Replicates are kept there,
    so `samples` is a total and may be raised. `progress` gets the number done and the total.
    """
    run, out = run_and_folder(run, out)
    samples, seed = keys.integer(2, _MOST_SAMPLES)(samples, "samples"), keys.integer(0)(seed, "seed")
    over = keys.choice("epochs", "ranges")(over, "over")
    check_studiable(run, "A bootstrap", refits=True)
    with finished_fit(run, out, executor) as finished:
        held, record, machine = HeldFit.of(finished.fit), finished.record, _with_room_for_copies(finished, over)
        if not any(estimate.error for estimate in record["orbit"].values()):
            raise InputError("The fit has no element with an error to resample. Free some in [orbit] fixed.")
        scheme = OverEpochs(held, machine.plan) if over == "epochs" else OverRanges(held, machine.plan)
        store = RowStore(finished.folder, "bootstrap", finished.fingerprint, elements=" ".join(held.best.elements))
        tasks = [Replicate(scheme, seed, index) for index in range(samples)]
        rows = kept_rows(store, f"{over}-{seed}", machine, refit, tasks, progress)
        failed = int(np.isnan(rows).any(axis=1).sum())
        if samples - failed < 2:
            raise InputError(f"{failed} of {samples} replicates did not converge. The data barely constrain the orbit.")
        stars = held.data.timetable.stars if "a_sini_b" in record["derived"] else 1
        # Resampled spectra say nothing of the light curve's errors, which the true masses and radii have too.
        projected = {name: own for name, own in record["derived"].items() if name not in DIMENSIONS}
        columns = replicate_columns(rows, held.best.elements, projected, stars)
        orbit, derived = spreads(record["orbit"], columns), spreads(projected, columns)
        own = [*_warnings(orbit, over, scheme.units, failed, samples), *prior_warnings(finished.fit)]
        found = Bootstrap(
            over=over,
            seed=seed,
            units=scheme.units,
            samples=samples,
            failed=failed,
            orbit=orbit,
            derived=derived,
            replicates={name: columns[name] for name in orbit | derived},
            **inherited_from(record["warnings"], own),
        )
        write_bootstrap(found, finished.folder)
    return found


def _with_room_for_copies(finished: FinishedFit, over: str) -> Machine:
    """On the grid, a replicate's weights use the memory of the fit's residuals. Own pixels need extra memory."""
    job, machine = finished.job, finished.fit.machine
    extra = sum(
        size.data - 12 * size.cells if over == "ranges" else 8 * (size.samples + size.reach * size.cells)
        for size in job.memory.ranges
        if size.reach > 1
    )
    return finished.machine_beside(extra, "A bootstrap of spectra on their own pixels") if extra else machine


def _warnings(orbit: dict[str, Spread], over: str, units: int, failed: int, samples: int) -> Iterator[Notice]:
    if failed:
        message = f"{failed} of {samples} replicates did not converge and are left out, so the errors may be too small."
        yield Notice("failed-replicates", message)
    if units < _FEW_UNITS:
        kind = "epochs" if over == "epochs" else "blocks"
        yield Notice("few-units", f"With {units} {kind} to resample, the errors are themselves rough.")
    larger = [name for name, spread in orbit.items() if spread.error > _NOTABLY_LARGER * spread.formal_error]
    if samples - failed < _FEW_SAMPLES:
        yield Notice("few-replicates", f"{samples - failed} replicates give only rough errors. Raise --samples.")
    elif larger:
        message = f"The errors of {', '.join(larger)} are over twice the formal ones: the {over} disagree. Quote these."
        yield Notice("systematics", message)
