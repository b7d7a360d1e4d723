"""Starting the desktop app."""

import gc
import signal
import sys
from pathlib import Path

from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication

from detwine.gui.theme import apply_theme
from detwine.gui.window import Window


def run_app(run_file: Path | None, out: Path | None) -> int:
    app = QApplication(["detwine"])
    apply_theme(app)
    # Qt objects must not be collected on a worker thread. The timer also lets Python see signals.
    _collector = GarbageCollector()
    window = Window()
    sys.excepthook = lambda _kind, error, _trace: window.banner.show_error(error)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: window.close_without_asking())
    window.show()
    if run_file and not run_file.is_dir():
        window.banner.attempt(lambda: window.open_run(run_file, out))
    elif folder := run_file or out:
        window.banner.attempt(lambda: window.watch(folder))
    status = app.exec()
    dispose(window)
    return status


def dispose(window: Window) -> None:
    """Destroy the window before Python shuts down. Left to the interpreter's shutdown, PySide can crash on it."""
    window.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()
