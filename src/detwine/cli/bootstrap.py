import argparse

import detwine
from detwine.cli import study
from detwine.report.study_summaries import bootstrap_summary
from detwine.report.write import renew_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    study.add_arguments(parser)
    parser.add_argument("--samples", type=int, default=200, metavar="N", help="replicates in all (default: 200)")
    parser.add_argument("--over", choices=("epochs", "ranges"), default="epochs", help="what to resample")
    parser.add_argument("--seed", type=int, default=0, help="of the draws (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    options = {name: getattr(arguments, name) for name in ("samples", "over", "seed")}
    found, folder = study.carried_out(detwine.bootstrap, arguments, "replicates", **options)
    renew_report(folder)
    print(f"{bootstrap_summary(found)}\n\nWritten to {folder}")
    return 0
