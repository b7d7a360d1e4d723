"""detwine orbit"""

import argparse
from pathlib import Path

from detwine.cli.elements import add_element_arguments, given_elements
from detwine.io.result_json import strict_json
from detwine.io.results import VELOCITIES
from detwine.orbits.velocity_orbit import fit_orbit
from detwine.report.tool_summaries import orbit_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE|RESULT",
        help="columns time, rv_a and any of rv_b, rv_c, rv_a_error...; or a result's folder",
    )
    add_element_arguments(parser, "one number is a start, two are a range; else searched", ranges=True)
    parser.add_argument("--fixed", nargs="+", default=[], metavar="NAME", help="elements to hold as given")
    parser.add_argument("--free-zero-points", action="store_true", help="an offset per star in place of gamma")
    parser.add_argument("--json", action="store_true", help="print as JSON")


def run(arguments: argparse.Namespace) -> int:
    orbit = given_elements(arguments) | {"fixed": [name.replace("-", "_") for name in arguments.fixed]}
    table = arguments.table / VELOCITIES if (arguments.table / VELOCITIES).is_file() else arguments.table
    fit = fit_orbit(table, orbit=orbit, free_zero_points=arguments.free_zero_points)
    print(strict_json(fit) if arguments.json else orbit_summary(fit))
    return 0
