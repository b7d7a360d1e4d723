import argparse

import detwine
from detwine.cli import study
from detwine.report.study_summaries import limit_summary
from detwine.report.write import renew_report

_OPTIONS = (
    "k",
    "vsini",
    "template",
    "resolution",
    "own_vsini",
    "confidence",
    "false_alarm",
    "trials",
    "seed",
    "mass_a",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    study.add_arguments(parser)
    add = parser.add_argument
    add("--k", type=float, nargs="+", metavar="KM/S", help="the companion's semi-amplitudes (default: 11, 0 to 500)")
    add("--vsini", type=float, nargs="+", metavar="KM/S", help="its rotations (default: 10 50 150 300)")
    add("--template", metavar="FILE", help="its normalised spectrum (default: the lines of star A)")
    add("--resolution", type=float, metavar="R", help="of the spectra, for a template; inf if the template has it")
    add("--own-vsini", type=float, metavar="KM/S", help="the rotation that those lines have already, if known")
    add("--mass-a", type=float, metavar="MSUN", help="star A's mass, to give the companion's for each K")
    add("--confidence", type=float, metavar="P", help="how often one at the limit is detected (default: 0.95)")
    add("--false-alarm", type=float, metavar="P", help="the most that is allowed over the whole search (default: 0.01)")
    add("--trials", type=int, metavar="N", help="injections for each limit (default: 500)")
    add("--seed", type=int, help="of the trials (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    options = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    found, folder = study.carried_out(detwine.limit, arguments, "steps", **options)
    renew_report(folder)
    print(f"{limit_summary(found)}\n\nWritten to {folder}")
    return 0
