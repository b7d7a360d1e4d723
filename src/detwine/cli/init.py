"""detwine init"""

import argparse
import os

from detwine.cli.new_run import announce
from detwine.cli.reading import add_reading_arguments, reading_options
from detwine.core.errors import InputError
from detwine.io.cells import parse_number
from detwine.tools.init_run import init_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="spectra, FITS or text; a glob in quotes works too")
    add("--out", default=".", metavar="DIR", help="folder for run.toml and epochs.csv (default: this one)")
    add("--period", nargs="+", metavar="DAYS", help="the period, or the two ends of a range")
    add("--stars", type=int, default=2, choices=(1, 2, 3, 4), help="default: 2")
    add("--range", type=float, nargs=2, action="append", metavar=("LOW", "HIGH"), help="Angstrom; repeatable")
    add("--frame", choices=("observer", "barycentric"), help="observer: the correction is still to apply")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    period, files = _period_and_files(arguments.period or [])
    if not arguments.files + files:
        raise InputError("Name the spectra, as in: detwine init spectra/*.fits")
    with reading_options(arguments) as options:
        path = init_run(
            files + arguments.files,
            arguments.out,
            period=period[0] if len(period) == 1 else period or None,
            stars=arguments.stars,
            ranges=arguments.range,
            frame=arguments.frame,
            **options,
        )
    announce(path)
    return 0


def _period_and_files(words: list[str]) -> tuple[list[float], list[str]]:
    """--period takes one number or two, so argparse also gives it the files that follow."""
    period: list[float] = []
    for word in words[:2]:
        if (number := parse_number(word)) is None or (period and os.path.exists(word)):
            break
        period.append(number)
    if words and not period:
        raise InputError(f"--period takes a number of days, or the two ends of a range, not '{words[0]}'.")
    return period, words[len(period) :]
