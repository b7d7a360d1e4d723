"""detwine report"""

import argparse
from pathlib import Path

from detwine.io.results import FIGURE_FORMATS, read_result
from detwine.report.write import write_report_with
from detwine.tools.checks import unused_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RESULT", type=Path, help="the output folder of a fit or a separation")
    parser.add_argument(
        "--figures", choices=[*FIGURE_FORMATS, "none"], default="png", help="format of the figures' files"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="a new folder (default: beside the result)")


def run(arguments: argparse.Namespace) -> int:
    result = read_result(arguments.folder)
    home = folder = arguments.folder if arguments.folder.is_dir() else arguments.folder.parent
    if arguments.out and arguments.out.resolve() != home.resolve():
        folder = unused_folder(arguments.out)
    formats = () if arguments.figures == "none" else (arguments.figures,)
    print(f"Wrote {write_report_with(formats, result, folder, home)}")
    return 0
