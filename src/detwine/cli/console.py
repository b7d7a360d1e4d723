"""The progress of `fit` and `separate`, and what Ctrl-C and SIGTERM do to them."""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType

from detwine.cli.status import counts_line
from detwine.core.result import Status
from detwine.core.screened_file import ScreenedFile, file_table
from detwine.workflows.activity import listening

GRACE = 5.0  # seconds after Ctrl-C in which a fit may write its best result
_UNWINDING = 2.0  # seconds more, for threads to end
_FIRST_LINE, _BETWEEN_LINES = 1.0, 5.0  # seconds, in a log
_MOST_FILES = 40


class Console:
    """A thread of its own keeps the time, since one step of a long fit can take minutes."""

    def __init__(self, quiet: bool) -> None:
        self.stop, self.signal = threading.Event(), 0
        self._quiet, self._live, self._began = quiet, sys.stderr.isatty(), time.monotonic()
        self._stage, self._counts, self._has_start = "starting", "", False
        self._due, self._shown = float("inf"), ""  # the next line of a log, and the stage in the last
        self._deadline, self._is_leaving = float("inf"), False

    def show(self, status: Status) -> None:
        self._has_start = status.stage != "search"
        if status.state == "running":
            self._stage, self._counts = status.stage, counts_line(status)

    def _hear(self, activity: str) -> None:
        self._stage, self._counts = activity, ""
        self._due = min(self._due, time.monotonic() + _FIRST_LINE)

    def _list(self, files: Sequence[ScreenedFile]) -> None:
        if not self._quiet:
            _write("\r\x1b[K" * self._live + "".join(f"{line}\n" for line in file_table(files, _MOST_FILES)))

    @contextmanager
    def attending(self) -> Iterator[None]:
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        ended = threading.Event()
        clock = threading.Thread(target=self._keep_time, args=[ended], daemon=True)
        clock.start()
        try:
            with listening(self._hear, self._list):
                yield
        except Exception:
            if self._is_leaving:  # a library that is interrupted while it loads raises errors of its own
                raise SystemExit(128 + self.signal) from None
            raise
        finally:
            ended.set()
            clock.join()
            for number, handler in before.items():
                signal.signal(number, handler)
            if self._live and not self._quiet:
                _write("\r\x1b[K")

    def _keep_time(self, ended: threading.Event) -> None:
        while not ended.wait(0.1):
            now = time.monotonic()
            if now > self._deadline and self._is_leaving:
                os._exit(128 + self.signal)  # every file is replaced whole, so this is as safe as a kill
            if now > self._deadline:
                _thread.interrupt_main()
                self._deadline = now + _UNWINDING
            line = f"{self._stage}: {self._counts}{', ' * bool(self._counts)}{now - self._began:.1f} s"
            if self._quiet:
                continue
            if self._live:
                _write(f"\r{line[:79]}\x1b[K")
            elif now > self._due or (self._shown and self._shown != self._stage):
                self._due, self._shown = now + _BETWEEN_LINES, self._stage
                _write(f"{line}\n")

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self.signal, start = self.signal or number, "\r\x1b[K" * self._live
        # Before the start there is no result to write, and a second signal stops at once.
        if self.stop.is_set() or not self._has_start:
            self._is_leaving, self._deadline = True, time.monotonic() + _UNWINDING
            _write(f"{start}Stopped.{' The same command goes on from the checkpoint.' * self._has_start}\n")
            raise SystemExit(128 + self.signal)
        self.stop.set()
        if number == signal.SIGINT:  # after SIGTERM, the batch system sets the deadline
            self._deadline = time.monotonic() + GRACE
        _write(f"{start}Stopping: the fit is being saved. A second Ctrl-C ends it at once.\n")


def _write(text: str) -> None:
    # A signal can arrive in the middle of another write, and a closed terminal must not end the fit.
    with suppress(OSError, RuntimeError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()
