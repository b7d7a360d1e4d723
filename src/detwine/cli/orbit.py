"""detwine orbit"""

import argparse
import dataclasses
import json
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES
from detwine.core.errors import InputError
from detwine.core.settings import ELEMENTS
from detwine.fitting.velocity_orbit import OrbitFit, fit_orbit
from detwine.report.quantities import rounded, unit_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", metavar="TABLE", help="columns time, rv_a and any of rv_b, rv_c, rv_a_error...")
    elements = parser.add_argument_group("elements", "one number is a start, two are a range; else searched")
    for name in ELEMENTS:
        flag = f"--{name.replace('_', '-')}"
        elements.add_argument(flag, type=float, nargs="+", metavar="X", help=unit_of(name).text)
    parser.add_argument("--fixed", nargs="+", default=[], metavar="NAME", help="elements to hold as given")
    parser.add_argument("--free-zero-points", action="store_true", help="an offset per star in place of gamma")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    orbit: dict[str, Any] = {"fixed": [name.replace("-", "_") for name in arguments.fixed]}
    for name in ELEMENTS:
        if values := getattr(arguments, name):
            if len(values) > 2:
                raise InputError(f"--{name.replace('_', '-')} takes a start, or the two ends of a range.")
            orbit[name] = values if len(values) == 2 else values[0]
    fit = fit_orbit(arguments.table, orbit=orbit, free_zero_points=arguments.free_zero_points)
    print(_as_json(fit) if arguments.json else _as_text(fit))
    return 0


def _as_json(fit: OrbitFit) -> str:
    def plain(array: np.ndarray) -> list:
        return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()

    return json.dumps(dataclasses.asdict(fit), indent=2, default=plain)


def _as_text(fit: OrbitFit) -> str:
    lines = []
    for name, estimate in (fit.orbit | fit.derived).items():
        if estimate.value is not None:
            value, error = rounded(estimate.value, estimate.error)
            spread = f"+- {error}" if error else "(fixed)"
            lines.append(f"{name:<20}{value:>16} {spread:<14}{unit_of(name).text}".rstrip())
    for star, residuals, offset in zip(STAR_NAMES, fit.residuals.T, fit.zero_points, strict=False):
        count, scatter = np.isfinite(residuals).sum(), np.sqrt(np.nanmean(residuals**2))
        zero_point = f", zero point {offset:.3f} km/s" if offset else ""
        lines.append(f"Star {star.upper()}: {count} velocities, rms {scatter:.3g} km/s{zero_point}")
    warnings = [f"Warning ({notice.code}): {notice.message}" for notice in fit.warnings]
    return "\n".join([*lines, *fit.assumptions, *warnings])
