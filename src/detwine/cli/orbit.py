"""detwine orbit"""

import argparse
from pathlib import Path

from detwine.cli.elements import add_orbit_arguments, given_orbit
from detwine.io.result_json import strict_json
from detwine.orbits.velocity_orbit import fit_orbit
from detwine.report.tool_summaries import orbit_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "tables",
        type=Path,
        nargs="+",
        metavar="TABLE|RESULT",
        help="columns time, rv_a and any of rv_b, rv_c, rv_a_error..., instrument; or a result's folder",
    )
    add_orbit_arguments(parser, "one number is a start, two are a range; else searched")
    parser.add_argument("--free-zero-points", action="store_true", help="an offset per star in place of gamma")
    parser.add_argument("--json", action="store_true", help="print as JSON")


def run(arguments: argparse.Namespace) -> int:
    fit = fit_orbit(arguments.tables, orbit=given_orbit(arguments), free_zero_points=arguments.free_zero_points)
    print(strict_json(fit) if arguments.json else orbit_summary(fit))
    return 0
