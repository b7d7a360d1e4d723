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


def run(arguments: argparse.Namespace) -> int:
    settings = common.chosen_run(arguments)
    if arguments.dry_run:
        common.print_memory(settings, fitting=False)
        return 0
    console = Console(arguments.quiet)
    with (
        console.attending(),
        second_core(settings),
        chosen_executor(arguments.workers, arguments.scheduler) as executor,
    ):
        common.load_fitting()
        result = detwine.separate(settings, arguments.out, executor=executor)
    print(f"{summary(result, brief=True)}\n\nWritten to {arguments.out}")
    return 0
