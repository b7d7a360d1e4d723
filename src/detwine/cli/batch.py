import argparse
from itertools import count
from pathlib import Path

import detwine
from detwine.cli import common, counter
from detwine.core.errors import InputError
from detwine.io.batch_files import TABLE
from detwine.report.study_summaries import batch_summary
from detwine.workflows.executors import chosen_executor
from detwine.workflows.system import usable_cores

_MOST_BY_DEFAULT = 4  # they share the memory, and perhaps the machine with other people


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN.toml")
    counter.add_arguments(parser, "the folder that gets a subfolder for each system")
    parser.add_argument("--separate", action="store_true", help="only separate, without fitting")
    common.add_executor_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    workers, total, ended = arguments.workers, len(set(arguments.runs)), count(1)
    if workers is None and arguments.scheduler is None:
        workers = min(usable_cores(), total, _MOST_BY_DEFAULT)
    with (
        counter.counting("systems", arguments.quiet) as show,
        chosen_executor(workers, arguments.scheduler) as executor,
    ):
        entries = detwine.batch(
            arguments.runs,
            arguments.out,
            separate=arguments.separate,
            progress=lambda entry: show(next(ended), total),
            executor=executor,
        )
    print(f"{batch_summary(entries)}\n\nWritten to {arguments.out}")
    if failed := sum(entry.state == "failed" for entry in entries):
        raise InputError(f"{failed} of {len(entries)} systems failed; {arguments.out / TABLE} says why.")
    return 0
