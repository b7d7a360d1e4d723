"""The chi-square map over two elements, from a run to its table and figure."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import Array
from detwine.core.errors import InputError, Notice
from detwine.core.inherited import inherited_from
from detwine.core.result import Estimate
from detwine.core.settings import ELEMENTS, MAX_ECCENTRICITY, OrbitSettings
from detwine.core.studies import CONTOUR_LEVELS, Scan
from detwine.errors.finished_objective import check_studiable, prior_warnings
from detwine.errors.scan import objective_at
from detwine.io.run_file import RunSource
from detwine.io.scan_files import SCAN_FIGURE, keep_earlier_scan, write_scan
from detwine.orbits.coordinates import AMPLITUDES
from detwine.workflows.finished import finished_fit, run_and_folder
from detwine.workflows.given_result import takes_results

_POINTS = 21
_MOST_POINTS = 1000
_REACH = 4.5  # errors to each side; the outer contour lies at 3.4
_PREFERRED = ("k_a", "k_b", "e", "omega", *ELEMENTS)

# An element's name, or (name, low, high), or (name, low, high, points).
Axis = str | tuple[Any, ...] | list[Any] | None


@takes_results
def scan(
    run: RunSource,
    out: str | os.PathLike[str] | None = None,
    *,
    x: Axis = None,
    y: Axis = None,
    refit: bool = False,
    progress: Callable[[int, int], None] | None = None,
    executor: Executor | None = None,
) -> Scan:
    """Map chi-square around a fit. `run` is its folder; or a run, whose fit in `out` is made if there is none.

    An axis is an element's name, (name, low, high) or (name, low, high, points); by default k_a and k_b, over a few
    errors. All else is held, or with `refit` optimised at each point. `progress` gets the points done and their total.
    """
    run, out = run_and_folder(run, out)
    check_studiable(run, "A scan with --refit" if keys.flag(refit, "refit") else "A scan", refit)
    asked = [_parsed(x, "x"), _parsed(y, "y")]
    if asked[0][0] and asked[0][0] == asked[1][0]:
        raise InputError(f"x and y are both {asked[0][0]}. Name two different elements.")
    with finished_fit(run, out, executor) as finished:
        record, orbit = finished.record, finished.record["orbit"]
        first = asked[0][0] or _default_name(orbit, asked[1][0])
        names = (first, asked[1][0] or _default_name(orbit, first))
        across, up = (_values(name, given, orbit) for name, (_, given) in zip(names, asked, strict=True))
        changes = [{}, *({names[0]: a, names[1]: b} for b in up.tolist() for a in across.tolist())]
        outcomes = []
        for outcome in objective_at(finished.fit, changes, refit):
            outcomes.append(outcome)
            if progress:
                progress(len(outcomes) - 1, len(changes) - 1)
        values, converged = np.transpose(outcomes)
        rise = (values[1:] - values[0]).reshape(up.size, across.size) / record["diagnostics"]["noise_scale"]
        own = [*_warnings(rise, int(np.sum(converged[1:] == 0)), record), *prior_warnings(finished.fit)]
        fitted, inherited = (orbit[names[0]], orbit[names[1]]), inherited_from(record["warnings"], own)
        found = Scan(names=names, x=across, y=up, delta_chi2=rise, refit=refit, fitted=fitted, **inherited)

        folder = finished.folder
        keep_earlier_scan(folder)
        write_scan(found, folder)
    del finished  # frees memory for the figure
    from detwine.report.scan_figure import write_scan_figure

    write_scan_figure(found, folder / SCAN_FIGURE)
    return found


def _parsed(axis: Axis, label: str) -> tuple[str, Array | None]:
    """The name, empty if it is left to us, and the values if they are given."""
    if axis is None:
        return "", None
    name, *numbers = axis if isinstance(axis, list | tuple) and axis else [axis]
    name = keys.choice(*ELEMENTS)(name, label)
    if name == "gamma":
        raise InputError("gamma cannot be scanned: moving every spectrum alike leaves chi-square as it is.")
    if not numbers:
        return name, None
    if len(numbers) not in (2, 3):
        raise InputError(f"{label} takes an element, then LOW and HIGH, then the number of points: k_a 60 70 21.")
    try:
        low, high = keys.build_section(OrbitSettings, "orbit", {name: numbers[:2]}).ranges[name]
    except InputError as error:
        raise InputError(str(error).replace("[orbit]", f"The range of {label},")) from None
    points = keys.integer(2, _MOST_POINTS)(numbers[2], f"The points of {label}") if numbers[2:] else _POINTS
    return name, np.linspace(low, high, points)


def _default_name(orbit: Mapping[str, Estimate], other: str) -> str:
    for name in _PREFERRED:
        if name != other and name in orbit and orbit[name].error:
            return name
    raise InputError("The fit has fewer than two elements with errors. Give both axes with ranges: --x k_a 60 70.")


def _values(name: str, given: Array | None, orbit: Mapping[str, Estimate]) -> Array:
    if name not in orbit:
        raise InputError(f"The orbit has no {name}. Choose from: {', '.join(k for k in orbit if k != 'gamma')}.")
    if given is not None:
        return given
    value, error = orbit[name].value, orbit[name].error
    if value is None or not error:
        raise InputError(f"{name} is fixed or undetermined, so give its range too: {name} LOW HIGH.")
    low, high = value - _REACH * error, value + _REACH * error
    if name in ("e", "outer_e", "cd_e"):
        low, high = max(low, 0), min(high, MAX_ECCENTRICITY)
    elif name in AMPLITUDES or name.endswith("period"):
        low = max(low, 0 if name in AMPLITUDES else value / 2)
    return np.linspace(low, high, _POINTS)


def _warnings(rise: Array, unconverged: int, record: Mapping[str, Any]) -> Iterator[Notice]:
    if rise.min() < -1:
        yield Notice("better-minimum", f"The map goes {-rise.min():.1f} below the fit. Start a fit from there.")
    elif rise.min() > CONTOUR_LEVELS[0]:
        yield Notice("minimum-missed", "No point lies within 1 sigma of the fit: the grid is too coarse, or beside it.")
    if unconverged:
        yield Notice("no-convergence", f"The refit did not converge at {unconverged} points, which lie too high.")
    if any(record["diagnostics"]["velocity_jitter"].values()):
        yield Notice("jitter", "The fit's errors include velocity jitter, and the contours do not. Trust the errors.")
