"""detwine inspect: show how spectra are read."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from detwine.cli.reading import add_reading_arguments, reading_options
from detwine.core.errors import InputError
from detwine.core.words import printable
from detwine.prepare.inspection import inspect_spectrum
from detwine.prepare.remarks import Remarks
from detwine.prepare.sources import expand_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="text or FITS spectra; several give a table")
    parser.add_argument("--json", action="store_true", help="print JSON: an object, or for several files a list")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """A file that cannot be read is reported, and the others are still shown."""
    paths = [path for pattern in arguments.files for path in _expanded(pattern, dict(arguments.column or ()))]
    found = []
    for path in paths:
        try:
            with reading_options(arguments) as options:
                found.append({"file": str(path)} | inspect_spectrum(path, **options))
        except InputError as error:
            print(printable(f"detwine: {error}"), file=sys.stderr)
    if paths[1:] and arguments.json:
        print(json.dumps(found, indent=2))
    elif paths[1:] and found:
        print(_as_table(found))
    elif found:
        del found[0]["file"]
        print(json.dumps(found[0], indent=2) if arguments.json else _as_text(found[0]))
    return 0 if len(found) == len(paths) else 2


def _expanded(pattern: str, columns: dict[str, str | int]) -> list[Path]:
    try:
        return expand_files([pattern], Path(), columns)
    except InputError:  # reading it gives the cause, without speaking of a run file
        return [Path(pattern)]


def _as_table(files: list[dict[str, Any]]) -> str:
    rows = [("file", "time", "Angstrom", "pixels", "bad", "errors", "frame", "v_bary", "medium")]
    remarks = Remarks(len(files))
    for found in files:
        ends = [order[end] for order in found["orders"] for end in ("start", "end")]
        time, correction = found["time"], found["barycentric_correction"]
        rows.append(
            (
                found["file"],
                "unknown" if time is None else f"{found['time_kind']} {time:.5f}",
                f"{min(ends):.1f}-{max(ends):.1f}",
                str(sum(order["pixels"] for order in found["orders"])),
                str(found["bad_pixels"]),
                "given" if found["has_errors"] else "none",
                found["frame"] or "unknown",
                "unknown" if correction is None else f"{correction:+.3f}",
                found["medium"] or "unknown",
            )
        )
        lack = [f"there is no time: {found['time_problem']}"] if time is None else []
        for note in (f"the format is {found['format']}", *lack, *found["notes"]):
            remarks.assume(note, found["file"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(map(printable, [*lines, "", *remarks.assumptions]))


def _as_text(found: dict[str, Any]) -> str:
    orders, cards = found["orders"], found["cards"]
    ends = [order[end] for order in orders for end in ("start", "end")]
    pixels = sum(order["pixels"] for order in orders)
    count = f"{len(orders)} orders" if orders[1:] else "1 order"
    time, correction = found["time"], found["barycentric_correction"]
    rows = {
        "format": found["format"],
        "wavelength": f"{min(ends):.4f} to {max(ends):.4f} Angstrom",
        "flux": f"{pixels} pixels in {count}, {found['bad_pixels']} bad",
        "error": "given" if found["has_errors"] else "none",
        "time": f"unknown: {found['time_problem']}" if time is None else f"{found['time_kind']} {time:.6f}",
        "target": found["target"] and "RA {ra:.5f}, Dec {dec:+.5f} degrees".format(**found["target"]),
        "site": found["site"] and "{longitude:.3f} east, {latitude:.3f} north".format(**found["site"]),
        "frame": found["frame"],
        "v_bary": None if correction is None else f"{correction:+.4f} km/s, whether applied or not",
        "medium": found["medium"],
    }
    lines = [
        f"{name:<11} {value or 'unknown'}{f'  ({cards[name]})' if name in cards else ''}"
        for name, value in rows.items()
    ]
    return "\n".join(map(printable, lines + [f"{'note':<11} {note}" for note in found["notes"]]))
