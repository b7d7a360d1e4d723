import argparse
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

import detwine
from detwine.cli import common
from detwine.cli.status import progress_line
from detwine.core.result import Status
from detwine.report.summary import summary
from detwine.workflows.executors import chosen_executor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_run_arguments(parser)
    common.add_output_arguments(parser)
    parser.add_argument("--method", choices=("auto", "gauss-newton", "simplex"), help="in place of [fit] method")
    parser.add_argument("--max-iterations", type=int, metavar="N", help="in place of [fit] max_iterations")
    parser.add_argument("--quiet", action="store_true", help="show no progress")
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
    console = _Console(arguments.quiet)
    with console.attending(), chosen_executor(arguments.workers, arguments.scheduler) as executor:
        result = detwine.fit(
            settings,
            arguments.out,
            start=arguments.start,
            progress=console.show,
            stop=console.stop,
            executor=executor,
        )
    print(f"{summary(result)}\n\nWritten to {arguments.out}")
    interrupted = any(warning.code == "interrupted" for warning in result.warnings)
    return 128 + console.signal if interrupted else 0


class _Console:
    """Shows the progress, and turns Ctrl-C and SIGTERM into a request to save and stop."""

    def __init__(self, quiet: bool) -> None:
        self.stop, self.signal = threading.Event(), 0
        self._quiet, self._live = quiet, sys.stderr.isatty()
        self._has_start, self._shown = False, time.monotonic()

    def show(self, status: Status) -> None:
        self._has_start = status.stage != "search"
        if not self._quiet and time.monotonic() - self._shown > (0.1 if self._live else 5):
            self._shown = time.monotonic()
            line = progress_line(status)
            print(
                f"\r{line[:79]}\x1b[K" if self._live else line,
                end="" if self._live else "\n",
                file=sys.stderr,
                flush=True,
            )

    @contextmanager
    def attending(self) -> Iterator[None]:
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            if self._live and not self._quiet:
                print("\r\x1b[K", end="", file=sys.stderr)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        # Before the start there is no result to write, and a second signal means now.
        if self.stop.is_set() or not self._has_start:
            raise SystemExit(128 + number)
        self.signal = number
        self.stop.set()
