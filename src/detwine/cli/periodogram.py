"""detwine periodogram"""

import argparse
from pathlib import Path

from detwine.io.result_json import strict_json
from detwine.report.tool_summaries import periodogram_summary
from detwine.tools.third_body import periodogram


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit or separation")
    parser.add_argument("--periods", type=float, nargs=2, metavar="DAYS", help="the shortest and the longest to try")
    parser.add_argument("--out", type=Path, metavar="DIR", help="a new folder for the table and the figure")
    parser.add_argument("--json", action="store_true", help="print the peaks as JSON")


def run(arguments: argparse.Namespace) -> int:
    found = periodogram(arguments.result, periods=arguments.periods, out=arguments.out)
    if arguments.out:
        from detwine.report.periodogram_figure import write_periodogram_figure

        write_periodogram_figure(found, arguments.out / "periodogram.png")
    print(strict_json({"body": found.body, "peaks": found.peaks}) if arguments.json else periodogram_summary(found))
    return 0
