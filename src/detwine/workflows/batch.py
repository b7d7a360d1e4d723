"""Many systems, each in its own subfolder, none able to stop the others."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor, Future, as_completed
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.core.studies import BatchEntry
from detwine.fitting.method import choose_method
from detwine.io.batch_files import read_ledger, write_batch_table, write_ledger
from detwine.io.checkpoint import CHECKPOINT, read_checkpoint
from detwine.io.paths import split_exposure
from detwine.io.results import RECORD, VELOCITIES, read_record
from detwine.io.run_file import RunSource, as_run
from detwine.prepare.sources import find_sources
from detwine.workflows import disentangle
from detwine.workflows.batch_names import named_systems, origin_of
from detwine.workflows.fingerprint import check_fingerprint, fingerprint
from detwine.workflows.folder import claimed
from detwine.workflows.job import Job

_SAVE_SECONDS = 1.0
_MANY = 100  # systems. A longer table is not rewritten after each; a killed batch resumes from their checkpoints.

# The fields of a system's entry, and the ledger's digest of its inputs and result.
Outcome = tuple[dict[str, Any], str]


def batch(
    runs: Iterable[str | os.PathLike[str]] | Mapping[str, RunSource],
    out: str | os.PathLike[str],
    *,
    separate: bool = False,
    progress: Callable[[BatchEntry], None] | None = None,
    executor: Executor | None = None,
) -> list[BatchEntry]:
    """Fit, or only `separate`, each of some run files, or of a dict of names and runs, in a subfolder of `out`.

    A system that fails is recorded as such. Called again, it skips what is finished and unchanged and continues
    the rest. `progress` gets each entry as it ends. Without an executor, the systems are done here, one by one.
    """
    separate = keys.flag(separate, "separate")
    given = runs if isinstance(runs, Mapping) else [runs] if isinstance(runs, str | os.PathLike | Run) else list(runs)
    if not given:
        raise InputError("The batch has no runs. Give at least one run file.")
    folder = Path(out).absolute()
    with claimed(folder):
        ledger = read_ledger(folder)
        systems = named_systems(given, folder, ledger)
        entries = {name: BatchEntry(name=name, run=origin_of(source, folder)) for name, source in systems.items()}
        for name, entry in entries.items():
            ledger[name] = {"finished": "", **ledger.get(name, {}), "run": entry.run}

        def save() -> float:
            write_ledger(folder, ledger)
            write_batch_table(folder, list(entries.values()))
            return time.monotonic()

        saved = save()
        places = {name: (folder / name, separate, ledger[name]["finished"]) for name in systems}
        try:
            with closing(_outcomes(systems, places, executor)) as outcomes:
                for name, (fields, finished) in outcomes:
                    entries[name] = replace(entries[name], **fields)
                    ledger[name]["finished"] = finished or ledger[name]["finished"]
                    is_cheap = len(entries) < _MANY and not entries[name].skipped
                    if is_cheap or time.monotonic() - saved > _SAVE_SECONDS * max(len(entries) / _MANY, 1):
                        saved = save()
                    if progress:
                        progress(entries[name])
        finally:
            save()
    return list(entries.values())


def _outcomes(
    systems: Mapping[str, RunSource], places: Mapping[str, tuple[Path, bool, str]], executor: Executor | None
) -> Generator[tuple[str, Outcome], None, None]:
    names: dict[Future[Outcome], str] = {}
    try:
        for name, source in systems.items():
            try:
                run = as_run(source)
                if executor is not None:
                    names[executor.submit(_work, run, *places[name])] = name
                    continue
                outcome = _work(run, *places[name])
            except Exception as error:
                outcome = _failure(error)
            yield name, outcome
        for future in as_completed(names):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _failure(error)
            yield names[future], outcome
    finally:
        for future in names:
            future.cancel()


def _failure(error: Exception) -> Outcome:
    message = str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
    return {"state": "failed", "message": message}, ""


def _work(run: Run, folder: Path, separate: bool, finished: str) -> Outcome:
    inputs = _digest_of_inputs(run, separate)

    def with_result() -> str:
        return hashlib.sha256(inputs + (folder / RECORD).read_bytes()).hexdigest()

    skipped = (folder / RECORD).is_file() and with_result() == finished
    if not skipped and separate:
        disentangle.separate(run, folder)
    elif not skipped:
        disentangle.fit(run, folder, start="continue" if _can_continue(run, folder) else "fresh")
    record = read_record(folder)
    freedom = record["degrees_of_freedom"]
    return {
        "state": "done" if record["converged"] else "unconverged",
        "skipped": skipped,
        "orbit": record["orbit"],
        "reduced_chi2": record["chi2"] / freedom if freedom > 0 else np.nan,
        "warnings": record["warnings"],
    }, with_result()


def _can_continue(run: Run, folder: Path) -> bool:
    if not (folder / CHECKPOINT).is_file():
        return False
    tree, job = read_checkpoint(folder / CHECKPOINT), Job(run, fitting=True)
    job.take_up(tree)
    stored, current = tree["fingerprint"], fingerprint(job, choose_method(run))
    try:
        check_fingerprint(stored, current, folder / CHECKPOINT)
    except InputError:
        return False
    return True


def _digest_of_inputs(run: Run, separate: bool) -> bytes:
    """Of the files' bytes, which is far quicker than reading them as spectra."""
    sources, columns = find_sources(run)
    settings = run.replace(solver={"memory": None, "threads": None}).to_dict()
    digest = hashlib.sha256(json.dumps([separate, settings, columns], sort_keys=True, default=str).encode())
    for source in sources:
        if isinstance(source, Path):
            path, exposure = split_exposure(source)
            digest.update(b"" if exposure is None else b"#%d" % exposure)
            with open(path, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        else:
            for values in (source.wavelength, source.flux, source.error, source.time, source.order_sizes):
                digest.update(np.asarray(values, "<f8").tobytes())
    for name in filter(None, (*run.data.velocities, run.model.light_table)):
        path = run.folder / os.path.expanduser(name)
        with suppress(OSError):  # reading it for the fit will say what is wrong
            digest.update(hashlib.sha256((path / VELOCITIES if path.is_dir() else path).read_bytes()).digest())
    return digest.digest()
