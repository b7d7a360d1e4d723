"""The index of a user's grid of model spectra: a file and its labels in each row."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from detwine.core.arrays import Array, in_unit
from detwine.core.errors import InputError
from detwine.io.epoch_columns import check_names, column_name
from detwine.io.headings import is_note, split_unit
from detwine.io.limits import SETTINGS_TEXT
from detwine.io.named_table import Vocabulary, parse_named
from detwine.io.paths import as_found
from detwine.io.text import read_text

_USUAL = ("file", "teff", "logg", "feh", "mh", "alpha", "vmic")
# What a match measures anyway, and what only counts the rows.
_TAKEN = ("light", "vsini", "gamma", "resolution", "id", "index", "row", "number")


@dataclass(frozen=True)
class GridIndex:
    where: str
    files: list[Path]
    names: list[str]
    labels: Array  # [model, label]
    assumptions: list[str]


def read_grid_index(path: str | os.PathLike[str]) -> GridIndex:
    """File names count from the index's folder. Every other column is a label, unless it is a note."""
    where, folder = os.fspath(path), Path(path).parent
    vocabulary = Vocabulary(lambda heading: _name(heading) in _USUAL, _names, ("file",), None, SETTINGS_TEXT.lines)
    table = parse_named(read_text(path, limit=SETTINGS_TEXT), vocabulary, where, "file,teff,logg")
    names = [name for name in table.columns if name != "file"]
    if "file" not in table.columns or not names or len(table.columns["file"]) < 2:
        raise InputError(f"{where} needs two or more rows, with the column file and labels such as teff and logg.")
    columns = (getattr(table.columns[name], "value", table.columns[name]) for name in names)
    labels = np.array([in_unit(own, "", f"{where}: {name}") for own, name in zip(columns, names, strict=True)])
    if labels.ndim != 2:
        raise InputError(f"{where} must have one number for each label in each row.")
    for column, row in np.argwhere(~np.isfinite(labels)):
        raise InputError(f"{table.place(row)}: {names[column]} is blank or infinite. Mend or delete the row.")
    files: list[Path] = []
    seen: dict[object, int] = {}
    for row, name in enumerate(table.columns["file"]):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{table.place(row)} names no file. Delete the row: a grid may have holes.")
        files.append(folder / as_found(os.path.expanduser(name), folder))
        for what, key in (("labels", tuple(labels[:, row])), ("file", files[-1])):
            if (first := seen.setdefault(key, row)) != row:
                raise InputError(f"{table.place(row)} has the same {what} as {table.place(first)}. Mend or delete one.")
    return GridIndex(where, files, names, labels.T, table.assumptions)


def _name(heading: str) -> str:
    """'Teff (K)', 'log(g)' and '[Fe/H]' are teff, logg and feh."""
    if is_note(heading) or column_name(heading) == "file":
        return heading if is_note(heading) else "file"
    bare = split_unit(heading)[0]
    return re.sub(r"[\W_]", "", (heading if bare.lower() in ("", "log") else bare).lower())


def _names(headings: list[str], where: str) -> list[str]:
    names = [*map(_name, headings)]
    for name, heading in zip(names, headings, strict=True):
        if name in _TAKEN or not (name[:1].isalpha() or is_note(name)):
            raise InputError(
                f"{where}: '{heading[:60]}' cannot be a label. A label begins with a letter, and is none of "
                f"{', '.join(_TAKEN)}. To keep the column, start its name with 'note'."
            )
    return check_names(names, where, names)
