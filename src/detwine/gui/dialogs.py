"""Every question that blocks the window. Each gives nothing if the user cancels."""

from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

RUN_FILES = "Run files (*.toml)"


def file_to_open(parent: QWidget, title: str, kinds: str = "") -> Path | None:
    name = QFileDialog.getOpenFileName(parent, title, filter=kinds)[0]
    return Path(name) if name else None


def files_to_open(parent: QWidget, title: str) -> list[Path]:
    return [Path(name) for name in QFileDialog.getOpenFileNames(parent, title)[0]]


def run_file_to_save(parent: QWidget, start: Path) -> Path | None:
    name = QFileDialog.getSaveFileName(parent, "Save the run as", str(start), RUN_FILES)[0]
    return Path(name) if name else None


def folder(parent: QWidget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent, title)
    return Path(name) if name else None


def wants_to_save(parent: QWidget) -> bool | None:
    buttons = QMessageBox.StandardButton
    offered = buttons.Save | buttons.Discard | buttons.Cancel
    answer = QMessageBox.question(parent, "detwine", "Save your changes to the run?", offered, buttons.Save)
    return None if answer == buttons.Cancel else answer == buttons.Save
