"""Where the solves of a run are done."""

import ctypes
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from detwine.solvers.base import SolverPlan

Outcome = TypeVar("Outcome")

_IN_FLIGHT = 32  # tasks handed to an executor at once; each carries its range's data
_ACCELERATE_SINGLE_THREADED = 1


@dataclass(frozen=True)
class Machine:
    plan: SolverPlan = field(default_factory=SolverPlan)
    executor: Executor | None = None
    # The plan for solves that run side by side on the executor, if they must share this process's memory.
    shared_plan: SolverPlan | None = None

    def map(self, work: Callable[[Any, SolverPlan], Outcome], tasks: Iterable[Any], count: int) -> Iterator[Outcome]:
        """work(task, plan) for each of `count` tasks, in order."""
        if self.executor is None or count == 1:
            yield from (work(task, self.plan) for task in tasks)
            return
        pending: deque[Future[Outcome]] = deque()
        try:
            for task in tasks:
                pending.append(self.executor.submit(_on_one_core, work, task, self.shared_plan or self.plan))
                if len(pending) >= _IN_FLIGHT:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


def _on_one_core(work: Callable[[Any, SolverPlan], Outcome], task: Any, plan: SolverPlan) -> Outcome:
    with single_threaded_blas():
        return work(task, plan)


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """BLAS threads slow banded work down and change its rounding, so detwine runs threads of its own.

    The limit is process-wide, and is lifted when the last thread leaves this context.
    """
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        with _single_threaded_accelerate():
            yield
    finally:
        with _lock:
            if limit := _limits.pop():
                limit.restore_original_limits()


@contextmanager
def _single_threaded_accelerate() -> Iterator[None]:
    """threadpoolctl cannot reach Apple's BLAS. From macOS 15 it has a switch, which holds for the calling thread."""
    library = _accelerate()
    if library is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(_ACCELERATE_SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)


@cache
def _accelerate() -> ctypes.CDLL | None:
    if sys.platform == "darwin":
        with suppress(OSError):
            library = ctypes.CDLL("/System/Library/Frameworks/Accelerate.framework/Accelerate")
            return library if hasattr(library, "BLASSetThreading") else None
    return None
