"""The output folder: its lock, its log, and the earlier results that it keeps."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, count
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from detwine.core.errors import InputError
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.io.atomic import replacing
from detwine.io.checkpoint import CHECKPOINT
from detwine.io.origin import write_origin
from detwine.io.results import result_files, write_result
from detwine.workflows.lease import Lease
from detwine.workflows.origin import object_name
from detwine.workflows.second_core import begin_elsewhere

LOG = "run.log"
_LOCK, _LEASE = ".lock", ".lease"


@contextmanager
def claimed(out: str | os.PathLike[str] | None) -> Iterator[Path | None]:
    """The folder, for this job alone. The system drops the lock with its process, however that ends."""
    if out is None:
        yield None
        return
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the output.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK) if _can_lock(folder) else Lease(folder / _LEASE)
    # Some hosts of a cluster may have locks and others not.
    if (isinstance(lock, BaseFileLock) and Lease(folder / _LEASE).seems_held()) or not _acquired(lock):
        raise InputError(f"Another detwine is at work in {folder}. Wait for it, or choose another folder.")
    try:
        yield folder
    finally:
        lock.release()


def _can_lock(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with open(folder / _LOCK, "a+b") as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True


def _acquired(lock: BaseFileLock | Lease) -> bool:
    if isinstance(lock, Lease):
        return lock.acquire()
    with suppress(Timeout):
        lock.acquire(timeout=0.5)  # `status` holds it for an instant
        return True
    return False


def is_claimed(folder: Path) -> bool:
    if Lease(folder / _LEASE).seems_held():
        return True
    if not (folder / _LOCK).exists():
        return False
    try:
        if not _can_lock(folder):
            return False
        with FileLock(folder / _LOCK, timeout=0.05):
            return False
    except Timeout:
        return True
    except OSError:  # someone else's folder, where nothing can be told
        return False


def set_aside(folder: Path, keep_checkpoint: bool = False) -> Path | None:
    """Move what an earlier job left into a new subfolder, and return that."""
    patterns = (CHECKPOINT, "bootstrap.*", "scan.*", "limit.*", "draws.fits", "widths.ecsv")
    files = [*result_files(folder), *(path for pattern in patterns for path in folder.glob(pattern))]
    if not files:
        return None
    place = next(path for number in count(1) if not (path := folder / f"earlier-{number}").exists())
    place.mkdir()
    for path in [*files, *folder.glob(LOG)]:
        (shutil.copy2 if keep_checkpoint and path.name == CHECKPOINT else shutil.move)(path, place / path.name)
    return place


@contextmanager
def logging_to(folder: Path | None) -> Iterator[Callable[[str], None]]:
    if folder is None:
        yield lambda line: None
        return
    with open(folder / LOG, "ab", buffering=0) as file:

        def log(line: str) -> None:
            with suppress(OSError):  # a full disk is reported by the checkpoint, which matters more
                file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}\n".encode(errors="replace"))

        yield log


def write_outputs(result: Result, run: Run, folder: Path, hurried: bool = False) -> None:
    from detwine.report.summary import summary

    if name := object_name(run):
        result.diagnostics["object"] = name
    figures = None
    if run.output.report and not hurried:
        from detwine.report.write import drawn_figures

        size = 3 * sum(part.values.nbytes + 100 * part.wavelength.size for part in result.residuals) // 2
        figures = begin_elsewhere(partial(drawn_figures, result), size, result.settings["solver"]["memory"] or 0)
    write_result(result, folder)
    write_origin(run, folder)
    with logging_to(folder) as log:
        log(f"result:\n{summary(result)}")
    if run.output.fd3:
        from detwine.io.fd3_output import write_fd3

        write_fd3(result, folder)
    if figures:
        from detwine.report.write import write_report

        write_report(result, folder, figures=None)
        for name, image in chain.from_iterable(half.items() for half in figures()):
            with replacing(folder / name) as path:
                path.write_bytes(image)
