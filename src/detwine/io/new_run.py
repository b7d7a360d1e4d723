"""A new, commented run file with its epoch table, as `init` and `import` write them."""

import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from detwine.core.errors import InputError
from detwine.core.run import SECTIONS, Run
from detwine.core.words import printable
from detwine.io.atomic import replacing
from detwine.io.epoch_columns import Columns, check_epoch_columns
from detwine.io.epoch_table import write_epoch_table
from detwine.io.run_file import toml_item

RUN_NAME, EPOCHS_NAME = "run.toml", "epochs.csv"
_APPENDIX = "## The files, with the S/N of a pixel:"


@dataclass
class NewRun:
    # Sentences for the top of the file.
    notes: list[str] = field(default_factory=list)
    # Lines for its end, which are not wrapped.
    appendix: list[str] = field(default_factory=list)
    epochs: Columns = field(default_factory=dict)
    # Further files, by their names in the folder, each with the function that writes it.
    files: dict[str, Callable[[Path], object]] = field(default_factory=dict)
    _sections: dict[str, dict[str, Any]] = field(default_factory=dict)
    _lines: dict[str, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.set("data", "epochs", EPOCHS_NAME)

    def set(self, section: str, key: str, value: Any, remark: str = "") -> None:
        self._sections.setdefault(section, {})[key] = value
        self._lines.setdefault(section, []).append(_line(key, value, remark))

    def offer(self, section: str, key: str, example: Any, remark: str) -> None:
        """Show a key, commented out."""
        self._lines.setdefault(section, []).append(_line(f"# {key}", example, remark))

    def write(self, folder: Path, source: str) -> Path:
        """Write everything, if it is valid and overwrites nothing. `source` is blamed for bad values."""
        try:
            Run(None, None, folder=folder, **self._sections)
        except InputError as error:
            raise InputError(f"{source}: {error}") from error
        check_epoch_columns(self.epochs, source)
        refuse_existing(folder, *self.files)
        writers = self.files | {
            EPOCHS_NAME: lambda path: write_epoch_table(path, self.epochs),
            RUN_NAME: lambda path: path.write_text(self._text(), encoding="utf-8"),
        }
        written = []
        try:
            for name, write in writers.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with replacing(folder / name) as partial:
                    write(partial)
                written.append(folder / name)
        except BaseException:  # leave nothing that would make a second try refuse
            for path in written:
                path.unlink()
            raise
        return folder / RUN_NAME

    def _text(self) -> str:
        wrapper = textwrap.TextWrapper(108, initial_indent="# ", subsequent_indent="#   ", break_on_hyphens=False)
        blocks = ["\n".join(wrapper.fill(printable(note)) for note in self.notes)]
        blocks += ["\n".join([f"[{name}]", *self._lines[name]]) for name in SECTIONS if name in self._lines]
        if self.appendix:
            blocks.append("\n".join([_APPENDIX, *(f"## {printable(line)}" for line in self.appendix)]))
        return "\n\n".join(blocks) + "\n"


def opening_notes(path: Path) -> str:
    """The notes at the top of a new run file, for the terminal."""
    notes = path.read_text(encoding="utf-8").partition("\n\n")[0]
    return "\n".join(line.removeprefix("# ") for line in notes.split("\n"))


def closing_table(path: Path) -> list[str]:
    """The lines of a new run file's table of files, if it has one."""
    return [
        line.removeprefix("## ") for line in path.read_text(encoding="utf-8").partition(_APPENDIX)[2].splitlines()[1:]
    ]


def refuse_existing(folder: Path, *others: str) -> None:
    for name in (RUN_NAME, EPOCHS_NAME, *others):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name} exists already. Choose another folder with --out, or delete it.")


def _line(key: str, value: Any, remark: str) -> str:
    line = f"{key} = {toml_item(value).as_string()}"
    return f"{line:<30}  # {printable(remark)}" if remark else line
