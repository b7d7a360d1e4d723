"""Work on the epochs or the components, shared between two cores."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Outcome = TypeVar("Outcome")


def in_halves(work: Callable[[range], Outcome], items: range, threads: int) -> tuple[Outcome, Outcome]:
    """One thread does the same two halves, so that sums come to the same bits."""
    first, second = items[: len(items) // 2], items[len(items) // 2 :]
    if threads == 1:
        return work(first), work(second)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(work, second)
        return work(first), other.result()
