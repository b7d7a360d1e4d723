"""The run that the window edits, and where it is kept."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import detwine
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.gui.places import is_writable, own_folder, unused
from detwine.io.epoch_columns import Columns
from detwine.io.epoch_table import check_epoch_columns, read_epoch_table, write_epoch_table
from detwine.io.paths import relative_name
from detwine.io.run_file import move_paths
from detwine.io.text import read_text
from detwine.prepare.sources import expand_files


class Project:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.run = detwine.read_run(self.path)
        # The epoch table once it is edited and until it is saved, with files relative to `table_folder`.
        self.edited_epochs: Columns | None = None
        self._table_as_edited = b""  # the file that those edits began from
        self._note_saved()

    def _note_saved(self) -> None:
        self._saved, self._on_disk = self.run.to_dict(), self.path.read_bytes()

    @property
    def is_edited(self) -> bool:
        return self.edited_epochs is not None or self.run.to_dict() != self._saved

    @property
    def is_read_only(self) -> bool:
        return not is_writable(self.path.parent) or (self.path.exists() and not is_writable(self.path))

    @property
    def table(self) -> Path | None:
        return self.run.folder / os.path.expanduser(self.run.data.epochs) if self.run.data.epochs else None

    @property
    def table_folder(self) -> Path:
        return self.table.parent if self.table else self.run.folder

    def saved_epochs(self) -> Columns:
        """The epoch table, with a column of files even where [data] files names them."""
        patterns = self.run.data.files
        if self.edited_epochs is None and self.table and self.table.is_file():
            self._table_as_edited = self.table.read_bytes()
        columns = read_epoch_table(self.table, require_file=not patterns) if self.table else {}
        found = expand_files(patterns, self.run.folder, self.run.data.columns)
        files = [relative_name(file, self.table_folder) for file in found]
        return check_epoch_columns({"file": files, **columns}, str(self.table))

    def out(self, job: str) -> Path:
        """The folder for a "fit" or a "separation"; two run files in one folder each have their own."""
        return self.path.parent / (job if self.path.stem == "run" else f"{self.path.stem}-{job}")

    def change(self, sections: Mapping[str, Mapping[str, Any]]) -> None:
        self.run = self.run.replace(**sections)

    def edit_epochs(self, columns: Columns) -> None:
        """A table that is as it was saved is no edit."""
        self.edited_epochs = columns
        with contextlib.suppress(InputError):
            saved = {name: values for name, values in self.saved_epochs().items() if any(v is not None for v in values)}
            if saved == columns:
                self.edited_epochs = None

    def save(self, target: Path | None = None) -> list[str]:
        """Write the run file and the epoch table, and say whatever went to an unexpected place."""
        notes = []
        if target is None and self.is_read_only:
            target = own_folder(self.path.parent.name) / self.path.name
            notes.append(f"{self.path} is read-only, so the run and its results go to {target.parent}.")
        target = (target or self.path).absolute()
        if target == self.path and target.exists():
            if not self.is_edited:
                self.run = detwine.read_run(target)  # it may have been edited in another program
                self._note_saved()
                return notes
            if target.read_bytes() != self._on_disk:
                other = shutil.copyfile(target, unused(target.with_stem(f"{target.stem}-changed-elsewhere")))
                notes.append(f"Another program had changed {target.name}; its version is now {other.name}.")
        target.parent.mkdir(parents=True, exist_ok=True)
        if not target.exists():
            target.write_bytes(self._on_disk)  # write_run keeps the comments of the file that is there
        run = self.run
        if self.edited_epochs is not None:
            table = self._write_epochs(self.edited_epochs, target.parent)
            sections = run.replace(data={"files": None, "epochs": None}).to_dict()
            move_paths(sections, run.folder, target.parent)
            sections.setdefault("data", {})["epochs"] = table.name
            run = Run(folder=target.parent, **sections)  # type: ignore[arg-type]
            if table != self.table:
                kept = f" {self.table.name} stays as it was." if self.table else ""
                notes.append(f"The epoch table is now {table}.{kept}")
        notes += _write_keeping_comments(run, target)
        self.path, self.run, self.edited_epochs = target, detwine.read_run(target), None
        self._note_saved()
        return notes

    def _write_epochs(self, columns: Columns, folder: Path) -> Path:
        if self.table and self.table.parent == folder and self._may_rewrite(self.table):
            write_epoch_table(self.table, columns)
            return self.table
        table = unused(folder / "epochs.csv")
        files = [relative_name(self.table_folder / os.path.expanduser(name), folder) for name in columns["file"]]
        write_epoch_table(table, {**columns, "file": files})
        return table

    def _may_rewrite(self, table: Path) -> bool:
        """False if that would lose the user's comments, notes or layout, or what another program has changed."""
        if self.run.data.files or not is_writable(table) or table.read_bytes() != self._table_as_edited:
            return False
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch, table.name)
            write_epoch_table(copy, read_epoch_table(table))
            return copy.read_bytes() == self._table_as_edited


def _write_keeping_comments(run: Run, target: Path) -> list[str]:
    """A comment goes with a key that is cleared, or a list that is changed. The earlier file is then kept."""
    content, comments = target.read_bytes(), re.findall("#.*", read_text(target))
    detwine.write_run(run, target)
    text = read_text(target)
    if all(comment.strip() in text for comment in comments):
        return []
    earlier = unused(target.with_stem(f"{target.stem}-earlier"))
    earlier.write_bytes(content)
    return [f"A changed setting had a comment. The run file as it was is now {earlier.name}."]
