"""detwine gamma"""

import argparse

from detwine.cli.ccf import add_search_arguments
from detwine.tools.ccf import measure_gamma


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit or separation")
    parser.add_argument("template", metavar="TEMPLATE", help="a normalised spectrum at rest")
    parser.add_argument("--star", default="a", help="the star that the template is like (default: a)")
    add_search_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    found = measure_gamma(**{name: value for name, value in vars(arguments).items() if name != "handler"})
    offset = f"{found.offset:+.3f}" + f" +- {found.error:.3f}" * (found.gamma is None)
    star = arguments.star.upper()
    print(f"Star {star} lies at {offset} km/s from the template (correlation {found.correlation:.3f}).")
    if found.gamma is None:
        print("The result has no orbit for this star, so no gamma. Add this offset to the star's velocities.")
    else:
        print(f"gamma = {found.gamma:.3f} +- {found.error:.3f} km/s")
    return 0
