"""The names, units and rounding of the numbers in a result, for the terminal, HTML and LaTeX alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Estimate, Result
from detwine.core.settings import ECLIPSE_NAMES, ELEMENTS
from detwine.tools.eclipses import eclipse_estimates


class Unit(NamedTuple):
    text: str
    latex: str


class Row(NamedTuple):
    name: str
    value: str
    error: str
    unit: Unit
    # Why there is no error or no value.
    note: str
    # How far an unequal interval reaches below the value and above it.
    arms: tuple[str, str] | None = None


_NONE = Unit("", "")
_DAYS = Unit("d", "d")
_DEGREES = Unit("deg", "deg")
_SPEED = Unit("km/s", r"km\,s$^{-1}$")
_MASS = Unit("Msun", r"$M_\odot$")
_LENGTH = Unit("Rsun", r"$R_\odot$")
# By the start of the name, without "outer_" or "cd_".
_UNITS = {
    "period": _DAYS,
    "t_": _DAYS,
    "omega": _DEGREES,
    "k_": _SPEED,
    "gamma": _SPEED,
    "apsidal_advance": Unit("deg/cycle", r"deg\,cycle$^{-1}$"),
    "m_sin3i": _MASS,
    "mass_function": _MASS,
    "a_sini": _LENGTH,
    "vsini": _SPEED,
    "spin_angle": _DEGREES,
    "inclination": _DEGREES,
}
# By the whole name, since other names begin with these.
_DIMENSIONS = dict.fromkeys(("mass_a", "mass_b"), _MASS) | dict.fromkeys(("a", "radius_a", "radius_b"), _LENGTH)


def unit_of(name: str) -> Unit:
    bare = name.removeprefix("outer_").removeprefix("cd_")
    return next((unit for start, unit in _UNITS.items() if bare.startswith(start)), _DIMENSIONS.get(name, _NONE))


def rounded(value: float, error: float | None, digits: int = 12) -> tuple[str, str]:
    """The error to two significant digits and the value to match; without an error, to `digits`."""
    if error is None or not 0 < error < math.inf:
        return f"{value:z.{digits}g}", ""
    decimals = 1 - int(f"{error:.1e}".partition("e")[2])
    shown = min(max(decimals, 0), 15)
    return f"{round(value, decimals):z.{shown}f}", f"{round(error, decimals):.{shown}f}"


def _row(name: str, estimate: Estimate, note: str, digits: int) -> Row:
    if estimate.value is None or not math.isfinite(estimate.value) or estimate.error == math.inf:
        return Row(name, "", "", unit_of(name), "undetermined")
    if name.removeprefix("outer_").removeprefix("cd_").startswith("t_"):
        digits = 12  # a Julian date spends seven before the point
    value, error = rounded(estimate.value, estimate.error, digits)
    return Row(name, value, error, unit_of(name), "" if error else note)


def orbit_rows(result: Result) -> list[Row]:
    # A fit that was stopped, or run without errors, has free elements without an error.
    has_errors = any(estimate.error for estimate in result.orbit.values())
    fixed = {"gamma", *result.settings.get("orbit", {}).get("fixed", ())}
    orbit_varied = {"orbit", "velocities"} & set(result.settings.get("fit", {}).get("vary", ["orbit"]))

    def row(name: str, estimate: Estimate) -> Row:
        if has_errors or (result.method != "none" and orbit_varied):
            is_fixed = name in fixed or (has_errors and estimate.error is None)
            return _row(name, estimate, *(("fixed", 12) if is_fixed else ("no error estimate", 7)))
        return _row(name, estimate, "given", 12)

    return [_with_arms(row(name, result.orbit[name]), result) for name in ELEMENTS if name in result.orbit]


def _with_arms(row: Row, result: Result) -> Row:
    value, ends = result.orbit[row.name].value, result.intervals.get(row.name)
    if value is None or not ends:
        return row
    arms = (value - ends[0], ends[1] - value)
    shown, _ = rounded(value, min(arms) or max(arms))
    below, above = (f"{arm:.{len(shown.partition('.')[2])}f}" for arm in arms)
    return row._replace(value=shown, arms=(below, above))


def derived_rows(result: Result) -> list[Row]:
    return fitted_rows(result.derived)


def eclipse_rows(result: Result) -> list[Row]:
    """The light outside eclipse, the spins and the geometry. A spin that is simply taken as aligned is left out."""
    asked = result.settings.get("eclipse", {}).get("fit_spin_angle", ())
    return [
        _row(f"{name}/a" if name.startswith("radius") else name, estimate, "held", 4)
        for name, estimate in eclipse_estimates(result).items()
        if not name.startswith("spin_angle") or estimate.value or name[-1] in asked
    ]


def term_sentences(result: Result, *, of_eclipses: bool) -> list[str]:
    """What the result says of its eclipses, or else of its other light."""
    terms = (term for name, term in result.terms.items() if (name in ECLIPSE_NAMES.values()) == of_eclipses)
    return list(dict.fromkeys(term.summary for term in terms))


def fitted_rows(estimates: Mapping[str, Estimate], note: str = "") -> list[Row]:
    """Those without an error get the `note`, which means that they were given and keep all their digits."""
    return [_row(name, estimate, note, 12 if note else 5) for name, estimate in estimates.items()]


def running_rows(elements: Mapping[str, float]) -> list[Row]:
    """Elements that have no errors yet."""
    return [_row(name, Estimate(value), "", 6) for name, value in elements.items()]


def error_text(row: Row, plus_minus: str) -> str:
    return f"-{row.arms[0]} +{row.arms[1]}" if row.arms else row.error and f"{plus_minus} {row.error}"


def rival_lines(rivals: Sequence[Mapping[str, Any]]) -> list[str]:
    """Other minima that a search found, and other models that the data do not rule out, a line each."""

    def line(rival: Mapping[str, Any]) -> str:
        measure = f"{capitalised(rival['model'])}, score" if rival.get("model") else "chi2"
        elements = ", ".join(f"{row.name} {row.value or row.note}" for row in running_rows(rival["orbit"]))
        return f"{measure} + {rival['delta_chi2']:.1f}: {elements}"

    return list(map(line, rivals))


def amplitude_rows(result: Result) -> list[Row]:
    return [row for row in orbit_rows(result) if row.name.startswith("k_")]


def capitalised(words: str) -> str:
    """Unlike str.capitalize, it leaves a star's letter as it is."""
    return words[:1].upper() + words[1:]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def facts(result: Result) -> dict[str, str]:
    """How well the model fits, and what it took."""
    chi2 = f"{result.chi2:.1f}"
    if result.degrees_of_freedom > 0:
        reduced = result.chi2 / result.degrees_of_freedom
        chi2 += f" for {result.degrees_of_freedom:.0f} degrees of freedom (reduced {reduced:.3f})"
    lines = {"Residuum r": f"{result.residual_norm:.6g}", "Chi-square": chi2}
    coverage = result.diagnostics.get("coverage") or {}
    if coverage.get("q_d") is not None:
        lines["Coverage Q_d"] = (
            f"{coverage['q_d']:.3g} ({coverage['n_independent']:g} independent of "
            f"{coverage['n_spectra']:g} spectra; N_max {coverage['n_max']:.4g})"
        )
    if by_range := result.diagnostics.get("by_range"):
        each = ", ".join(f"{name} {value:.1f}" for name, value in by_range["chi2"].items())
        rest = " among the rest" * any(row["left_out"] for row in by_range["ranges"])
        lines["K by range"] = f"{range_agreement(result)} (chi-square {each} for {by_range['freedom']}{rest})"
    lines["Solver"] = result.solver
    outcome = "converged" if result.converged else "NOT converged"
    if result.method == "none":
        lines["Solver"] += f", {outcome}"
    else:
        effort = f"{counted(result.iterations, 'iteration')}, {counted(result.evaluations, 'evaluation')}"
        lines["Fit"] = f"{result.method}, {outcome} after {effort}"
    lines["Time"] = f"{result.seconds:.2f} s"
    lines["Peak memory"] = f"{result.peak_memory / 1e6:.0f} MB"
    return lines


