"""A command's helper process, which parses text and draws figures. Threads cannot: both hold the interpreter's lock.

Only the command line has one. This module loads no library, so that the helper starts while the command loads its own.
"""

import gc
import importlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from detwine.core.run import Run
from detwine.workflows import system
from detwine.workflows.worker import Worker

Outcome = TypeVar("Outcome")

_PLENTY = 2_000_000_000  # bytes. With a smaller default budget, an idle helper takes too much of it.
_HELPER = 130_000_000  # with its libraries
_WORTH_SHARING = 20_000_000  # bytes of text
_PARSING = 6  # bytes of memory for each byte of a file


class _Helper:
    def __init__(self) -> None:
        self._worker: Worker | None = None
        self._relay = ThreadPoolExecutor(1)
        self.stays = False

    def begin(self, call: Callable[[], Outcome], here: Callable[[], Outcome] | None = None) -> Callable[[], Outcome]:
        """Returns a function that waits for the outcome. If the helper fails in any way, that function makes the
        call in this process, using `here` if it is given."""
        answer: Future[tuple[Any, Exception | None]] | None = None
        with suppress(OSError):
            self._worker = self._worker or Worker()
            answer = self._relay.submit(self._worker.answer, call)

        def outcome() -> Outcome:
            if answer is None or answer.exception() or answer.result()[1]:
                return (here or call)()
            return answer.result()[0]

        return outcome

    def leave(self) -> None:
        if self._worker:
            self._worker.kill()
            self._relay.submit(self._worker.close).result()
            self._worker = None


_helper: ContextVar[_Helper | None] = ContextVar("helper", default=None)


@contextmanager
def second_core(run: Run) -> Iterator[None]:
    helper = _Helper() if min(run.solver.threads or 2, system.usable_cores()) > 1 else None
    if helper and run.output.report and not run.solver.memory and system.default_budget() > _PLENTY:
        helper.stays = True
        helper.begin(_load_matplotlib)
    token = _helper.set(helper)
    try:
        yield
    finally:
        _helper.reset(token)
        if helper:
            helper.leave()


def read_in_turns(budget: int, read: Callable[[Any], Outcome], sources: Sequence[Any]) -> Iterator[Outcome]:
    """read(source) for each, in order. The helper takes every other one of many long text files."""
    helper, sizes = _helper.get(), list(map(_text_size, sources))
    needed = system.resident_bytes() + _HELPER + 2 * _PARSING * max(sizes)
    if not helper or sum(sizes) < _WORTH_SHARING or needed > budget:
        yield from map(read, sources)
        return
    for index in range(0, len(sources), 2):
        other = helper.begin(partial(read, sources[index + 1])) if any(sizes[index + 1 : index + 2]) else None
        yield read(sources[index])
        yield from [other()] if other else map(read, sources[index + 1 : index + 2])
    if not helper.stays:
        helper.leave()


def _text_size(source: Any) -> int:
    from detwine.io.spectra.fits_file import is_fits

    with suppress(OSError, ValueError):  # reading it will tell what is wrong
        return source.stat().st_size if isinstance(source, Path) and source.is_file() and not is_fits(source) else 0
    return 0


def begin_elsewhere(work: Callable[[int], Outcome], size: int, budget: int) -> Callable[[], list[Outcome]]:
    """A function that returns work(0) and work(1), of `size` bytes each. The helper starts now if there is room."""
    helper, fitting = _helper.get(), (budget - system.resident_bytes()) // (_HELPER + size)
    if not helper or fitting < 1:
        return partial(_in_turn, work)
    # Elsewhere the system's libraries may not survive a fork.
    forks = fitting > 1 and sys.platform == "linux"
    return helper.begin(partial(_side_by_side if forks else _in_turn, work), partial(_in_turn, work))


def _in_turn(work: Callable[[int], Outcome]) -> list[Outcome]:
    return [work(0), work(1)]


def _side_by_side(work: Callable[[int], Outcome]) -> list[Outcome]:
    """The command only waits by now, so its core is free. A fork has the helper's libraries without loading them."""
    reading, writing = os.pipe()
    if not os.fork():
        try:
            os.close(reading)
            with open(writing, "wb") as pipe:
                pickle.dump(work(1), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        return [work(0), pickle.load(pipe)]


def _load_matplotlib() -> None:
    gc.disable()  # the helper ends with the command
    importlib.import_module("detwine.report.write")
    importlib.import_module("detwine.report.figures").warm_up()
