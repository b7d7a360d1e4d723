"""detwine import"""

import argparse

from detwine.io.new_run import opening_notes
from detwine.io.projects import import_project


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an fd3 control file (.in) or Spectangular project (.sps)")
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the run file and the spectra")


def run(arguments: argparse.Namespace) -> int:
    path = import_project(arguments.file, arguments.out)
    print(f"Wrote {path}.\n{opening_notes(path)}")
    return 0
