"""A fit, a separation or a study of a fit in a process of its own.

There the memory budget means what it does on the command line, and the window never waits for the
interpreter's lock. This module must not import Qt, since that process imports it.
"""

import contextlib
import multiprocessing
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import detwine
from detwine.core.errors import InputError
from detwine.core.result import Status
from detwine.core.run import Run
from detwine.gui.failures import message_of

_SECONDS_BETWEEN_NEWS = 0.2


@dataclass(frozen=True)
class Findings:
    """A study's text that is not stored in its folder."""

    text: str


class StartedAfresh:
    """The folder's fit was made from other data or settings, so it is moved aside."""


# A pair is how many of how many steps a study has done.
News = Status | tuple[int, int] | Findings | StartedAfresh


class Disentangling:
    """`job` names the function of detwine that is called with the run, the folder and the options."""

    def __init__(self, job: str, run: Run, out: Path, **options: Any) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_work, args=(far_end, job, run, out, options))
        self.job = job
        self.stopping = False
        self._process.start()
        far_end.close()

    def follow(self, progress: Callable[[Any], object]) -> None:
        """Pass on the progress until everything is written, and raise what went wrong."""
        try:
            while not isinstance(news := self._pipe.recv(), str):
                progress(news)
        except (EOFError, ConnectionError):
            news = "The work ended unexpectedly, perhaps for lack of memory. A fit keeps its checkpoint."
            if self.stopping and self.job == "separate":
                news = "The separation was stopped."
        self._process.join()
        if news:
            raise InputError(news)

    def stop(self) -> None:
        self.stopping = True
        if self.job == "separate":
            self._process.kill()  # there is nothing to save, and files are replaced whole
            return
        with contextlib.suppress(OSError):  # it has just ended
            self._pipe.send(None)


def _throttled(send: Callable[[News], None]) -> Callable[[News], None]:
    """Evaluations can come far faster than they are worth drawing."""
    due, phase = 0.0, None

    def progress(news: News) -> None:
        nonlocal due, phase
        earlier, phase = phase, (news.state, news.stage, news.iterations > 0) if isinstance(news, Status) else None
        if phase != earlier or time.monotonic() >= due:
            send(news)
            due = time.monotonic() + _SECONDS_BETWEEN_NEWS

    return progress


def _work(pipe: Any, job: str, run: Run, out: Path, options: dict[str, Any]) -> None:
    stop = threading.Event()

    def await_stop() -> None:
        with contextlib.suppress(EOFError, OSError):  # the window was killed
            pipe.recv()
        stop.set()

    def send(news: News | str) -> None:
        with contextlib.suppress(OSError):
            pipe.send(news)

    def count(done: int, total: int) -> None:
        progress((done, total))
        if stop.is_set():
            raise InputError(
                f"The {job} {'were' if job == 'draws' else 'was'} stopped."
                + " It goes on from here next time." * (job in ("bootstrap", "limit"))
            )

    def fit(start: str) -> None:
        from detwine.workflows.fingerprint import ChangedInputError

        try:
            detwine.fit(run, out, start=start, progress=progress, stop=stop)
        except ChangedInputError:
            if start != "continue":
                raise
            send(StartedAfresh())
            fit("fresh")

    progress = _throttled(send)
    threading.Thread(target=await_stop, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        if job == "separate":
            detwine.separate(run, out)
        elif job == "fit":
            fit(**options)
        elif job == "draws":
            from detwine.report.study_summaries import draws_summary

            component, intervals = options.pop("component", "a"), options.pop("intervals", ())
            found = detwine.draws(run, out, **options, progress=count)
            send(Findings(draws_summary(found, [found.equivalent_width(component, *ends) for ends in intervals])))
        else:
            from detwine.report.write import renew_report

            getattr(detwine, job)(run, out, **options, progress=count)
            renew_report(out)
        send("")
    except Exception as error:
        send(message_of(error))
