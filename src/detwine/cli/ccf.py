"""detwine ccf"""

import argparse
from pathlib import Path

from detwine.report.ccf_figure import ccf_figure
from detwine.tools.ccf import ccf


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN.toml")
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
        arguments.run,
        arguments.templates,
        vsini=arguments.vsini,
        max_velocity=arguments.max_velocity,
        out=out,
    )
    ccf_figure(found).savefig(out / "ccf.png")
    columns = {name: values for name, values in found.epochs.items() if name.startswith("rv_")}
    columns["peak"] = found.peaks
    print("".join(f"{name:>11}" for name in columns), " file")
    for file, *row in zip(found.epochs["file"], *columns.values(), strict=True):
        print("".join(f"{value:11.3f}" for value in row), "", file)
    if found.light_ratio is not None:
        print(f"Light of B over A, if the templates' lines have the true depths: {found.light_ratio:.3f}")
    for warning in found.warnings:
        print(f"Warning ({warning.code}): {warning.message}")
    print(f"Wrote velocities.csv, run.toml and ccf.png to {out}")
    return 0
