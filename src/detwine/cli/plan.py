"""detwine plan"""

import argparse

from detwine.core.arrays import Array
from detwine.report.text import paragraphs, table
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
    found = plan(**options)
    print(plan_summary(found))
    if found.eclipses:
        tables = {"Epochs in eclipse": found.in_eclipse, "Eclipses among the times on offer": found.eclipses}
        print("\n" + paragraphs({title: _lines(columns) for title, columns in tables.items()}))
    return 0


def _lines(columns: dict[str, Array]) -> list[str]:
    rows = zip(*columns.values(), strict=True)
    cells = [[value if isinstance(value, str) else f"{value:.3f}" for value in row] for row in rows]
    return table([list(columns), *cells], numeric=len(columns)) if cells else ["  There are none."]
