"""Spectangular's .sps file, which has one value on each line, and the small files beside it."""

import math
import re
from pathlib import Path

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.cells import parse_number
from detwine.io.limits import SETTINGS_TEXT
from detwine.io.number_table import read_numbers
from detwine.io.paths import as_found
from detwine.io.text import read_text

_LENGTH = 58
# After those lines, version 2.0 has this one and then key=value on each.
_VERSION_2 = "# Spectangular settings v2"
# The lines that matter to a run. The others hold output names and the state of the window.
_LINES = {
    "first index": 1,
    "last index": 2,
    "iteration limit": 3,
    "flux ratio": 10,
    "window start": 12,
    "window end": 13,
    "ASCII": 14,
    "CroCo prefix": 15,
    "velocity file": 16,
    "spectrum prefix": 17,
    "work directory": 18,
    "FITS extension": 23,
    "wavelength column": 25,
    "flux column": 26,
    "times file": 32,
    "spectrum suffix": 33,
    "CroCo velocities": 37,
    "own velocities": 38,
    "SB1": 39,
    "SB2": 40,
    "standard SVD": 41,
    "divide-and-conquer SVD": 42,
    "static lines": 44,
    "flip signs": 49,
    "peak": 51,
    "orbit mode": 52,
    "lock e": 53,
    "lock period": 54,
    "reinitiate": 55,
    "use window": 56,
    "SB3": 57,
    "lock t_peri": 58,
}


class SpsFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, limit=SETTINGS_TEXT)
        text, marker, settings = text.partition(_VERSION_2)
        self.is_version_2 = bool(marker)
        pairs = (line.partition("=") for line in settings.split("\n"))
        self._settings = {key.strip(): value.strip() for key, _, value in pairs}
        self._lines = [line.strip() for line in text.strip().split("\n")]
        if len(self._lines) != _LENGTH:
            raise InputError(
                f"{path} has {len(self._lines)} lines, where a Spectangular project has {_LENGTH}. "
                "Save it again from Spectangular."
            )

    def text(self, name: str) -> str:
        return self._lines[_LINES[name] - 1]

    def setting(self, key: str) -> str:
        """One of version 2.0, or blank."""
        return self._settings.get(key, "")

    def setting_number(self, key: str) -> float:
        value = parse_number(self.setting(key) or "0")
        if value is None or not math.isfinite(value):
            raise InputError(f"{self.path}: {key}={self.setting(key)[:60]} is no number. Save the project again.")
        return value

    def is_on(self, key: str) -> bool:
        value = self.setting(key)
        if key.startswith(("checkBox", "comboBox")) and value not in ("", "0", "1", "2"):
            raise InputError(f"{self.path}: {key}={value[:60]} is no state of a switch. Save the project again.")
        return bool(value) if key.startswith("lineEdit") else value not in ("", "0")

    def number(self, name: str) -> float:
        value = parse_number(self.text(name))
        if value is None or not math.isfinite(value):
            raise self.fault(name, "must be a number")
        return value

    def count(self, name: str) -> int:
        value = self.number(name)
        if value < 0 or not value.is_integer():
            raise self.fault(name, "must be a whole number, 0 or more")
        return int(value)

    def flag(self, name: str) -> bool:
        if self.number(name) not in (0, 1):
            raise self.fault(name, "must be 0 or 1")
        return self.number(name) == 1

    def fault(self, name: str, problem: str) -> InputError:
        return InputError(f"{self.path}, line {_LINES[name]} ({name}): '{self.text(name)[:60]}' {problem}.")

    def find(self, name: str) -> Path | None:
        """A file of the project. The stated work directory is usually another machine's, so it comes last."""
        for folder in (self.path.parent, self.path.parent / self.text("work directory")):
            candidate = folder / as_found(name, folder)
            if candidate.is_file():
                return candidate
        return None

    def require(self, name: str) -> Path:
        if path := self.find(name):
            return path
        raise InputError(f"{self.path} needs the file {name}, which is not there. Put it in {self.path.parent}.")

    def table(self, name: str, rows: int | None, columns: int) -> Array:
        """The first `columns` columns of a file that must have so many rows, or with None any number."""
        path = self.require(name)
        values = read_numbers(path).whole(str(path))
        rows = rows or len(values)
        if len(values) != rows or values.shape[1] < columns or not np.isfinite(values[:, :columns]).all():
            raise InputError(
                f"{path} must have {rows} rows of {columns} number(s) for this project, but has "
                f"{len(values)} rows of {np.isfinite(values).all(axis=0).sum()}. Check it, and the indices "
                f"in {self.path.name}."
            )
        return values[:, :columns]

    def rows(self, name: str) -> list[list[float]]:
        """The numbers on each line that is neither blank nor a comment."""
        lines = (line.partition("#")[0] for line in read_text(self.require(name), limit=SETTINGS_TEXT).split("\n"))
        rows = (map(parse_number, re.split(r"[\s;]+|,(?=.*\.)", line.strip())) for line in lines if line.strip())
        return [[value for value in row if value is not None] for row in rows]

    def last_numbers(self, name: str, count: int) -> Array:
        """The last number of each line, in a file that must have a line for each spectrum."""
        rows = self.rows(name)
        values = rows[0] if len(rows) == 1 else [row[-1] for row in rows if row]
        if len(values) != count or not np.isfinite(values).all():
            raise InputError(f"{self.require(name)} must have a number for each of the {count} spectra.")
        return np.array(values)

    def values(self, name: str, count: int) -> list[float]:
        """The first `count` numbers of a file, however they are spread over lines."""
        path = self.require(name)
        words = re.sub("#.*", "", read_text(path, limit=SETTINGS_TEXT)).split()
        numbers = [value for value in map(parse_number, words[:count]) if value is not None]
        if len(numbers) < count or not np.isfinite(numbers).all():
            raise InputError(f"{path} must begin with {count} numbers and nothing else.")
        return numbers
