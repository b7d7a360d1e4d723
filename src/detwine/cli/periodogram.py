"""detwine periodogram"""

import argparse
from pathlib import Path

from detwine.cli.elements import add_orbit_arguments, given_orbit
from detwine.core.inherited import verdict_record
from detwine.io.result_json import strict_json
from detwine.report.tool_summaries import periodogram_summary
from detwine.tools.third_body import periodogram


def add_arguments(parser: argparse.ArgumentParser) -> None:
    about = "the output folder of a fit or separation, and any tables of velocities; or tables alone"
    parser.add_argument("sources", nargs="+", metavar="RESULT|TABLE", help=about)
    parser.add_argument("--periods", type=float, nargs=2, metavar="DAYS", help="the shortest and the longest to try")
    parser.add_argument("--out", type=Path, metavar="DIR", help="a new folder for the table and the figure")
    parser.add_argument("--json", action="store_true", help="print the peaks as JSON")
    add_orbit_arguments(parser, "of the close orbit, as for detwine orbit; by default the result's")


def run(arguments: argparse.Namespace) -> int:
    found = periodogram(arguments.sources, periods=arguments.periods, out=arguments.out, orbit=given_orbit(arguments))
    if arguments.out:
        from detwine.report.periodogram_figure import write_periodogram_figure

        write_periodogram_figure(found, arguments.out / "periodogram.png")
    facts = {"body": found.body, "peaks": found.peaks, "assumptions": found.assumptions, **verdict_record(found)}
    print(strict_json(facts) if arguments.json else periodogram_summary(found))
    return 0
