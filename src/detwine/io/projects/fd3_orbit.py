"""fd3's components and its two orbits, as stars and elements of a run."""

import math

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT
from detwine.core.errors import InputError
from detwine.io.new_run import NewRun
from detwine.io.projects.fd3_control import Control, Parameter

_SHAPE = ("period", "t_peri", "e", "omega")
# A period cannot be searched for without limits, so they are put this many of fd3's steps away.
_PERIOD_STEPS = 5
_AMPLITUDES = {"A": "k_a", "B": "k_b", "C": "a_c"}


def moving_stars(control: Control) -> str:
    """The components that become stars a, b, c. A component C that never moves is a static spectrum."""
    moving = control.components if any(control.parameters["a_c"]) else control.components.replace("C", "")
    if not moving:
        raise InputError(f"{control.path}: only C is switched on and it is at rest, so nothing is to be separated.")
    return moving


def add_orbit(run: NewRun, control: Control, step_kms: float) -> None:
    elements = _elements(control, run.notes, step_kms)
    span = float(np.ptp(control.epochs[:, 0]))
    for name, (value, step) in elements.items():
        period = abs(elements.get("outer_period" if name.startswith("outer") else "period", Parameter(1, 0)).value)
        remark = f"fd3: {value:.12g} +- {step:.6g}" if step else ""
        if step <= _near(name, value, period, span):
            run.set("orbit", name, value, remark)
        elif name.endswith("period"):
            ends = [max(value - _PERIOD_STEPS * step, value / 10), value + _PERIOD_STEPS * step]
            run.set("orbit", name, [float(f"{end:.15g}") for end in ends], f"{remark}; searched within these")
        else:
            run.offer("orbit", name, value, f"{remark}, so it is searched for")
    if fixed := [name for name, (_, step) in elements.items() if not step]:
        run.set("orbit", "fixed", fixed, "a step of 0 in fd3")


def _elements(control: Control, notes: list[str], step_kms: float) -> dict[str, Parameter]:
    given, stars = control.parameters, moving_stars(control)
    pair = stars.replace("C", "")
    if "C" not in stars and not any(given["a_ab"]):
        return _close_orbit(control, pair, notes)
    notes.append(
        "Check: a sin i in the wide orbit was read as light-days and converted to km/s. fd3 3.1 applies that "
        f"velocity as pixels, so if it fitted these values, multiply the semi-amplitudes by {step_kms:.6g}."
    )
    wide = {f"outer_{name}": given[f"outer_{name}"] for name in _SHAPE}
    k_ab, k_c = _amplitude(control, "a_ab"), _amplitude(control, "a_c")
    if len(pair) < 2 and not any(any(given[_AMPLITUDES[star]]) for star in pair):
        notes.append("Changed: nothing moves in the close orbit, so the wide orbit is the run's only orbit.")
        shape = {name: wide[f"outer_{name}"] for name in _SHAPE}
        if not pair:
            return shape | {"omega": _opposite(shape["omega"]), "k_a": k_c}
        return shape | {"k_a": k_ab} | ({"k_b": k_c} if "C" in stars else {})
    if "C" in stars and len(pair) == 1:
        raise InputError(
            f"{control.path}: a moving C with only one star of the close pair cannot be imported. "
            "Switch on both A and B, or switch C off."
        )
    return _close_orbit(control, pair, notes) | wide | {"k_ab": k_ab} | ({"k_c": k_c} if "C" in stars else {})


def _close_orbit(control: Control, pair: str, notes: list[str]) -> dict[str, Parameter]:
    given = control.parameters
    elements = {name: given[name] for name in _SHAPE}
    elements |= {name: given[_AMPLITUDES[star]] for name, star in zip(("k_a", "k_b"), pair, strict=False)}
    if pair == "B":
        elements["omega"] = _opposite(given["omega"])
    if any(given["apsidal_advance"]):
        elements["apsidal_advance"] = given["apsidal_advance"]
        notes.append("Check: fd3 3.1 ignores the apsidal advance; it is applied here. Delete it to match fd3.")
    return elements


def _opposite(omega: Parameter) -> Parameter:
    return Parameter((omega.value + 180) % 360, omega.step)


def _amplitude(control: Control, name: str) -> Parameter:
    """The semi-amplitude in km/s for an a sin i in light-days."""
    period, e = control.parameters["outer_period"].value, control.parameters["outer_e"].value
    if period <= 0 or not 0 <= e < 1:
        raise InputError(f"{control.path}: the wide orbit needs a positive period and an eccentricity below 1.")
    scale = 2 * math.pi * SPEED_OF_LIGHT / (period * math.sqrt(1 - e**2))
    return Parameter(*(float(f"{number * scale:.9g}") for number in control.parameters[name]))


def _near(name: str, value: float, period: float, span: float) -> float:
    """The largest step with which a value is still a start for the fit. A wider one only says "somewhere"."""
    if name.endswith("period"):
        return 0.25 * period**2 / max(span, period, 1e-9)
    if name.startswith("k_"):
        return 0.5 * abs(value)
    limits = {"t_peri": 0.15 * period, "e": 0.15, "omega": 45.0}
    return limits.get(name.removeprefix("outer_"), math.inf)
