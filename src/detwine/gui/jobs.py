"""Work on other threads, with its outcome delivered on the window's."""

import threading
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QObject, Qt, Signal


class Jobs(QObject):
    """Jobs go by name, and the outcome of one is dropped once another of that name has started."""

    changed = Signal()
    failed = Signal(object)
    _posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._latest: dict[str, threading.Thread] = {}
        self._alive: set[threading.Thread] = set()
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    @property
    def names(self) -> list[str]:
        return list(self._latest)

    @property
    def idle(self) -> bool:
        return not self._alive

    def start(
        self,
        name: str,
        work: Callable[[], Any],
        done: Callable[[Any], object],
        failed: Callable[[Exception], object] | None = None,
    ) -> None:
        def run() -> None:
            outcome: Any
            try:
                handler, outcome = done, work()
            except Exception as error:
                handler, outcome = failed or self.failed.emit, error
            self.post(lambda: finish(handler, outcome))

        def finish(handler: Callable[[Any], object], outcome: Any) -> None:
            self._alive.discard(thread)
            try:
                if self._latest.get(name) is thread:
                    del self._latest[name]
                    handler(outcome)
            finally:
                self.changed.emit()

        thread = self._latest[name] = threading.Thread(target=run, name=name)
        self._alive.add(thread)
        thread.start()
        self.changed.emit()

    def forget(self, name: str) -> None:
        self._latest.pop(name, None)

    def post(self, action: Callable[[], object]) -> None:
        """Call `action` on the window's thread."""
        self._posted.emit(action)

    def _call(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:
            self.failed.emit(error)
