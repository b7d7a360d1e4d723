"""detwine ccf"""

import argparse
from pathlib import Path

from detwine.report.ccf_figure import write_ccf_figure
from detwine.report.tool_summaries import ccf_summary
from detwine.tools.ccf import ccf
from detwine.workflows.origin import run_of_fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN.toml|RESULT", help="a run file, or the folder of a fit")
    parser.add_argument("templates", nargs="+", metavar="TEMPLATE", help="of star A, and of star B if seen")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder")
    add_search_arguments(parser)


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vsini", type=float, nargs="+", default=0.0, metavar="KM/S", help="broaden each template by this"
    )
    parser.add_argument(
        "--max-velocity", type=float, default=300.0, metavar="KM/S", help="how far to search (default: 300)"
    )


def run(arguments: argparse.Namespace) -> int:
    out = Path(arguments.out)
    found = ccf(
        run_of_fit(arguments.run) if arguments.run.is_dir() else arguments.run,
        arguments.templates,
        vsini=arguments.vsini,
        max_velocity=arguments.max_velocity,
        out=out,
    )
    write_ccf_figure(found, out / "ccf.png")
    print(f"{ccf_summary(found)}\n\nWrote velocities.csv, run.toml and ccf.png to {out}")
    return 0
