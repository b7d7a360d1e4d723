"""Watching an output folder, whoever writes to it."""

from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

import detwine
from detwine.core.result import Status
from detwine.gui.fit_view import LoadedResult
from detwine.gui.jobs import Jobs
from detwine.io.bootstrap_files import SUMMARY
from detwine.io.checkpoint import CHECKPOINT
from detwine.io.limit_files import LIMIT_RECORD
from detwine.io.results import RECORD
from detwine.io.scan_files import SCAN_TABLE

LOOKING = "Looking at the output folder"

_Stamps = dict[str, int]


class Follower(QObject):
    # The folder's Status, and its LoadedResult unless a fit is running; each may be None.
    news = Signal(object, object)
    failed = Signal(object)

    def __init__(self, jobs: Jobs) -> None:
        super().__init__()
        self._jobs = jobs
        self.folder: Path | None = None
        self._seen: _Stamps | None = None
        self._timer = QTimer(self, interval=500)
        self._timer.timeout.connect(self._look)

    def follow(self, folder: Path) -> None:
        self.pause()
        self.folder, self._seen = folder, None
        self._timer.start()
        self._look()

    def pause(self) -> None:
        self._timer.stop()
        self._jobs.forget(LOOKING)

    def _look(self) -> None:
        if not (folder := self.folder) or LOOKING in self._jobs.names:
            return
        stamps = _stamps(folder)
        if stamps != self._seen:
            self._seen = stamps
            self._jobs.start(LOOKING, lambda: _read(folder, stamps), self._report, self._report_failure)

    def _report(self, found: tuple[Status | None, LoadedResult | None]) -> None:
        if found[0] and found[0].state == "running":
            self._seen = None  # a fit that is killed changes no file
        self.news.emit(*found)

    def _report_failure(self, error: Exception) -> None:
        if self.folder and _stamps(self.folder) == self._seen:  # else the files were replaced meanwhile
            self.failed.emit(error)


def _stamps(folder: Path) -> _Stamps:
    stamps = {}
    for name in (CHECKPOINT, RECORD, SUMMARY, SCAN_TABLE, LIMIT_RECORD):
        try:
            stamps[name] = (folder / name).stat().st_mtime_ns
        except OSError:
            continue
    return stamps


def _read(folder: Path, stamps: _Stamps) -> tuple[Status | None, LoadedResult | None]:
    status = detwine.status(folder) if CHECKPOINT in stamps else None
    # A fit that went on from an earlier result, and is running or was killed, has left that behind.
    is_ahead = status and (
        status.state == "running" or (status.state == "stopped" and stamps.get(RECORD, 0) < stamps[CHECKPOINT])
    )
    return status, LoadedResult(folder) if RECORD in stamps and not is_ahead else None
