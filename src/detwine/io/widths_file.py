"""widths.ecsv: the table of equivalent widths."""

from pathlib import Path
from typing import Any

from detwine.core.inherited import verdict_record
from detwine.core.widths import Widths
from detwine.io.atomic import replacing
from detwine.io.streamed import Column, write_ecsv

WIDTHS = "widths.ecsv"
FORMAT_VERSION = 1
_IN_ANGSTROM = ("wavelength", "from", "to", "width", "error", "lower", "upper")


def write_widths(widths: Widths, folder: Path) -> None:
    columns = {
        name: Column(values, "Angstrom" * (name in _IN_ANGSTROM), "%.9g") for name, values in widths.table.items()
    }
    meta: dict[str, Any] = {"format_version": FORMAT_VERSION, "samples": len(widths.draws), "seed": widths.seed}
    meta |= verdict_record(widths) | {"assumptions": widths.assumptions}
    with replacing(folder / WIDTHS) as path:
        write_ecsv(path, columns, "Equivalent widths against a local continuum; absorption is positive", **meta)
