"""detwine masses"""

import argparse

from detwine.core.inherited import verdict_record
from detwine.io.result_json import strict_json
from detwine.report.tool_summaries import masses_summary
from detwine.tools.masses import masses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit or separation")
    parser.add_argument(
        "--inclination", type=float, nargs="+", metavar="DEG", help="and its error (default: that of [eclipse])"
    )
    parser.add_argument("--mass-a", type=float, nargs="+", metavar="MSUN", help="and its error; for one star seen")
    parser.add_argument("--json", action="store_true", help="print as JSON")


def run(arguments: argparse.Namespace) -> int:
    found = masses(arguments.result, arguments.inclination, mass_a=arguments.mass_a)
    print(strict_json(found | verdict_record(found)) if arguments.json else masses_summary(found))
    return 0
