"""A fit or separation in a process of its own.

There the memory budget means what it does on the command line, and the window never waits for the
interpreter's lock. This module must not import Qt, since that process imports it.
"""

import contextlib
import multiprocessing
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import detwine
from detwine.core.errors import InputError
from detwine.core.result import Status
from detwine.gui.failures import message_of

_SECONDS_BETWEEN_NEWS = 0.2


class Disentangling:
    """`start` is that of `detwine.fit`, or None to separate."""

    def __init__(self, run_file: Path, out: Path, start: str | None) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_work, args=(far_end, run_file, out, start))
        self._is_fit = start is not None
        self.stopping = False
        self._process.start()
        far_end.close()

    def follow(self, progress: Callable[[Status], object]) -> None:
        """Pass on the progress until everything is written, and raise what went wrong."""
        try:
            while isinstance(news := self._pipe.recv(), Status):
                progress(news)
        except (EOFError, ConnectionError):
            news = "The work ended unexpectedly, perhaps for lack of memory. A fit keeps its checkpoint."
            if self.stopping and not self._is_fit:
                news = "The separation was stopped."
        self._process.join()
        if news:
            raise InputError(news)

    def stop(self) -> None:
        self.stopping = True
        if not self._is_fit:
            self._process.kill()  # there is nothing to save, and files are replaced whole
            return
        with contextlib.suppress(OSError):  # it has just ended
            self._pipe.send(None)


def _thinned(send: Callable[[Status], None]) -> Callable[[Status], None]:
    """Evaluations can come far faster than they are worth drawing."""
    due, phase = 0.0, None

    def progress(status: Status) -> None:
        nonlocal due, phase
        earlier, phase = phase, (status.state, status.stage, status.iterations > 0)
        if phase != earlier or time.monotonic() >= due:
            send(status)
            due = time.monotonic() + _SECONDS_BETWEEN_NEWS

    return progress


def _work(pipe: Any, run_file: Path, out: Path, start: str | None) -> None:
    stop = threading.Event()

    def await_stop() -> None:
        with contextlib.suppress(EOFError, OSError):  # the window was killed
            pipe.recv()
        stop.set()

    def send(news: Status | str) -> None:
        with contextlib.suppress(OSError):
            pipe.send(news)

    threading.Thread(target=await_stop, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        if start is None:
            detwine.separate(run_file, out)
        else:
            detwine.fit(run_file, out, start=start, progress=_thinned(send), stop=stop)
        send("")
    except Exception as error:
        send(message_of(error))
