"""The main window: its layout, its commands, and opening and closing."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt, QTimer, QUrl
from PySide6.QtGui import QAction, QCloseEvent, QDesktopServices
from PySide6.QtWidgets import QMainWindow, QProgressBar, QSplitter, QStackedWidget, QTabWidget, QWidget

import detwine
from detwine.core.errors import InputError
from detwine.gui import dialogs
from detwine.gui.editor import Editor
from detwine.gui.fit_control import FitControl
from detwine.gui.follower import LOOKING
from detwine.gui.help_window import HelpWindow
from detwine.gui.jobs import Jobs
from detwine.gui.places import new_folder, own_folder
from detwine.gui.plots import Canvas
from detwine.gui.project import Project
from detwine.gui.tool_control import ToolControl
from detwine.gui.tool_views import SimulationView
from detwine.gui.widgets import Banner, button, label, row, stack_in
from detwine.workflows.origin import run_file_of

_TOOLBAR = (
    "open_spectra",
    "open_run",
    "save",
    "undo",
    "|",
    "separate",
    "fit",
    "stop",
    "initial",
    "fresh",
    "|",
    "report",
    "export",
)


class Window(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.jobs, self.banner = Jobs(), Banner()
        self.editor = Editor(self.jobs, self.banner)
        self.fits = FitControl(self.editor, self.jobs, self.banner)
        self.tools = ToolControl(self.editor, self.fits, self.jobs, self.banner)
        self.simulation = SimulationView()
        self.commands: dict[str, QAction] = {}
        self._closing = False
        self._add_commands()
        self.help: HelpWindow = HelpWindow(self, self.commands.values())
        self._lay_out()
        self.jobs.failed.connect(self.banner.show_error)
        self.simulation.asked.connect(lambda: self.banner.attempt(self.simulate))
        for signal in (self.jobs.changed, self.editor.changed, self.fits.changed):
            signal.connect(self._refresh)
        self._refresh()
        self.resize(1366, 768)

    def _add_commands(self) -> None:
        menus: dict[str, list[tuple[str, str, str, Callable[[], object]]]] = {
            "&File": [
                ("open_spectra", "Open spectra…", "Ctrl+Shift+O", self._ask_for_spectra),
                ("open_run", "Open run…", "Ctrl+O", self._ask_for_run),
                ("watch", "Watch a fit or open a result…", "", self._ask_for_folder),
                ("save", "Save", "Ctrl+S", self.editor.save),
                ("save_as", "Save as…", "Ctrl+Shift+S", self._save_as),
                ("report", "Report", "Ctrl+R", lambda: self.fits.with_report(self._browse)),
                ("export", "Export…", "Ctrl+E", self._export),
                ("quit", "Quit", "Ctrl+Q", self.close),
            ],
            "&Edit": [
                ("undo", "Undo", "Ctrl+Z", self.editor.undo),
                ("redo", "Redo", "Ctrl+Shift+Z", self.editor.history.redo),
            ],
            "&Disentangle": [
                ("separate", "Separate", "F4", partial(self._start, None)),
                ("fit", "Fit", "F5", partial(self._start, "continue")),
                ("stop", "Stop", "Shift+F5", self.fits.stop),
                ("initial", "From initial simplex", "", partial(self._start, "initial")),
                ("fresh", "Start afresh", "", partial(self._start, "fresh")),
            ],
            "&Help": [
                ("guide", "Getting started", "F1", lambda: self.help.show_page("guide")),
                ("settings", "What the settings mean", "", lambda: self.help.show_page("settings")),
                ("keys", "Mouse and keys", "", lambda: self.help.show_page("keys")),
                ("about", "About detwine", "", lambda: self.help.show_page("about")),
            ],
        }
        for title, entries in menus.items():
            menu = self.menuBar().addMenu(title)
            for name, text, shortcut, action in entries:
                command = self.commands[name] = menu.addAction(text)
                command.setShortcut(shortcut)
                command.setIconText(text)
                command.triggered.connect(partial(lambda chosen, *_: self.banner.attempt(chosen), action))
        bar = self.addToolBar("Commands")
        bar.setMovable(False)
        bar.toggleViewAction().setVisible(False)
        for name in _TOOLBAR:
            bar.addSeparator() if name == "|" else bar.addAction(self.commands[name])
        bar.widgetForAction(self.commands["fit"]).setObjectName("primary")

    def _lay_out(self) -> None:
        self.views = QTabWidget(documentMode=True)
        for view, title in (
            (self.editor.series, "Spectra"),
            (self.editor.epochs, "Epochs"),
            (self.fits.view, "Solution"),
            (self.fits.model, "Data and model"),
            (self.fits.view.summary, "Summary"),
            (self.fits.studies, "Errors"),
            (self.tools.afterwards, "Match and export"),
            (self.tools.correlation, "Cross-correlate"),
            (self.tools.planning, "Plan"),
            (self.simulation, "Simulate"),
        ):
            self.views.addTab(view, title)
        self._workspace = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self._workspace.addWidget(self.editor.settings)
        self._workspace.addWidget(self.views)
        self._workspace.setStretchFactor(1, 1)
        self._workspace.setSizes([340, 1026])
        self._pages = QStackedWidget()
        self._pages.addWidget(self._welcome())
        self._pages.addWidget(self._workspace)
        self.setCentralWidget(middle := QWidget())
        stack_in(middle, self.banner, self._pages)
        self._doing, self._where = label(), label(style="hint")
        self._where.setMinimumWidth(1)
        self._busy = QProgressBar(maximum=0, textVisible=False)
        self._busy.setFixedSize(110, 12)
        self.statusBar().addWidget(self._where, 1)
        self.readout = label()
        for canvas in self.findChildren(Canvas):
            canvas.pointed.connect(self._read_out)
        self.statusBar().addWidget(self.readout, 1)
        self.readout.setMinimumWidth(1)
        self.readout.hide()
        for widget in (self._doing, self._busy):
            self.statusBar().addPermanentWidget(widget)

    def _read_out(self, text: str) -> None:
        self.readout.setText(f"  {text}")
        self.readout.setVisible(bool(text))
        self._where.setVisible(not text)

    def _welcome(self) -> QWidget:
        choices = (
            button("Open spectra…", self.commands["open_spectra"].trigger, "primary"),
            button("Open run…", self.commands["open_run"].trigger),
            button("Try a simulated binary", lambda: self.banner.attempt(self.simulate)),
        )
        for choice in choices:
            choice.setMinimumSize(190, 44)
        above = QWidget(minimumHeight=170)
        stack_in(
            page := QWidget(),
            above,
            row(None, label("detwine", "title"), None),
            row(None, label("Each star's spectrum and the orbit, from a series of composite spectra."), None),
            row(None, *choices, None),
            row(
                None,
                label("Spectra may be FITS or text. fd3 and Spectangular projects open as runs.", "hint"),
                None,
            ),
            QWidget(),
        )
        return page

    def _refresh(self) -> None:
        is_open, work, history = self.editor.is_open, self.fits.work, self.editor.history
        status, loaded = self.fits.status if self.fits.is_own else None, self.fits.view.loaded
        can_start, has_result = is_open and not (work or (self.fits.is_own and self.fits.is_running)), bool(loaded)
        enabled = {
            **dict.fromkeys(("open_spectra", "open_run", "watch"), not work),
            **dict.fromkeys(("separate", "fit", "fresh"), can_start),
            **dict.fromkeys(("report", "export"), has_result),
            "save": is_open,
            "undo": bool(history.done),
            "redo": bool(history.undone),
            "save_as": is_open and not work,
            "stop": bool(work and not work.stopping),
            "initial": can_start and status is not None and status.method == "simplex",
        }
        for name, is_enabled in enabled.items():
            self.commands[name].setEnabled(is_enabled)
        for name, edits in (("undo", history.done), ("redo", history.undone)):
            self.commands[name].setText(f"{name.title()} {edits[-1].what}" if edits else name.title())
        self.fits.model.leave_out.setEnabled(self.fits.is_own and has_result)
        self.fits.studies.set_busy(bool(work))
        self.editor.series.show_result(loaded.result if loaded and self.fits.is_own else None)
        fit_text = "Continue" if status and status.state == "stopped" and not work else "Fit"
        self.commands["fit"].setText(fit_text)
        self.commands["fit"].setIconText(fit_text)
        self.editor.settings.setEnabled(is_open)
        self.simulation.setEnabled(not work)
        doing = ["Stopping"] if work and work.stopping else [n for n in self.jobs.names if n != LOOKING]
        doing += ["Watching a fit"] if self.fits.is_running and not work else []
        self._doing.setText(", ".join(doing))
        self._busy.setVisible(bool(doing))
        folder = self.fits.follower.folder
        where = f"{'Output folder' if self.fits.is_own else 'Only looking at'}: {folder}" if folder else ""
        if is_open and self.editor.project.is_read_only:
            where = "This run is read-only: saving or fitting makes a copy in your documents."
        self._where.setText(f"  {where}")
        self.setWindowTitle(f"{self.editor.project.path}[*] - detwine" if is_open else "detwine[*]")
        self.setWindowModified(self.editor.is_edited)
        if self._closing and self.jobs.idle:
            QTimer.singleShot(0, self.close)

    def _show(self, view: QWidget) -> None:
        self._pages.setCurrentWidget(self._workspace)
        self.views.setCurrentWidget(view)

    def open_run(self, path: Path, out: Path | None = None) -> None:
        project = Project(path)
        self.banner.hide()
        self.editor.open(project)
        self.tools.clear()
        self._show(self.fits.view if self.fits.open_run(out) else self.editor.series)

    def watch(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the --out folder of a fit or a separation.")
        if not self.editor.is_open and (run_file := run_file_of(folder)):
            self.open_run(run_file)
        self.fits.watch(folder)
        self._show(self.fits.view)

    def _make_and_open(self, doing: str, make: Callable[[Path], object], folder: Path) -> None:
        """`make` writes a run.toml into the folder that it is given."""

        def done(_: Any) -> None:
            if not self.fits.work and self._may_leave_run():
                self.open_run(folder / "run.toml")
            self.banner.show_note(f"The new run is saved in {folder}.")

        self.jobs.start(doing, lambda: make(folder), done)

    def simulate(self) -> None:
        options = self.simulation.options()
        folder = own_folder("simulation")
        self._make_and_open("Simulating", lambda out: detwine.simulate(**options, rough_start=True, out=out), folder)

    def _ask_for_spectra(self) -> None:
        if files := dialogs.files_to_open(self, "Choose the spectra of one star"):
            folder = new_folder(files[0].parent, "detwine-run")
            self._make_and_open("Looking at the spectra", lambda out: detwine.init_run(files, out), folder)

    def _ask_for_run(self) -> None:
        path = dialogs.file_to_open(self, "Open a run", "Runs and projects (*.toml *.in *.sps);;All files (*)")
        if path and path.suffix.lower() in (".in", ".sps"):
            folder = new_folder(path.parent, f"detwine-{path.stem}")
            self._make_and_open("Importing", lambda out: detwine.import_project(path, out), folder)
        elif path and self._may_leave_run():
            self.open_run(path)

    def _ask_for_folder(self) -> None:
        if folder := dialogs.folder(self, "Choose the output folder of a fit or a separation"):
            self.watch(folder)

    def _save_as(self) -> None:
        if target := dialogs.run_file_to_save(self, self.editor.project.path):
            self.editor.save(target)

    def _export(self) -> None:
        if folder := dialogs.folder(self, "Export the result to"):
            self.fits.export(folder)

    def _browse(self, report: Path) -> None:
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(report.absolute()))):
            self.banner.show_note(f"No web browser opened. The report is {report}.")

    def _start(self, start: str | None) -> None:
        self.fits.start(start)
        self._show(self.fits.view)

    def _may_leave_run(self) -> bool:
        if not self.editor.is_edited:
            return True
        answer = dialogs.wants_to_save(self)
        return answer is not None and (not answer or self.banner.attempt(self.editor.save))

    def close_without_asking(self) -> None:
        """For a signal from the terminal or the system: edits are saved."""
        if self.editor.is_edited:
            self.banner.attempt(self.editor.save)
        self._closing = True
        self.close()

    def closeEvent(self, event: QCloseEvent) -> None:
        """A fit is stopped, and the window stays until its checkpoint and result are written."""
        self._closing = self._closing or self._may_leave_run()
        if self._closing:
            self.help.close()
            self.fits.stop()
            self.fits.follower.pause()
            self.setEnabled(False)
        event.setAccepted(self._closing and self.jobs.idle)
