"""The reported orbit and the per-epoch table, from the fitted parameters and their covariance."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import Notice
from detwine.core.result import Covariance, Estimate
from detwine.errors.intervals import epochs_needed
from detwine.errors.offsets import Offsets
from detwine.fitting.agreement import Agreement
from detwine.fitting.parameters import Parameters, Point
from detwine.orbits.derived import derived_quantities
from detwine.outcome.other_light import OtherLight
from detwine.prepare.timetable import Timetable

_MEANINGLESS = 100.0  # natural steps, each about 1% of K: an error this large leaves nothing of the value
_MOVES = 3.0  # errors by which a semi-amplitude must exceed 0


@dataclass
class OrbitEstimate:
    orbit: dict[str, Estimate] = field(default_factory=dict)
    derived: dict[str, Estimate] = field(default_factory=dict)
    rivals: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


def named_covariance(parameters: Parameters, vector: Array, covariance: Array) -> Covariance:
    """Of the free elements and of the per-epoch values that were varied."""
    own, size = parameters.orbit, parameters.orbit_size
    per_epoch = parameters.jacobian(vector)[:, :, size:][tuple(parameters.cells.T)]
    linear = np.vstack([np.eye(parameters.size - size - len(per_epoch), parameters.size - size), per_epoch])
    jacobian = linalg.block_diag(own.element_jacobian(vector[:size]) if own else np.empty((0, 0)), linear)
    return Covariance(tuple(parameters.names), jacobian @ covariance @ jacobian.T)


def fitted_orbit(
    parameters: Parameters,
    vector: Array,
    covariance: Array,
    absent: list[int],
    epochs: int,
    intervals: dict[str, tuple[float, float]],
) -> OrbitEstimate:
    """The orbit that the spectra were separated on; it has errors where it was fitted."""
    elements, own, size = parameters.point(vector).elements, parameters.orbit, parameters.orbit_size
    if not elements:
        return OrbitEstimate()
    estimate, free, unknown = OrbitEstimate(), None, []
    errors: dict[str, float] = {}
    still: list[str] = []
    if own:
        whole = named_covariance(parameters, vector, covariance)
        free = Covariance(own.free, whole.matrix[:size, :size])
        errors = dict(zip(own.free, np.sqrt(np.diag(free.matrix)).tolist(), strict=True))
        # The steps of the shape shrink as e nears 1, but an error below a radian still says something.
        steps = np.where(np.isin(own.free, ("t_peri", "e", "omega")), 1 / _MEANINGLESS, own.scale)
        vague = np.sqrt(np.diag(covariance))[:size] > _MEANINGLESS * steps
        # Whether K exceeds 0 depends on its interval's lower arm, however long the upper one is.
        below = errors | {name: elements[name] - low for name, (low, high) in intervals.items() if np.isfinite(high)}
        # Where the orbit's shape has widened both intervals, they are no measure of whether a star moves.
        least = 1.0 if {"k_a", "k_b"} <= set(intervals) and _share_a_factor(elements, intervals) else _MOVES
        vague &= [name not in intervals or elements[name] <= least * below[name] for name in own.free]
        vague |= len(absent) == parameters.stars  # without lines the elements have only followed the noise
        unknown = [name for name, is_vague in zip(own.free, vague, strict=True) if is_vague]
        if unknown:
            needed = epochs_needed(parameters)
            cause = f": these elements need spectra at {needed} phases, and there are {epochs}" * (epochs < needed)
            message = (
                f"The data do not tell {', '.join(unknown)}{cause}. Fix elements in [orbit] or give t_conjunction, "
                "or add epochs."
            )
            estimate.warnings.append(Notice("undetermined", message))
        pair = [name for name in ("k_a", "k_b")[: parameters.stars] if name in errors and name not in unknown]
        if still := [name for name in pair if parameters.stars > 1 and elements[name] <= least * below[name]]:
            estimate.warnings.append(_not_moving(still[0], elements[still[0]], errors[still[0]]))
        if bound := [name for name in own.at_bound(vector[:size]) if name not in still]:
            message = f"The fit ends on a limit of {', '.join(bound)}, so its errors mean little. Widen the range."
            estimate.warnings.append(Notice("at-bound", message))
    lost = [f"k_{STAR_NAMES[star]}" for star in absent if own and f"k_{STAR_NAMES[star]}" not in parameters.fixed]
    for name, value in elements.items():
        estimate.orbit[name] = Estimate(None) if name in unknown + lost else Estimate(value, errors.get(name))
    lost = [name for name in lost if name in elements]
    seen = min([parameters.stars, *(STAR_NAMES.index(name[-1]) for name in lost + still)])
    if seen and not unknown:
        estimate.derived = derived_quantities(elements, free, seen)
    return estimate


def _share_a_factor(elements: dict[str, float], intervals: dict[str, tuple[float, float]]) -> bool:
    """Whether the mass ratio at the intervals' lower ends is within a tenth of the fit's."""
    one, other = intervals["k_a"][0] * elements["k_b"], intervals["k_b"][0] * elements["k_a"]
    return abs(one - other) < 0.1 * max(one, other)


def range_table(
    agreement: Agreement | None, parameters: Parameters, orbit: dict[str, Estimate], vector: Array
) -> dict[str, Any] | None:
    """Each interval's semi-amplitudes, with the other elements held, as plain data."""
    names = [parameters.names[index] for index in parameters.amplitudes]
    if agreement is None or any(orbit[name].value is None for name in names):
        return None
    found = vector[parameters.amplitudes] - agreement.shift + agreement.offsets
    rows = [
        {"wavelengths": ends.tolist(), "left_out": bool(odd)}
        | {name: {"value": float(k), "error": float(error)} for name, k, error in zip(names, own, errors, strict=True)}
        for ends, odd, own, errors in zip(
            agreement.wavelengths, agreement.left_out, found, agreement.errors, strict=True
        )
    ]
    disagree = [name for name, differs in zip(names, agreement.disagrees, strict=True) if differs]
    chi2 = dict(zip(names, agreement.chi2.tolist(), strict=True))
    return {"ranges": rows, "chi2": chi2, "freedom": agreement.freedom, "disagree": disagree}


