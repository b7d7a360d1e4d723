"""A finished fit taken up again, for studies of its minimum."""

import hashlib
import math
import os
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting.driver import Fit
from detwine.fitting.state import FitState
from detwine.io.checkpoint import CHECKPOINT, read_checkpoint
from detwine.io.results import RECORD, read_record
from detwine.io.run_file import RunSource, as_run
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine
from detwine.workflows.disentangle import fit
from detwine.workflows.fingerprint import check_fingerprint, fingerprint
from detwine.workflows.folder import claimed
from detwine.workflows.job import Job
from detwine.workflows.memory import MB
from detwine.workflows.origin import fit_folder, run_of_fit


@dataclass(frozen=True)
class FinishedFit:
    # The result's folder, which gets the study's files, and the folder of its fit.
    folder: Path
    home: Path
    job: Job
    fit: Fit
    # The fields of its Result that are not arrays, with the warnings that it has since got.
    record: dict[str, Any]

    @property
    def fingerprint(self) -> str:
        """The checkpoint has been checked against the data and settings, so its minimum identifies them."""
        state = self.fit.state
        assert state.best is not None
        numbers = np.array([state.best_value, *state.best.elements.values()], "<f8")
        return hashlib.sha256(self.job.survey.flux_digest.encode() + numbers.tobytes()).hexdigest()

    def machine_beside(self, extra: int, work: str) -> Machine:
        """The fit's machine, for work that needs `extra` bytes beside the Cholesky factor."""
        job, machine, least = self.job, self.fit.machine, self.job.memory.factor(False, 1)
        if (needed := job.memory.least(job.plan.method) + extra) > job.budget:
            raise InputError(f"{work} needs at least {needed / MB + 10:.0f} MB here. Raise [solver] memory.")

        def lessened(plan: SolverPlan) -> SolverPlan:
            return replace(plan, room=plan.room and max(plan.room - extra, least))

        return Machine(lessened(machine.plan), machine.executor, machine.shared_plan and lessened(machine.shared_plan))


def run_and_folder(source: RunSource, out: str | os.PathLike[str] | None) -> tuple[Run, Path]:
    """`source` is the folder of a fit, or a run whose fit belongs in `out`."""
    if isinstance(source, str | os.PathLike) and (folder := Path(source)).is_dir():
        if out and Path(out).resolve() != folder.resolve():
            raise InputError(f"The files go into {folder}, beside its fit. Leave out --out.")
        return run_of_fit(folder), folder
    run = as_run(source)
    if out is None:
        name = "the run" if isinstance(source, Run) else source
        raise InputError(f"Give the folder of a fit in place of {name}, or add --out DIR.")
    return run, Path(out)


@contextmanager
def finished_fit(run: Run, out: str | os.PathLike[str], executor: Executor | None) -> Iterator[FinishedFit]:
    """The fit in `out`, made or finished first if need be, with its data prepared and its folder locked."""
    folder = Path(out)
    home = fit_folder(folder)
    if fits_first := home == folder and not _is_finished(folder):
        fit(run, folder, executor=executor)
    with claimed(folder):
        if not _is_finished(home):
            raise InputError(f"The fit in {home} has not converged. Raise [fit] max_iterations.")
        record, own = read_record(home), read_record(folder)
        if not math.isclose(record["chi2"], own["chi2"], rel_tol=1e-6):
            raise InputError(f"The fit in {home} is no longer the one that this result was made from. Make it again.")
        record["warnings"] = own["warnings"]
        tree, job = read_checkpoint(home / CHECKPOINT), Job(run, fitting=True)
        state = FitState.from_tree(tree["fit"])
        job.take_up(tree)
        try:
            check_fingerprint(tree["fingerprint"], fingerprint(job, state.method), home / CHECKPOINT)
        except InputError as error:
            raise InputError(str(error).replace("`--fresh`", "`detwine fit --fresh`")) from None
        if fits_first and job.memory.least(job.plan.method) > job.budget:
            raise InputError(
                "The fit is finished, but the libraries that it loaded leave too little of [solver] memory. "
                "Run the command again: it goes on from the fit."
            )
        with job.prepared(executor) as (data, machine):
            yield FinishedFit(folder, home, job, Fit(run, data, machine, state), record)


def _is_finished(folder: Path) -> bool:
    if not ((folder / CHECKPOINT).is_file() and (folder / RECORD).is_file()):
        return False
    state, record = FitState.from_tree(read_checkpoint(folder / CHECKPOINT)["fit"]), read_record(folder)
    # A fit that was killed at its very end leaves the result of an earlier stop beside its checkpoint.
    partial = {"interrupted", "no-convergence"} & {notice.code for notice in record["warnings"]}
    return state.stage == "done" and record["iterations"] == state.iterations and not partial
