"""fd3's matrix files: a line "# <columns> X <rows>", then the numbers."""

import re
from pathlib import Path

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.atomic import replacing
from detwine.io.number_table import read_numbers


def read_matrix(path: Path) -> Array:
    table = read_numbers(path)
    values = table.whole(str(path))
    sizes = (re.match(r"\s*#\s*(\d+)\s*[xX]\s*(\d+)", line) for line in table.preamble)
    size = next((match for match in sizes if match), None)
    if size is None:
        return values
    columns, rows = int(size[1]), int(size[2])
    # Like fd3, leave out rows beyond the stated number.
    if values.shape[1] != columns or len(values) < rows:
        raise InputError(
            f"{path} announces {columns} columns and {rows} rows but has {values.shape[1]} and "
            f"{len(values)}. Mend its first line, or copy the file again."
        )
    return values[:rows]


def write_matrix(path: Path, values: Array) -> None:
    # More digits than fd3's eight, which resolve ln(wavelength) to only 3 m/s.
    with replacing(path) as partial:
        np.savetxt(partial, values, "%19.12E", "   ", header=f" {values.shape[1]}  X  {values.shape[0]}")
