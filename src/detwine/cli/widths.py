"""detwine widths"""

import argparse
from pathlib import Path

import detwine
from detwine.cli import study
from detwine.core.inherited import verdict_record
from detwine.io.result_json import strict_json
from detwine.io.widths_file import WIDTHS
from detwine.report.tool_summaries import widths_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    study.add_arguments(parser)
    parser.add_argument("lines", type=Path, metavar="LINES", help="a table with wavelength, or from and to")
    parser.add_argument("--medium", choices=("air", "vacuum"), help="of the list (default: that of the spectra)")
    study.add_draw_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in ("samples", "seed")}
    asked = {"lines": arguments.lines, "medium": arguments.medium}
    found, folder = study.carried_out(detwine.widths, arguments, "draws", **options, **asked)
    if arguments.json:
        print(
            strict_json({**options, "widths": found.rows(), "assumptions": found.assumptions, **verdict_record(found)})
        )
    else:
        print(f"{widths_summary(found)}\n\nWritten to {folder / WIDTHS}")
    return 0
