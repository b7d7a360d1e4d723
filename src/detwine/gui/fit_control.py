"""Starting, stopping and watching fits, and what is done with their results."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

import detwine
from detwine.core.errors import InputError
from detwine.core.result import Status
from detwine.gui.disentangling import Disentangling
from detwine.gui.editor import Editor
from detwine.gui.fit_view import FitView, LoadedResult
from detwine.gui.follower import Follower
from detwine.gui.jobs import Jobs
from detwine.gui.places import new_folder, unused
from detwine.gui.widgets import Banner
from detwine.io.results import FIGURE_FORMATS, REPORT
from detwine.orbits.derived import known_values
from detwine.report.write import write_report_with


class FitControl(QObject):
    changed = Signal()

    def __init__(self, editor: Editor, jobs: Jobs, banner: Banner) -> None:
        super().__init__()
        self._editor, self._jobs, self._banner = editor, jobs, banner
        self.view, self.follower = FitView(), Follower(jobs)
        self.work: Disentangling | None = None
        self.status: Status | None = None
        # Where fits go, if the user has chosen.
        self._out: Path | None = None
        self._run_file: Path | None = None
        editor.changed.connect(self._follow_the_run)
        self.follower.news.connect(self._show)
        self.view.renormalise_asked.connect(lambda points: banner.attempt(lambda: self.renormalise(points)))
        self.view.adopt_asked.connect(lambda: banner.attempt(self.adopt_orbit))

    @property
    def is_running(self) -> bool:
        return self.work is not None or (self.status is not None and self.status.state == "running")

    @property
    def loaded(self) -> LoadedResult:
        if self.view.loaded is None:
            raise InputError("There is no result yet. Separate or fit first.")
        return self.view.loaded

    def watch(self, folder: Path | None) -> None:
        """Show a folder, which fits then go to; with None, the run's own."""
        self._out, self.status = folder, None
        self.view.clear()
        if folder is None:
            fit, separation = (self._editor.project.out(job) for job in ("fit", "separation"))
            folder = separation if separation.exists() and not fit.exists() else fit
        self.follower.follow(folder)
        self.changed.emit()

    def _follow_the_run(self) -> None:
        """A run that is saved elsewhere has its output there."""
        earlier, self._run_file = self._run_file, self._editor.project.path
        if earlier not in (None, self._run_file) and not self._out and not self.work:
            self.watch(None)

    def start(self, start: str | None) -> None:
        """`start` is that of `detwine.fit`, or None to separate."""
        self._banner.hide()
        project = self._editor.save()
        out = project.out("separation") if start is None else self._out or project.out("fit")
        work = self.work = Disentangling(project.path, out, start)
        self.follower.pause()
        self.follower.folder, self.status = out, None
        self.view.show_start("Separating…" if start is None else "Preparing the spectra…")

        def progress(status: Status) -> None:
            self._jobs.post(lambda: self._show(status, None))

        def ended(error: Exception | None) -> None:
            self.work = None
            self.follower.follow(out)
            if error:
                self._banner.show_error(error)
                if "--fresh" in str(error):  # the remedy for a checkpoint that does not suit
                    self._banner.offer_remedy("Start afresh", lambda: self.start("fresh"))

        self._jobs.start("Separating" if start is None else "Fitting", lambda: work.follow(progress), ended, ended)

    def stop(self) -> None:
        if self.work:
            self.work.stop()
            self.changed.emit()

    def _show(self, status: Status | None, loaded: LoadedResult | None) -> None:
        self.status = status
        if loaded:
            self.view.show_result(loaded)
        elif status:
            self.view.show_status(status)
        else:
            self.view.clear()
        self.changed.emit()

    def adopt_orbit(self) -> None:
        found = known_values(self.loaded.result.orbit)
        rounded = {name: round(value, 9 if "period" in name else 5) for name, value in found.items()}
        fixed = self._editor.project.run.orbit.fixed
        self._editor.change({"orbit": {name: value for name, value in rounded.items() if name not in fixed}})

    def renormalise(self, points: Mapping[str, Any]) -> None:
        loaded, chosen = self.loaded, {star: list(pairs) for star, pairs in points.items()}
        name = loaded.folder.name.partition("-renormalised")[0]
        folder = new_folder(loaded.folder.parent, f"{name}-renormalised")

        def work() -> None:
            result = loaded.result
            for star, pairs in chosen.items():
                result = detwine.renormalise(result, star=star, points=pairs)
            detwine.write_result(result, folder)

        def done(_: None) -> None:
            if not self.work:
                self.follower.follow(folder)
            self._banner.show_note(f"The renormalised result is in {folder}.")
            self._banner.offer_remedy("Back to the original", lambda: self.follower.follow(loaded.folder))

        self._jobs.start("Renormalising", work, done)

    def export(self, chosen: Path) -> None:
        """Write the result on view, its report and its figures, into a folder of their own."""
        result = self.loaded.result
        folder = unused(chosen / "detwine-export") if chosen.exists() and any(chosen.iterdir()) else chosen

        def work() -> None:
            detwine.write_result(result, folder)
            write_report_with(FIGURE_FORMATS, result, folder)

        self._jobs.start("Exporting", work, lambda _: self._banner.show_note(f"Exported to {folder}."))

    def with_report(self, use: Callable[[Path], object]) -> None:
        """Call `use` with the path of the result's report, which is written if there is none."""
        loaded = self.loaded
        if (loaded.folder / REPORT).exists():
            use(loaded.folder / REPORT)
        else:
            self._jobs.start("Writing the report", lambda: detwine.write_report(loaded.result, loaded.folder), use)
