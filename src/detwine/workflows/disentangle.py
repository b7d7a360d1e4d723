"""Separating and fitting: from a run to its result and output folder."""

import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path
from typing import Any

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.core.heap import release_freed_memory
from detwine.core.result import Result, Status
from detwine.core.screened_file import file_table
from detwine.core.source import Source
from detwine.core.version import VERSION
from detwine.fitting.driver import Fit
from detwine.fitting.method import choose_method, iteration_limit
from detwine.fitting.start import Start, given_start, no_motion_error
from detwine.fitting.state import FitState
from detwine.io.checkpoint import CHECKPOINT, read_checkpoint
from detwine.io.run_file import RunSource
from detwine.optimisers.tracker import IterationLimit
from detwine.outcome.conclusion import conclude
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine
from detwine.workflows import system
from detwine.workflows.activity import announce, announce_files
from detwine.workflows.fingerprint import check_fingerprint, fingerprint
from detwine.workflows.folder import claimed, logging_to, set_aside, write_outputs
from detwine.workflows.job import Job
from detwine.workflows.memory import MB, METHODS, rounded_up
from detwine.workflows.watch import Stopped, Watch


def separate(run: RunSource, out: str | os.PathLike[str] | None = None, *, executor: Executor | None = None) -> Result:
    """The spectra at the epoch table's velocities, or else on the run's orbit. `out` receives the files."""
    job = Job(run, fitting=False)
    start = given_start(job.run, job.timetable, prefer_orbit=False)
    if start is None:
        raise no_motion_error(job.run)
    job.check_budget()
    with claimed(out) as folder:
        result = _separate_on_grid(job, start, executor)
        while job.refine_grid(result, start.point.velocities):
            del result
            result = _separate_on_grid(job, start, executor)
        _finish(result, job, folder and set_aside(folder), folder)
    return result


def _separate_on_grid(job: Job, start: Start, executor: Executor | None) -> Result:
    with job.prepared(executor) as (data, machine):
        announce("separating")
        began = time.perf_counter()
        separation = Fit(job.run, data, machine, FitState(method="none"))
        separation.begin(start)
        separation.advance()
        result = conclude(separation)
    result.seconds = time.perf_counter() - began
    return result


def fit(
    run: RunSource,
    out: str | os.PathLike[str] | None = None,
    *,
    start: str = "continue",
    progress: Callable[[Status], None] | None = None,
    stop: threading.Event | None = None,
    executor: Executor | None = None,
) -> Result:
    """Optimise what the run varies, then separate. `out` receives the files and the checkpoint.

    `start` is "continue" from the checkpoint if there is one, "initial" for its starting point and initial
    simplex, or "fresh"; the last two move an earlier result into a subfolder. `progress` is called after each
    evaluation. Once `stop` is set the fit saves itself and returns its best result so far.
    """
    start = keys.choice("continue", "initial", "fresh")(start, "start")
    job = Job(run, fitting=True)
    method = choose_method(job.run)
    if out is None or start == "fresh" or not Path(out, CHECKPOINT).exists():
        job.check_budget()  # before a folder is made
    with claimed(out) as folder:
        state = _stored_state(job, folder, start, method)
        made_from = fingerprint(job, method)
        announce_files(job.files)
        continues = start == "continue" and state is not None
        limit = iteration_limit(job.run, len(job.timetable.files))
        state, earlier = state or FitState(method=method), None
        while True:
            with job.prepared(executor) as (data, machine):
                if folder and not continues:
                    earlier, continues = set_aside(folder, keep_checkpoint=start == "initial"), True
                watch = Watch(state, folder and folder / CHECKPOINT, made_from, job.binning, limit, progress, stop)
                result = _fit_on_grid(job, data, machine, watch, folder)
            del data  # frees memory for the report
            if state.stage != "done" or not (state.best and job.refine_grid(result, state.best.velocities)):
                break
            del result
            with logging_to(folder) as log:
                log("Other light, or a faint, slow or sharp-lined star, needs smaller pixels. The fit begins again.")
            state = FitState(method=method, seconds=state.seconds)
        result.source = Source(folder and folder.resolve(), job.run)
        _finish(result, job, earlier, folder, watch.stopped)
        watch.report("finished" if state.stage == "done" else "stopped")
    return result


def _fit_on_grid(job: Job, data: Observations, machine: Machine, watch: Watch, folder: Path | None) -> Result:
    state = watch.state
    with logging_to(folder) as log:
        log(f"detwine {VERSION}, {state.method}, from iteration {state.iterations}")
        log("\n".join(["files:", *file_table(job.files)]))
        log("\n".join(["assumed:", *data.assumptions]))
        optimisation = Fit(job.run, data, machine, state, watch.tick, log)
        _advance(optimisation, watch)
        announce("spectra and errors")
        began = time.perf_counter()
        result = conclude(optimisation, hurried=watch.stopped)
    result.seconds = state.seconds + time.perf_counter() - began
    result.diagnostics["checkpoint_seconds"] = watch.saving_seconds
    return result


def estimate_memory(run: RunSource, *, fitting: bool = False) -> dict[str, Any]:
    """Bytes, without solving: the `budget`, and by solver the predicted `peak` under it and the `least` that does."""
    job = Job(run, fitting)
    solvers = {
        method: {
            "peak": job.memory.predicted(method, job.plan.threads, job.budget),
            "least": rounded_up(job.memory.least(method)) * MB,
        }
        for method in METHODS
    }
    return {"budget": job.budget, "solver": job.plan.method, "solvers": solvers}


def _stored_state(job: Job, folder: Path | None, start: str, method: str) -> FitState | None:
    """The checkpoint's state, if it is to be used. The job is set to the checkpoint's grid and files."""
    if folder is None or start == "fresh" or not (folder / CHECKPOINT).exists():
        if start == "initial":
            raise InputError(f"There is no {CHECKPOINT} in the output folder, so no initial simplex to start from.")
        return None
    tree = read_checkpoint(folder / CHECKPOINT)
    job.take_up(tree)
    check_fingerprint(tree["fingerprint"], fingerprint(job, method), folder / CHECKPOINT)
    state = FitState.from_tree(tree["fit"])
    return state.from_the_start() if start == "initial" else state


def _advance(optimisation: Fit, watch: Watch) -> None:
    try:
        optimisation.advance()
    except IterationLimit:
        pass
    except Stopped:
        watch.stopped = True
    watch.count_time()
    watch.save()


def _finish(result: Result, job: Job, earlier: Path | None, folder: Path | None, hurried: bool = False) -> None:
    result.settings["solver"]["memory"] = job.budget
    result.diagnostics["files"] = [asdict(file) for file in job.files]
    if result.solver == "cholesky" and any("iterations" in part["solver"] for part in result.diagnostics["ranges"]):
        result.solver, result.settings["solver"]["method"] = "lsqr", "auto"
    result.peak_memory = system.peak_bytes()
    if earlier:
        result.assumptions.append(f"What the folder held before was moved to {earlier.name}.")
    if folder:
        announce("writing")
        release_freed_memory()
        write_outputs(result, job.run, folder, hurried)
