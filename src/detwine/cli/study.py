"""What the commands that study a finished fit share."""

import argparse
from pathlib import Path

import detwine
from detwine.cli import common
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.workflows.origin import run_of_fit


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
    source, out = arguments.run, arguments.out
    if not source.is_dir():
        run = common.with_flags(detwine.read_run(source), arguments)
        if out is None:
            raise InputError(f"Give the folder of a fit in place of {source}, or add --out DIR.")
        return run, out
    if out and out.resolve() != source.resolve():
        raise InputError(f"The files go into {source}, beside its fit. Leave out --out.")
    return common.with_flags(run_of_fit(source), arguments), source
