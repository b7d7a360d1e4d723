"""The flags of `inspect` and `init` that say how spectra are read."""

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from detwine.core.errors import InputError

_FLAGS = {
    "wavelength_unit": "--wavelength-unit",
    "columns": "--column ROLE=NAME",
    "target": "--target",
    "site": "--site",
}


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--wavelength-unit", default="auto", metavar="UNIT", help="angstrom, nm, um, log10 or ln (default: auto)")
    add(
        "--column",
        action="append",
        type=_column,
        metavar="ROLE=NAME",
        help="the hdu, wavelength, flux, error, or mask of good or bad pixels, by name or number from 0; repeatable",
    )
    add("--target", metavar='"RA DEC"', help="the star's position, J2000")
    add("--site", help='an observatory, or a place such as "17.88W 28.76N 2400"')


@contextmanager
def reading_options(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yield the flags as keywords. There is no run file yet, so a message that names a key also gets its flag."""
    try:
        yield {
            "wavelength_unit": arguments.wavelength_unit,
            "columns": dict(arguments.column) if arguments.column else None,
            "target": arguments.target,
            "site": arguments.site,
        }
    except InputError as error:
        flags = [flag for key, flag in _FLAGS.items() if re.search(rf"\[data\] {key}\b", str(error))]
        if not flags:
            raise
        raise InputError(f"{error} On the command line: {', '.join(flags)}.") from error


def _column(text: str) -> tuple[str, str | int]:
    role, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError("write ROLE=NAME, such as flux=FLUX_REDUCED")
    return role, int(name) if name.isdecimal() else name
