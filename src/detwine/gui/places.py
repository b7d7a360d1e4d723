"""Where the app puts files without asking, so that it overwrites none."""

import itertools
import os
from pathlib import Path

from PySide6.QtCore import QStandardPaths


def unused(path: Path) -> Path:
    """`path`, or if that is taken the same with a number."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(free for free in itertools.chain([path], numbered) if not os.path.lexists(free))


def is_writable(path: Path) -> bool:
    # The mode counts even for root, who could write regardless.
    return os.access(path, os.W_OK) and bool(path.stat().st_mode & 0o222)


def documents_folder() -> Path:
    documents = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.DocumentsLocation)
    return Path(documents) if os.path.isdir(documents) else Path.home()


def own_folder(name: str) -> Path:
    """A new folder for work that has no other place."""
    return unused(documents_folder() / "detwine" / name)


def new_folder(parent: Path, name: str) -> Path:
    return unused(parent / name) if is_writable(parent) else own_folder(f"{parent.name}-{name}")
