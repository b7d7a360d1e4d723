import argparse
from contextlib import suppress

import detwine
from detwine.cli import study
from detwine.report.study_summaries import scan_summary
from detwine.report.write import renew_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    study.add_arguments(parser)
    for flag, default in (("--x", "k_a"), ("--y", "k_b")):
        job = f"an element, then optionally LOW HIGH and the number of points; default: {default} around the fit"
        parser.add_argument(flag, nargs="+", type=_word_or_number, metavar=("ELEMENT", "LOW HIGH N"), help=job)
    parser.add_argument("--refit", action="store_true", help="optimise all else at each point instead of holding it")


def run(arguments: argparse.Namespace) -> int:
    axes = {"x": arguments.x, "y": arguments.y}
    found, folder = study.carried_out(detwine.scan, arguments, "points", **axes, refit=arguments.refit)
    renew_report(folder)
    print(f"{scan_summary(found)}\n\nWritten to {folder}")
    return 0


def _word_or_number(word: str) -> str | float:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return word
