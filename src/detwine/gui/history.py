"""The edits of a run, to be undone and redone. They outlast a save."""

from collections.abc import Callable
from typing import NamedTuple


class Edit(NamedTuple):
    what: str
    undo: Callable[[], None]
    redo: Callable[[], None]


class History:
    def __init__(self) -> None:
        self.done: list[Edit] = []
        self.undone: list[Edit] = []

    def clear(self) -> None:
        self.done, self.undone = [], []

    def add(self, what: str, undo: Callable[[], None], redo: Callable[[], None]) -> None:
        self.done.append(Edit(what, undo, redo))
        self.undone = []

    def undo(self) -> None:
        self.undone.append(self.done.pop())
        self.undone[-1].undo()

    def redo(self) -> None:
        self.done.append(self.undone.pop())
        self.done[-1].redo()
