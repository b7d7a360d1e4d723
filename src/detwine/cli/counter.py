"""The progress of a command that counts through its work."""

import argparse
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser, folder: str) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help=folder)
    parser.add_argument("--quiet", action="store_true", help="show no progress")


@contextmanager
def counting(noun: str, quiet: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the number done and the total. Meanwhile SIGTERM unwinds as Ctrl-C does, saving work."""
    live, shown = sys.stderr.isatty() and not quiet, time.monotonic()

    def show(done: int, total: int) -> None:
        nonlocal shown
        if not quiet and time.monotonic() - shown > (0.1 if live else 5):
            shown = time.monotonic()
            print(f"{done:,} of {total:,} {noun}", end="\r" if live else "\n", file=sys.stderr, flush=True)

    may_handle = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number)) if may_handle else None
    try:
        yield show
    finally:
        if may_handle:
            signal.signal(signal.SIGTERM, before)
        if live:
            print("\r\x1b[K", end="", file=sys.stderr)
