"""detwine plan"""

import argparse

from detwine.report.tool_summaries import plan_summary
from detwine.tools.plan import plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RUN.toml|RESULT", help="a run file with an orbit, or a result")
    parser.add_argument("--count", type=int, default=5, metavar="N", help="how many times to suggest (default: 5)")
    parser.add_argument("--after", type=float, metavar="BJD", help="the earliest time (default: now)")
    parser.add_argument("--within", type=float, metavar="DAYS", help="how far to look (default: one period)")
    parser.add_argument("--candidates", type=float, nargs="+", metavar="BJD", help="choose from these times")
    parser.add_argument("--times", type=float, nargs="+", metavar="BJD", help="rate these epochs instead")
    parser.add_argument("--step", type=float, metavar="KM/S", help="pixel size (default: from the spectra)")


def run(arguments: argparse.Namespace) -> int:
    options = {name: value for name, value in vars(arguments).items() if name != "handler"}
    print(plan_summary(plan(**options)))
    return 0
