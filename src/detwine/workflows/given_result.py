"""Studies of a `Result` that is held in memory: it is put into a folder that leads to its fit."""

import math
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from detwine.core.errors import InputError
from detwine.core.result import Result
from detwine.core.source import Source
from detwine.io.results import RECORD, read_record, write_result
from detwine.io.run_file import RunSource
from detwine.tools.checks import unused_folder
from detwine.workflows.disentangle import fit
from detwine.workflows.origin import run_of_fit

Options = ParamSpec("Options")
Found = TypeVar("Found")


def takes_results(
    study: Callable[Concatenate[RunSource, Options], Found],
) -> Callable[Concatenate[RunSource | Result, Options], Found]:
    """Lets a study, whose second argument is `out`, take a Result. Without `out` nothing is kept."""
    inner: Callable[..., Found] = study

    @wraps(study)
    def wrapped(run: RunSource | Result, out: Any = None, **options: Any) -> Found:
        if not isinstance(run, Result):
            return inner(run, out, **options)
        if (source := run.source) is None:
            raise InputError(
                "This result does not lead back to a fit: it is a separation, or an earlier release adjusted it. "
                "Give the result of `detwine.fit`, or match or adjust that again."
            )
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
            fitted = source.run or run_of_fit(source.folder or folder)
            if not _holds(folder, run):
                home = source.folder or unused_folder(folder).resolve() / "fit"
                unused_folder(folder)
                if source.folder is None:  # no checkpoint was kept, and a fit repeats exactly
                    fit(fitted.replace(output={"report": False}), home, executor=options.get("executor"))
                write_result(replace(run, source=Source(home)), folder)
            return inner(fitted, folder, **options)

    return wrapped  # type: ignore[return-value]


def _holds(folder: Path, result: Result) -> bool:
    """Whether `folder` holds this result. Every adjustment adds an assumption, so comparing those tells."""
    if not (folder / RECORD).is_file():
        return False
    record = read_record(folder)
    return math.isclose(record["chi2"], result.chi2) and record["assumptions"] == result.assumptions
