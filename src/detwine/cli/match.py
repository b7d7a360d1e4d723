"""detwine match"""

import argparse

from detwine.report.tool_summaries import match_summary
from detwine.tools.match import match


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output folder of a fit or separation")
    parser.add_argument(
        "templates", nargs="*", metavar="TEMPLATE", help="a file or folder for each star, or one folder for all"
    )
    parser.add_argument("--grid", metavar="INDEX", help="in place of templates: a table of model spectra and labels")
    parser.add_argument(
        "--resolution", type=float, metavar="R", help="of the spectra; inf if the templates have it (default: fitted)"
    )
    parser.add_argument("--range", type=float, nargs=2, dest="wavelengths", metavar="A", help="use only this range")
    parser.add_argument(
        "--mask", type=float, nargs=2, action="append", default=[], metavar="A", help="leave this out; may be repeated"
    )
    parser.add_argument(
        "--max-velocity", type=float, default=300.0, metavar="KM/S", help="how far to search (default: 300)"
    )
    parser.add_argument("--out", metavar="DIR", help="a new folder for the rescaled result and match.json")
    parser.add_argument("--json", action="store_true", help="print as JSON")


def run(arguments: argparse.Namespace) -> int:
    found = match(**{name: value for name, value in vars(arguments).items() if name not in ("handler", "json")})
    if arguments.out is not None and found.result.settings.get("output", {}).get("report", True):
        from detwine.report.write import write_report

        write_report(found.result, arguments.out)
    wrote = f"\n\nWrote {arguments.out}" * (arguments.out is not None)
    print(found.to_json() if arguments.json else match_summary(found) + wrote)
    return 0
