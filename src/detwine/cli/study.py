"""What the commands that study a finished fit share."""

import argparse
from pathlib import Path

from detwine.cli import common
from detwine.core.run import Run
from detwine.workflows import finished


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run", type=Path, metavar="RESULT|RUN.toml", help="the folder of a fit, or a run file with --out"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="with a run file: the folder of its fit, which is made if there is none"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    common.add_machine_arguments(parser)


def run_and_folder(arguments: argparse.Namespace) -> tuple[Run, Path]:
    run, folder = finished.run_and_folder(arguments.run, arguments.out)
    return common.with_flags(run, arguments), folder
