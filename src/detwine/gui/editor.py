"""Keeps the settings, the spectra on view and the epoch table in step with the run."""

import dataclasses
import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Signal

from detwine.core.epoch import Epoch
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.gui.epoch_view import EpochView
from detwine.gui.history import History
from detwine.gui.jobs import Jobs
from detwine.gui.project import Project
from detwine.gui.series_view import LoadedSeries, SeriesView
from detwine.gui.settings_panel import SettingsPanel
from detwine.gui.widgets import Banner
from detwine.io.epoch_columns import Columns
from detwine.io.paths import relative_name

READING = "Reading the spectra"


def _what_is_read(run: Run) -> object:
    return run.folder, dataclasses.replace(run.data, ranges=(), mask=(), step=None, weights="", pixels="")


class Editor(QObject):
    changed = Signal()

    def __init__(self, jobs: Jobs, banner: Banner) -> None:
        super().__init__()
        self._jobs, self._banner = jobs, banner
        self._project: Project | None = None
        self._read: object = None
        self._is_refused = False
        self.settings, self.series, self.epochs = SettingsPanel(), SeriesView(jobs), EpochView()
        self.history = History()
        self.settings.edited.connect(lambda: banner.attempt(self._settings_edited))
        self.series.intervals_edited.connect(self._intervals_edited)
        self.epochs.edited.connect(self._epochs_edited)
        self.epochs.failed.connect(banner.show_error)

    @property
    def is_open(self) -> bool:
        return self._project is not None

    @property
    def project(self) -> Project:
        if self._project is None:
            raise InputError("Open spectra or a run file first.")
        return self._project

    @property
    def is_edited(self) -> bool:
        try:
            return self.is_open and (self.project.is_edited or bool(self.settings.changes()))
        except InputError:
            return True

    def open(self, project: Project) -> None:
        self._project, self._read = project, None
        self.history.clear()
        self.series.show_series(None)
        self.epochs.show_columns({}, {})
        self._show()

    def change(self, sections: Mapping[str, Mapping[str, Any]]) -> None:
        self._change(sections)
        self._show(keep_edits=True)

    def take_settings(self) -> None:
        """Bring what is typed into the run."""
        try:
            self._change(self.settings.changes())
        except InputError as error:
            self.settings.point_to(str(error), bring_up=False)
            raise

    def _change(self, sections: Mapping[str, Mapping[str, Any]]) -> None:
        before = self.project.run.to_dict()
        self.project.change(sections)
        if self.project.run.to_dict() != before:
            earlier = {name: {key: before.get(name, {}).get(key) for key in keys} for name, keys in sections.items()}
            what = ", ".join(key for keys in sections.values() for key in keys)
            self.history.add(what, partial(self._put_settings, earlier), partial(self._put_settings, sections))

    def _put_settings(self, sections: Mapping[str, Mapping[str, Any]]) -> None:
        self.project.change(sections)
        self._banner.clear_error()
        self._show()

    def leave_out(self, name: str) -> None:
        """By the name that a result has for the spectrum."""
        self.epochs.leave_out(name)
        self._banner.show_note(f"{name} is left out of the next fit. Undo brings it back.")

    def undo(self) -> None:
        self._banner.hide()  # its message may be about that edit
        self.history.undo()

    def current_run(self) -> Run:
        """The run with every edit. A run names its epoch table as a file, so an edited table is saved."""
        self.take_settings()
        self._banner.clear_error()
        self._show()
        return (self.project if self.project.edited_epochs is None else self.save()).run

    def save(self, target: Path | None = None) -> Project:
        self.take_settings()
        if self.project.edited_epochs is not None:
            self._read = None
        notes = self.project.save(target)
        self._banner.clear_error()
        if notes:
            self._banner.show_note(" ".join(notes))
        self._show()
        return self.project

    def _settings_edited(self) -> None:
        was_refused, self._is_refused = self._is_refused, True
        if self.is_open and (was_refused or self.settings.changes()):
            self.take_settings()
            self._banner.clear_error()
            self._show()
        self._is_refused = False

    def _intervals_edited(self, key: str, intervals: list[list[float]]) -> None:
        if not self._banner.attempt(lambda: self.change({"data": {key: intervals or None}})):
            self.series.show_regions(key)

    def _epochs_edited(self, before: Columns, after: Columns) -> None:
        put = partial(self._put_epochs, self.project.table_folder)
        self.history.add("the epoch table", partial(put, before), partial(put, after))
        put(after)

    def _put_epochs(self, folder: Path, columns: Columns) -> None:
        """`folder` is where the table was when it had these columns; a save may have moved it since."""
        project = self.project
        if folder != project.table_folder:
            files = [relative_name(folder / os.path.expanduser(name), project.table_folder) for name in columns["file"]]
            columns = {**columns, "file": files}
        project.edit_epochs(columns)
        self.epochs.show_columns(columns)
        self._banner.clear_error()
        self.changed.emit()

    def _show(self, *, keep_edits: bool = False) -> None:
        run = self.project.run
        self.settings.show_run(run, keep_edits=keep_edits)
        self.series.show_run(run)
        self.epochs.show_run(run)
        if self._read != _what_is_read(run):
            self._read = _what_is_read(run)
            self._jobs.start(READING, lambda: LoadedSeries(run), self._show_series, self._show_unreadable)
        self.changed.emit()

    def _show_series(self, series: LoadedSeries) -> None:
        self.series.show_series(series)
        self._show_epochs(series.epochs)
        self._banner.show_warnings(series.warnings)
        if series.undecided:
            hint = "Telluric lines that stand still from one spectrum to the next mean the observer's frame."
            self._banner.show_error(InputError(f"{series.undecided} {hint}"))
            self.settings.point_to("[data] frame must be chosen before a fit.")

    def _show_unreadable(self, error: Exception) -> None:
        self._read = None  # any edit may be the remedy
        self._banner.show_error(error)
        self.settings.point_to(str(error))
        self.series.show_series(None)
        self._show_epochs([])

    def _show_epochs(self, epochs: list[Epoch]) -> None:
        saved = self.project.saved_epochs()
        from_files = dict(zip(saved["file"], epochs, strict=False))
        self.epochs.show_columns(self.project.edited_epochs or saved, from_files)
