import argparse
import json
from pathlib import Path

import detwine
from detwine.core.result import Status

_JSON_FIELDS = (
    "state",
    "stage",
    "method",
    "iterations",
    "max_iterations",
    "evaluations",
    "seconds",
    "objective",
    "orbit",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--json", action="store_true", help="print as JSON")


def counts_line(status: Status) -> str:
    objective = "" if status.objective is None else f", objective {status.objective:.8g}"
    return f"iteration {status.iterations}, {status.evaluations} evaluations{objective}"


def run(arguments: argparse.Namespace) -> int:
    status = detwine.status(arguments.folder)
    if arguments.json:
        print(json.dumps({name: getattr(status, name) for name in _JSON_FIELDS}, indent=2))
        return 0
    print(f"The fit is {status.state} ({status.method}, at most {status.max_iterations} iterations).")
    print(f"{status.stage}: {counts_line(status)}, {status.seconds:.1f} s")
    for name, value in status.orbit.items():
        print(f"  {name:<16}{value:.12g}" if name.endswith("t_peri") else f"  {name:<16}{value:.8g}")
    return 0
