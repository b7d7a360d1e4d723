"""Work on the epochs, shared between two cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Outcome = TypeVar("Outcome")


def in_halves(work: Callable[[range], Outcome], epochs: range, threads: int) -> tuple[Outcome, Outcome]:
    """One thread does the same two halves, so that sums come to the same bits."""
    first, second = epochs[: len(epochs) // 2], epochs[len(epochs) // 2 :]
    if threads == 1:
        return work(first), work(second)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(work, second)
        return work(first), other.result()
