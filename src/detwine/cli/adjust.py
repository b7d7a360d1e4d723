"""detwine adjust"""

import argparse

from detwine.core.errors import InputError
from detwine.report.text import with_verdict
from detwine.report.write import write_report
from detwine.tools.afterwards import renormalise, rescale_light, subtract_star
from detwine.tools.sources import as_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit or separation")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    job = parser.add_mutually_exclusive_group(required=True)
    job.add_argument("--renormalise", action="store_true", help="bring the continuum to 1")
    job.add_argument("--light", type=float, nargs="+", metavar="X", help="rescale to these light fractions")
    job.add_argument("--subtract", metavar="STAR", help="write the observations without a, b, c or static")
    how = parser.add_argument_group("with --renormalise")
    how.add_argument("--star", help="only this component (default: every star)")
    how.add_argument("--points", type=float, nargs="+", metavar="A", help="wavelengths of the continuum")
    how.add_argument("--additive", action="store_true", help="subtract the continuum instead of dividing")


def run(arguments: argparse.Namespace) -> int:
    how = {"star": arguments.star, "points": arguments.points, "additive": arguments.additive}
    if any(how.values()) and not arguments.renormalise:
        raise InputError("--star, --points and --additive go with --renormalise.")
    if arguments.subtract is not None:
        result = as_result(arguments.result)
        spectra = subtract_star(result, arguments.subtract, out=arguments.out)
        print(with_verdict(result, {}))
        print(f"\nWrote {len(spectra)} spectra without '{arguments.subtract}' to {arguments.out}")
        return 0
    if arguments.renormalise:
        result = renormalise(arguments.result, **how, out=arguments.out)
    else:
        result = rescale_light(arguments.result, arguments.light, out=arguments.out)
    if result.settings.get("output", {}).get("report", True):
        write_report(result, arguments.out)
    print(f"{with_verdict(result, {})}\n\n{result.assumptions[-1]}\nWrote {arguments.out}")
    return 0
