"""Starting, stopping and watching fits, and what is done with their results."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

import detwine
from detwine.core.errors import InputError
from detwine.core.result import Status
from detwine.core.run import Run
from detwine.core.settings import CONJUNCTION
from detwine.gui.disentangling import Disentangling, Findings, News, StartedAfresh
from detwine.gui.editor import Editor
from detwine.gui.fit_view import FitView, LoadedResult
from detwine.gui.follower import Follower
from detwine.gui.jobs import Jobs
from detwine.gui.model_view import ModelView
from detwine.gui.places import new_folder, unused
from detwine.gui.study_view import STUDIES, StudyView
from detwine.gui.widgets import Banner
from detwine.io.checkpoint import CHECKPOINT
from detwine.io.origin import ORIGIN
from detwine.io.results import FIGURE_FORMATS, REPORT
from detwine.orbits.derived import known_values
from detwine.report.write import write_report_with
from detwine.workflows.origin import is_of_other_spectra, newest_result_of, run_file_of, run_of_fit


class FitControl(QObject):
    changed = Signal()

    def __init__(self, editor: Editor, jobs: Jobs, banner: Banner) -> None:
        super().__init__()
        self._editor, self._jobs, self._banner = editor, jobs, banner
        self.view, self.follower = FitView(), Follower(jobs)
        self.model, self.studies = ModelView(jobs), StudyView()
        self.work: Disentangling | None = None
        self.status: Status | None = None
        # Whether the folder on view is the open run's. Any other is only looked at.
        self.is_own = False
        # Where fits go, if not to the run's usual folder; and that folder, if the user named it.
        self._out: Path | None = None
        self._named: Path | None = None
        self._run_file: Path | None = None
        editor.changed.connect(self._follow_the_run)
        self.follower.news.connect(self._show)
        self.follower.failed.connect(self._show_fit_error)
        self.view.result_changed.connect(self.model.show_result)
        self.view.result_changed.connect(self.studies.show_result)
        self.model.leave_out_asked.connect(lambda name: banner.attempt(lambda: editor.leave_out(name)))
        self.studies.asked.connect(lambda job: banner.attempt(lambda: self.study(job)))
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

    def open_run(self, out: Path | None = None) -> bool:
        """Show the folder that is given for the run's fits, or else its latest. Says whether there is one."""
        project = self._editor.project
        self._out = self._named = None if out and is_of_other_spectra(out, project.run) else out
        fit, separation = project.out("fit"), project.out("separation")
        found = out or (fit if fit.exists() else newest_result_of(project.path))
        folder = found or (separation if separation.exists() else fit)
        self.watch(folder)
        return bool(out) or folder.exists()

    def watch(self, folder: Path) -> None:
        if self.work:
            raise InputError("Wait for the work in hand, or stop it.")
        self.view.clear()
        self.follower.follow(folder)
        self._show(None, None)

    def _follow_the_run(self) -> None:
        """A run that is saved elsewhere has its output there."""
        earlier, self._run_file = self._run_file, self._editor.project.path
        if earlier not in (None, self._run_file) and not self.work:
            self.open_run(self._named)

    def _note_owner(self) -> None:
        """Fits go on in a folder on view only if it holds this run's fit: not another star's, nor an earlier one."""
        self.is_own = False
        if (folder := self.follower.folder) and self._editor.is_open:
            project = self._editor.project
            self.is_own = folder in (self._out, project.out("fit"), project.out("separation"))
            may_be_own = not (self.is_own or folder.match("earlier-[0-9]*"))
            if may_be_own and run_file_of(folder) == project.path.parent.resolve() / project.path.name:
                self.is_own = True
                self._out = folder if (folder / CHECKPOINT).exists() else self._out

    def fitted_orbit(self, run: Run) -> dict[str, Any]:
        """The [orbit] of the run's result on view, if the settings leave some of it to be searched for."""
        found = known_values(self.view.loaded.result.orbit) if self.view.loaded and self.is_own else {}
        given = run.orbit.starts
        circular = {name[:-1] + "omega" for name, value in given.items() if name.split("_")[-1] == "e" and not value}
        lacking = found.keys() - given.keys() - circular - {"gamma", "apsidal_advance"}
        if not lacking - ({"t_peri"} if run.orbit.t_conjunction is not None else set()):
            return {}
        free = {name: value for name, value in found.items() if name not in run.orbit.fixed}
        fixed = [name for name in run.orbit.fixed if name != CONJUNCTION]
        return free | {CONJUNCTION: None, "errors": None, "fixed": fixed}

    def start(self, start: str | None) -> None:
        """`start` is that of `detwine.fit`, or None to separate."""
        self._banner.hide()
        self._editor.take_settings()
        orbit = {} if start else self.fitted_orbit(self._editor.project.run)
        project = self._editor.save()
        if start:
            self._begin("Fitting", "fit", project.run, self._out or project.out("fit"), start=start)
            self.view.show_start("Preparing the spectra…")
            return
        self._begin("Separating", "separate", project.run.replace(orbit=orbit), project.out("separation"))
        self.view.show_start("Separating…")
        if orbit:
            self._banner.show_note("The settings lack a whole orbit, so the fitted one is used.")

    def study(self, job: str) -> None:
        """One of `STUDIES` of the fit on view, or of the run's fit while its separation is."""
        folder, options = self.loaded.folder, self.studies.options(job)
        if self.is_own and self.loaded.result.method == "none":
            folder = self._out or self._editor.project.out("fit")
            if not (folder / CHECKPOINT).exists():
                raise InputError("That needs a fit. Press Fit first.")
        run = self._editor.current_run() if self.is_own and not (folder / ORIGIN).exists() else run_of_fit(folder)
        self._banner.hide()
        self._begin(STUDIES[job], job, run, folder, **options)

    def _begin(self, doing: str, job: str, run: Run, out: Path, **options: Any) -> None:
        if job == "fit":
            self.studies.keep_findings("", out)
        work = self.work = Disentangling(job, run, out, **options)
        self.follower.pause()
        earlier, self.follower.folder, self.status = self.follower.folder, out, None
        self._note_owner()

        def show(news: News) -> None:
            if isinstance(news, Status):
                self._show(news, None)
            elif isinstance(news, Findings):
                self.studies.keep_findings(news.text, out)
            elif isinstance(news, StartedAfresh):
                self._banner.add_note(
                    "The spectra or settings have changed, so this fit starts afresh. "
                    f"The earlier result is kept in the last of the folders earlier-1, earlier-2, … in {out}."
                )
            else:
                self.studies.show_progress(*news)

        def ended(error: Exception | None) -> None:
            self.work = None
            self.follower.follow(earlier if error and earlier and job == "separate" else out)
            if error:
                (self._show_fit_error if job == "fit" else self._banner.show_error)(error)

        self._jobs.start(doing, lambda: work.follow(lambda news: self._jobs.post(lambda: show(news))), ended, ended)

    def _show_fit_error(self, error: Exception) -> None:
        self._banner.show_error(error)
        if self.is_own and "--fresh" in str(error):  # the remedy for a checkpoint that cannot be used
            self._banner.offer_remedy("Start afresh", lambda: self.start("fresh"))

    def stop(self) -> None:
        if self.work:
            self.work.stop()
            self.changed.emit()

    def _show(self, status: Status | None, loaded: LoadedResult | None) -> None:
        self.status = status
        if not self.work:
            self._note_owner()
        if loaded:
            self.view.show_result(loaded)
        elif status:
            self.view.show_status(status)
        else:
            self.view.clear()
        self.changed.emit()

    def adopt_orbit(self) -> None:
        """Copy the fitted elements into the run, except those that it fixes or gives with an error."""
        orbit, found = self._editor.project.run.orbit, known_values(self.loaded.result.orbit)
        kept = {*orbit.fixed, *(orbit.errors or ())}
        if orbit.t_conjunction is not None:
            found |= {
                name: value for name, value in known_values(self.loaded.result.derived).items() if name == CONJUNCTION
            }
            kept.add("t_peri")
        rounded = {name: round(value, 9 if "period" in name else 5) for name, value in found.items()}
        self._editor.change({"orbit": {name: value for name, value in rounded.items() if name not in kept}})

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
        result, home = self.loaded.result, self.loaded.folder
        folder = unused(chosen / "detwine-export") if chosen.exists() and any(chosen.iterdir()) else chosen

        def work() -> None:
            detwine.write_result(result, folder)
            write_report_with(FIGURE_FORMATS, result, folder, home)

        self._jobs.start("Exporting", work, lambda _: self._banner.show_note(f"Exported to {folder}."))

    def with_report(self, use: Callable[[Path], object]) -> None:
        """Call `use` with the path of the result's report, which is written if there is none."""
        loaded = self.loaded
        if (loaded.folder / REPORT).exists():
            use(loaded.folder / REPORT)
        else:
            self._jobs.start("Writing the report", lambda: detwine.write_report(loaded.result, loaded.folder), use)
