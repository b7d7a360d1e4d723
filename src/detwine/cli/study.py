"""What the commands that study a finished fit share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from detwine.cli import common, counter
from detwine.workflows.executors import chosen_executor
from detwine.workflows.finished import run_and_folder

Found = TypeVar("Found")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run",
        type=Path,
        metavar="RESULT|RUN.toml",
        help="the folder of a fit, match or adjust; or a run file with --out",
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="with a run file: the folder of its fit, which is made if there is none"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    common.add_machine_arguments(parser)


def add_draw_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--samples", type=int, default=200, metavar="N", help="how many draws (default: 200)")
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")
    parser.add_argument("--json", action="store_true", help="print the widths as JSON")


def carried_out(
    study: Callable[..., Found], arguments: argparse.Namespace, steps: str, **options: Any
) -> tuple[Found, Path]:
    """What the study finds, and its folder. `steps` is what its progress counts."""
    run, folder = run_and_folder(arguments.run, arguments.out)
    with (
        counter.counting(steps, arguments.quiet) as show,
        chosen_executor(arguments.workers, arguments.scheduler) as executor,
    ):
        return study(common.with_flags(run, arguments), folder, **options, progress=show, executor=executor), folder