def convergence_lines(history: Array) -> dict[str, tuple[Array, Array]]:
    """Iterations and positive heights, for a logarithmic axis. Gains show convergence best, since
    a new smoothing strength changes the objective itself in mid-fit.
    """
    if not len(history):
        return {}
    iteration, _, best, mean, deviation = np.transpose(history)
    lines = {"gain": np.append(np.nan, -np.diff(best))}
    if np.any(deviation > 0):
        lines = {"mean - best": mean - best, "standard deviation": deviation}
    shown = {name: np.isfinite(heights) & (heights > 0) for name, heights in lines.items()}
    return {name: (iteration[keep], lines[name][keep]) for name, keep in shown.items() if keep.any()}


def range_findings(result: Result) -> str:
    """As `range_agreement`, for the head of a table that shows which intervals were left out."""
    by_range = result.diagnostics["by_range"]
    kept = f"; those that were kept {'disagree too' if by_range['disagree'] else 'agree'}"
    return range_agreement(result) + kept * any(row["left_out"] for row in by_range["ranges"])


def range_agreement(result: Result) -> str:
    """Whether K is the same in all intervals of wavelength, of a result that has measured it in several."""
    by_range = result.diagnostics["by_range"]
    count, left_out = len(by_range["ranges"]), sum(row["left_out"] for row in by_range["ranges"])
    if left_out:
        return f"{count} intervals disagree, and {left_out} {'was' if left_out == 1 else 'were'} left out of K"
    differ = by_range["disagree"] or any(notice.code == "ranges-disagree" for notice in result.warnings)
    return f"{count} intervals {'disagree' if differ else 'agree'}"
