"""detwine init"""

import argparse

from detwine.cli.reading import add_reading_arguments, reading_options
from detwine.io.new_run import opening_notes
from detwine.tools.init_run import init_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="spectra, FITS or text; a glob in quotes works too")
    add("--out", default=".", metavar="DIR", help="folder for run.toml and epochs.csv (default: this one)")
    add("--period", type=float, nargs="+", metavar="DAYS", help="the period, or the two ends of a range")
    add("--stars", type=int, default=2, choices=(1, 2, 3), help="default: 2")
    add("--range", type=float, nargs=2, action="append", metavar=("LOW", "HIGH"), help="Angstrom; repeatable")
    add("--frame", choices=("observer", "barycentric"), help="observer: the correction is still to apply")
    add_reading_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    period = arguments.period
    with reading_options(arguments) as options:
        path = init_run(
            arguments.files,
            arguments.out,
            period=period[0] if period and len(period) == 1 else period,
            stars=arguments.stars,
            ranges=arguments.range,
            frame=arguments.frame,
            **options,
        )
    print(f"Wrote {path}.\n{opening_notes(path)}")
    return 0
