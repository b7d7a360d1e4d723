import argparse

import detwine
from detwine.cli import common
from detwine.cli.console import Console
from detwine.report.summary import summary
from detwine.workflows.executors import chosen_executor
from detwine.workflows.second_core import second_core


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_run_arguments(parser)
    common.add_output_arguments(parser)
    parser.add_argument("--method", choices=("auto", "gauss-newton", "simplex"), help="in place of [fit] method")
    parser.add_argument("--max-iterations", type=int, metavar="N", help="in place of [fit] max_iterations")
    start = parser.add_mutually_exclusive_group()
    for flag, value, job in (
        ("--from-initial", "initial", "start again from the checkpoint's initial simplex"),
        ("--fresh", "fresh", "start afresh; the earlier fit is moved to a subfolder"),
    ):
        start.add_argument(flag, dest="start", action="store_const", const=value, default="continue", help=job)


def run(arguments: argparse.Namespace) -> int:
    settings = common.chosen_run(
        arguments, fit={"method": arguments.method, "max_iterations": arguments.max_iterations}
    )
    if arguments.dry_run:
        common.print_memory(settings, fitting=True)
        return 0
    console = Console(arguments.quiet)
    with (
        console.attending(),
        second_core(settings),
        chosen_executor(arguments.workers, arguments.scheduler) as executor,
    ):
        common.load_fitting()
        result = detwine.fit(
            settings,
            arguments.out,
            start=arguments.start,
            progress=console.show,
            stop=console.stop,
            executor=executor,
        )
    print(f"{summary(result, brief=True)}\n\nWritten to {arguments.out}")
    interrupted = any(warning.code == "interrupted" for warning in result.warnings)
    return 128 + console.signal if interrupted else 0
