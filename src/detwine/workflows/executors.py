"""The executors that the command line offers."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from detwine.core import keys


@contextmanager
def chosen_executor(workers: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if workers is None:
        yield None
        return
    with ProcessPoolExecutor(keys.integer(1, 1024)(workers, "--workers"), multiprocessing.get_context("spawn")) as pool:
        yield pool
