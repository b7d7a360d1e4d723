import argparse

import detwine
from detwine.cli import study
from detwine.core.errors import InputError
from detwine.io.draws_file import DRAWS
from detwine.io.result_json import strict_json
from detwine.report.study_summaries import draws_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    study.add_arguments(parser)
    parser.add_argument("--samples", type=int, default=200, metavar="N", help="how many draws (default: 200)")
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")
    job = "measure an equivalent width between two rest wavelengths; may be repeated"
    parser.add_argument("--width", nargs=3, action="append", default=[], metavar=("STAR", "LOW", "HIGH"), help=job)
    parser.add_argument("--json", action="store_true", help="print the widths as JSON")


def run(arguments: argparse.Namespace) -> int:
    try:
        stretches = [(star, float(low), float(high)) for star, low, high in arguments.width]
    except ValueError:
        raise InputError("--width takes a star and two wavelengths in Angstrom: --width a 4330 4350.") from None
    options = {"samples": arguments.samples, "seed": arguments.seed}
    found, folder = study.carried_out(detwine.draws, arguments, "draws", **options)
    widths = [found.equivalent_width(*stretch) for stretch in stretches]
    if arguments.json:
        names = ("component", "low", "high", "value", "error", "interval")
        rows = [{name: getattr(width, name) for name in names} for width in widths]
        print(strict_json({**options, "widths": rows, "warnings": found.warnings}))
    else:
        print(f"{draws_summary(found, widths)}\n\nWritten to {folder / DRAWS}")
    return 0