def _not_moving(name: str, value: float, error: float) -> Notice:
    return Notice(
        "no-motion",
        f"Star {name[-1].upper()} is not seen to move ({value:.2g} +- {error:.2g} km/s), so it may be a third star "
        "rather than the partner, and no masses are given. More epochs or sharper lines would tell.",
    )


def epoch_columns(
    timetable: Timetable, point: Point, offsets: Offsets, light_errors: Array, others: dict[str, OtherLight]
) -> dict[str, Array]:
    columns = {"file": np.array(timetable.files), "time": timetable.times, "v_bary": timetable.v_bary}
    if any(timetable.instruments):
        columns["instrument"] = np.array(timetable.instruments)
    zero_points = point.trend_velocities(timetable, "zero_point")[:, 0]
    if (timetable.drift + zero_points).any():
        columns["v_instrument"] = timetable.drift + zero_points
    for index, name in enumerate(STAR_NAMES[: timetable.stars]):
        columns[f"rv_{name}"] = point.velocities[:, index] - zero_points
        columns[f"rv_{name}_measured"] = columns[f"rv_{name}"] + offsets.values[:, index]
        columns[f"rv_{name}_error"] = offsets.errors[:, index]
        columns[f"light_{name}"] = point.light[:, index]
        if light_errors[:, index].any():
            columns[f"light_{name}_error"] = light_errors[:, index]
    for name, other in others.items():
        columns[f"rv_{name}"], columns[name] = other.velocities - zero_points, other.mean_strengths
    if light_errors[:, timetable.stars :].any():
        columns["static_error"] = light_errors[:, timetable.stars]
    return columns


def without_errors(estimate: OrbitEstimate) -> OrbitEstimate:
    """Away from its minimum, a fit's errors say nothing of how far off it is."""
    orbit, derived = (
        {name: Estimate(e.value) for name, e in own.items()} for own in (estimate.orbit, estimate.derived)
    )
    return replace(estimate, orbit=orbit, derived=derived)
