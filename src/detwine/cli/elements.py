"""A flag for each element of the orbit."""

import argparse
from typing import Any

from detwine.core.errors import InputError
from detwine.core.settings import ELEMENTS
from detwine.report.quantities import unit_of


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_element_arguments(parser: argparse.ArgumentParser, about: str, *, ranges: bool) -> None:
    group = parser.add_argument_group("elements", about)
    for name in (name for name in ELEMENTS if not (name.startswith("cd_") or name == "k_d")):  # three stars at most
        count = "+" if ranges and name != "gamma" else 1
        group.add_argument(_flag(name), type=float, nargs=count, metavar="X", help=unit_of(name).text)


def given_elements(arguments: argparse.Namespace) -> dict[str, Any]:
    """As keys of [orbit]."""
    orbit = {}
    for name in ELEMENTS:
        if values := getattr(arguments, name, None):
            if len(values) > 2:
                raise InputError(f"{_flag(name)} takes a start, or the two ends of a range.")
            orbit[name] = values if len(values) == 2 else values[0]
    return orbit


def add_orbit_arguments(parser: argparse.ArgumentParser, about: str) -> None:
    """For an orbit through velocities."""
    add_element_arguments(parser, about, ranges=True)
    parser.add_argument("--fixed", nargs="+", default=[], metavar="NAME", help="elements to hold as given")


def given_orbit(arguments: argparse.Namespace) -> dict[str, Any]:
    fixed = [name.replace("-", "_") for name in arguments.fixed]
    return given_elements(arguments) | ({"fixed": fixed} if fixed else {})
