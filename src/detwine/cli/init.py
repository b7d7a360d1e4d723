"""detwine init"""

import argparse
import os
import re

from detwine.cli.new_run import announce
from detwine.cli.reading import add_reading_arguments, reading_options
from detwine.core.errors import InputError
from detwine.io.cells import parse_number
from detwine.tools.init_run import init_run

_ELEMENTS = {
    "t_peri": "a time of periastron",
    "t_conjunction": "a time at which star A is behind",
    "e": "the eccentricity",
    "omega": "degrees, of star A",
    "k_a": "km/s",
    "k_b": "km/s",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="spectra, FITS or text; a glob in quotes works too")
    add("--out", default=".", metavar="DIR", help="folder for run.toml and epochs.csv (default: this one)")
    add("--period", nargs="+", metavar="DAYS", help="the period, or the two ends of a range")
    add("--rough-period", action="store_true", help="fit the period even if it has the digits of an ephemeris")
    add("--circular", action="store_true", help="fix e at 0")
    for name, about in _ELEMENTS.items():
        add(f"--{name.replace('_', '-')}", type=float, metavar="X", help=f"{about}: a start, unless it is fixed")
    add("--fixed", nargs="+", action="extend", default=[], metavar="NAME", help="elements to hold as given")
    add("--stars", type=int, default=2, choices=(1, 2, 3, 4), help="default: 2")
    add("--range", type=float, nargs=2, action="append", metavar=("LOW", "HIGH"), help="Angstrom; repeatable")
    add("--frame", choices=("observer", "barycentric"), help="observer: the correction is still to apply")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    period, files = _period_and_files(arguments.period or [])
    fixed, more = _names_and_files(arguments.fixed)
    files += more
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
            orbit={name: getattr(arguments, name) for name in _ELEMENTS} | {"fixed": fixed},
            circular=arguments.circular,
            rough_period=arguments.rough_period,
            **options,
        )
    announce(path)
    return 0


def _names_and_files(words: list[str]) -> tuple[list[str], list[str]]:
    """argparse also gives --fixed the files that follow it. No element's name has a dot, a slash or a star."""
    names = [word for word in words if re.fullmatch(r"[\w-]+", word)]
    return [name.replace("-", "_") for name in names], [word for word in words if word not in names]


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
