"""detwine import"""

import argparse

from detwine.io.projects import import_project


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="an fd3 control file (.in) or Spectangular project (.sps)"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the run file and the spectra")


def run(arguments: argparse.Namespace) -> int:
    path = import_project(arguments.file, arguments.out)
    print(f"Wrote {path}. Its comments say what was carried over and what to check.")
    return 0
