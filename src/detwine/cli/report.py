"""detwine report"""

import argparse
from pathlib import Path

from detwine.io.results import FIGURE_FORMATS, read_result
from detwine.report.write import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the output folder of a fit or a separation")
    parser.add_argument(
        "--figures", choices=[*FIGURE_FORMATS, "none"], default="png", help="format of the figures' files"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="where to write (default: beside the result)")


def run(arguments: argparse.Namespace) -> int:
    result = read_result(arguments.folder)
    folder = arguments.folder if arguments.folder.is_dir() else arguments.folder.parent
    figures = None if arguments.figures == "none" else arguments.figures
    print(f"Wrote {write_report(result, arguments.out or folder, figures=figures)}")
    return 0
