"""Looking after a running fit: its checkpoints, its progress reports and its stopping."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Status
from detwine.fitting.state import FitState
from detwine.io.checkpoint import write_checkpoint
from detwine.workflows.folder import logging_to

_MOST_LOST = 0.9  # seconds of work between checkpoints, the next evaluation included


class Stopped(Exception):
    """The fit was asked to stop."""


def status_of(state: FitState, condition: str, times: Array, max_iterations: int) -> Status:
    return Status(
        state=condition,
        stage=state.stage,
        method=state.method,
        iterations=state.iterations,
        max_iterations=max_iterations,
        evaluations=state.evaluations,
        seconds=state.seconds,
        objective=state.best_value if np.isfinite(state.best_value) else None,
        orbit=dict(state.best.elements) if state.best else {},
        times=times,
        velocities=state.best.velocities if state.best else np.empty((len(times), 0)),
        history=state.history,
        preview=state.preview,
    )


@dataclass
class Watch:
    state: FitState
    path: Path | None
    fingerprint: dict[str, Any]
    binning: int
    max_iterations: int
    progress: Callable[[Status], None] | None
    stop: threading.Event | None
    saving_seconds: float = 0.0
    stopped: bool = False
    _ticked: float = field(default_factory=time.perf_counter)
    _is_failing: bool = False
    _saved: float = field(default_factory=time.perf_counter)

    def tick(self, urgent: bool) -> None:
        now = time.perf_counter()
        took, self._ticked = now - self._ticked, now
        self.state.seconds += took
        if urgent or now + took - self._saved > _MOST_LOST:
            self.save()
        self.report("running")
        # Until the search has found a starting point there is no result to return, and a search is short.
        if self.stop and self.stop.is_set() and self.state.start:
            raise Stopped
        self._ticked = time.perf_counter()

    def count_time(self) -> None:
        now = time.perf_counter()
        self.state.seconds, self._ticked = self.state.seconds + now - self._ticked, now

    def report(self, condition: str) -> None:
        if self.progress:
            self.progress(status_of(self.state, condition, self.fingerprint["epochs"]["times"], self.max_iterations))

    def save(self) -> None:
        if self.path is None:
            return
        began = time.perf_counter()
        tree = {
            "fingerprint": self.fingerprint,
            "binning": self.binning,
            "max_iterations": self.max_iterations,
            "fit": self.state.to_tree(),
        }
        try:
            write_checkpoint(self.path, tree)
        except OSError as error:
            self._report_failure(self.path, error)
        else:
            self._is_failing = False
        self._saved = self._ticked = time.perf_counter()
        self.saving_seconds += self._saved - began

    def _report_failure(self, path: Path, error: OSError) -> None:
        """The fit is still in memory and the last checkpoint whole, so it goes on, and the next save may work."""
        if not self._is_failing:
            message = f"{path} could not be saved ({error.strerror or error}). The fit goes on, and tries again."
            logging.getLogger("detwine").warning(message)
            with suppress(OSError), logging_to(path.parent) as log:
                log(message)
        self._is_failing = True
