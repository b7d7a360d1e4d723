"""detwine import"""

import argparse

from detwine.cli.new_run import announce
from detwine.io.projects import import_project


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an fd3 control file (.in) or Spectangular project (.sps)")
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the run file and the spectra")


def run(arguments: argparse.Namespace) -> int:
    announce(import_project(arguments.file, arguments.out))
    return 0
