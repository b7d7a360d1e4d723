import argparse

import detwine
from detwine.cli import common, counter
from detwine.report.study_summaries import bootstrap_summary
from detwine.workflows.executors import chosen_executor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_run_arguments(parser)
    counter.add_arguments(parser, "the folder of the fit, which is made if there is none")
    parser.add_argument("--samples", type=int, default=200, metavar="N", help="replicates in all (default: 200)")
    parser.add_argument("--over", choices=("epochs", "ranges"), default="epochs", help="what to resample")
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    settings = common.chosen_run(arguments)
    options = {name: getattr(arguments, name) for name in ("samples", "over", "seed")}
    with (
        counter.counting("replicates", arguments.quiet) as show,
        chosen_executor(arguments.workers, arguments.scheduler) as executor,
    ):
        found = detwine.bootstrap(settings, arguments.out, **options, progress=show, executor=executor)
    print(f"{bootstrap_summary(found)}\n\nWritten to {arguments.out}")
    return 0
