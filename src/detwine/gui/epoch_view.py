"""The epoch table."""

from collections.abc import Mapping
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor, QKeySequence, QShortcut
from PySide6.QtWidgets import QApplication, QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from detwine.core.arrays import STAR_NAMES
from detwine.core.epoch import Epoch
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.gui.fields import as_text
from detwine.gui.widgets import button, label, row, stack_in
from detwine.io.cells import ambiguity_message, ambiguous_cell, parse_number
from detwine.io.epoch_columns import COLUMNS, TEXT_COLUMNS, Columns
from detwine.io.epoch_table import check_epoch_columns
from detwine.report.style import GREY

_HINT = "Double-click to edit, or paste from a spreadsheet. Grey values come from the files."


class EpochView(QWidget):
    edited = Signal(object, object)  # the columns before and after
    failed = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.columns: Columns = {}
        self._from_files: Mapping[str, Epoch] = {}
        self._run = Run()
        self.table = QTableWidget(0, len(COLUMNS))
        self.table.setAlternatingRowColors(True)
        self.table.setHorizontalHeaderLabels(COLUMNS)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setMinimumSectionSize(72)
        self.table.verticalHeader().setDefaultSectionSize(24)
        self.table.itemChanged.connect(lambda item: self._enter({(item.row(), item.column()): item.text()}))
        for keys, action in ((QKeySequence.StandardKey.Paste, self.paste), (Qt.Key.Key_Delete, self._blank)):
            QShortcut(QKeySequence(keys), self.table, action, context=Qt.ShortcutContext.WidgetShortcut)
        remove = button("Leave out selected spectra", self.remove_selected)
        stack_in(self, row(label(_HINT, "hint"), None, remove), self.table)

    def show_columns(self, columns: Columns, from_files: Mapping[str, Epoch] | None = None) -> None:
        """`from_files` has the epochs as they were read, by file, to fill the blank cells."""
        self.columns = columns
        if from_files is not None:
            self._from_files = from_files
        files = columns.get("file", [])
        self.table.blockSignals(True)
        self.table.setRowCount(len(files))
        for column, name in enumerate(COLUMNS):
            for line, value in enumerate(columns.get(name, [None] * len(files))):
                if not (item := self.table.item(line, column)):
                    self.table.setItem(line, column, item := QTableWidgetItem())
                found = getattr(self._from_files.get(files[line]), name, None) if value is None else None
                found = None if name in TEXT_COLUMNS else found
                item.setText(as_text(round(found, 5) if found else value))
                item.setData(Qt.ItemDataRole.ForegroundRole, QColor(GREY).lighter(125) if found else None)
                if name == "file":
                    item.setFlags(item.flags() & ~Qt.ItemFlag.ItemIsEditable)
        self.table.blockSignals(False)
        self.show_run(self._run)

    def show_run(self, run: Run) -> None:
        """Hide the empty columns that this model has no use for."""
        self._run = run
        unused = {f"{kind}_{star}" for star in STAR_NAMES[run.model.stars :] for kind in ("rv", "light")}
        unused |= {"static"} if run.model.static == "none" else set()
        for column, name in enumerate(COLUMNS):
            is_unused = name in unused or name.endswith("_error")
            self.table.setColumnHidden(column, is_unused and name not in self.columns)

    def paste(self) -> None:
        top, left = self.table.currentRow(), self.table.currentColumn()
        shown = [c for c in range(max(left, 0), len(COLUMNS)) if not self.table.isColumnHidden(c)]
        lines = [line.split("\t") for line in QApplication.clipboard().text().splitlines()]
        if top < 0 or top + len(lines) > self.table.rowCount() or any(len(c) > len(shown) for c in lines):
            self.failed.emit(InputError("The cells do not fit here. Select the cell where they should begin."))
            return
        self._enter({(top + i, shown[j]): text for i, cells in enumerate(lines) for j, text in enumerate(cells)})

    def _blank(self) -> None:
        self._enter({(i.row(), i.column()): "" for i in self.table.selectedIndexes() if i.column()})

    def remove_selected(self) -> None:
        gone = {index.row() for index in self.table.selectedIndexes()}
        if not 0 < len(gone) < self.table.rowCount():
            self.failed.emit(InputError("Select the spectra to leave out, but not all of them."))
            return
        self._remove(gone)

    def leave_out(self, name: str) -> None:
        names = [getattr(self._from_files.get(file), "name", None) for file in self.columns.get("file", [])]
        if names.count(name) != 1 or len(names) < 2:
            raise InputError(f"{name} is not in the epoch table, or is all that it has.")
        self._remove({names.index(name)})

    def _remove(self, rows: set[int]) -> None:
        self.table.clearSelection()
        self.adopt({k: [v for i, v in enumerate(values) if i not in rows] for k, values in self.columns.items()})

    def _enter(self, texts: Mapping[tuple[int, int], str]) -> None:
        columns = {name: list(self.columns.get(name, [None] * self.table.rowCount())) for name in COLUMNS}
        try:
            if cell := ambiguous_cell(texts.values()):
                raise InputError(ambiguity_message(cell))
            for (line, column), text in texts.items():
                name, number = COLUMNS[column], parse_number(text)
                if name == "file":
                    raise InputError("The file names cannot be edited. Open other spectra instead.")
                if name in TEXT_COLUMNS:
                    columns[name][line] = text
                    continue
                if number is None and text.strip():
                    raise InputError(f"Epoch {line + 1}: {name} must be a number or blank, not '{text}'.")
                columns[name][line] = number
            self.adopt(columns)
        except InputError as error:
            self.show_columns(self.columns)
            self.failed.emit(error)

    def adopt(self, columns: Mapping[str, Any]) -> None:
        checked = check_epoch_columns(columns, "Epoch table")
        filled = {name: values for name, values in checked.items() if any(v is not None for v in values)}
        self.edited.emit(self.columns, filled)
