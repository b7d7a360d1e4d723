"""detwine gamma"""

import argparse

from detwine.cli.ccf import add_search_arguments
from detwine.report.tool_summaries import gamma_summary
from detwine.tools.ccf import measure_gamma


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit or separation")
    parser.add_argument("template", metavar="TEMPLATE", help="a normalised spectrum at rest")
    parser.add_argument("--star", default="a", help="the star that the template is like (default: a)")
    add_search_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    found = measure_gamma(**{name: value for name, value in vars(arguments).items() if name != "handler"})
    print(gamma_summary(found, arguments.star))
    return 0
