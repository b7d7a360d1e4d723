"""Colours and labels that the report and the desktop app share."""

import math
from itertools import cycle

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Result
from detwine.core.settings import ECLIPSE_NAMES, PATTERN_NAMES, VARYING_NAMES
from detwine.core.verdict import DOUBTFUL, FAILED, SECURE
from detwine.report.caveats import eclipse_notes, epoch_notes

# The stars have Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = {"a": "#0072b2", "b": "#d55e00", "c": "#009e73", "d": "#c99700", "static": "#a8578a"}
_OTHER_LIGHT = {
    "static": ("Static lines", COLOURS["static"]),
    "airglow": ("Airglow", "#7a9a01"),
    "moonlight": ("Moonlight", "#8c6d31"),
    "tellurics": ("Tellurics", "#7b52ab"),
    "nebula": ("Nebula", "#d6336c"),
    "interstellar": ("Interstellar lines", "#17a2b8"),
    "third_star": ("Third star", "#00795a"),
}
# Light of unknown cause has muted colours, so that it does not pass for a star or a named term.
_OTHER_LIGHT |= {
    name: (f"Pattern{f' {number}' * (number > 1)}", colour)
    for number, (name, colour) in enumerate(zip(PATTERN_NAMES, cycle(("#5c677d", "#a67b6b", "#4f7f7a", "#85708f"))), 1)
}
# A star's patterns take turns in two shades of its colour.
_SHADES = {
    "a": ("#56b4e9", "#003f66"),
    "b": ("#f5a25d", "#7f3300"),
    "c": ("#62cfa8", "#00543d"),
    "d": ("#e6c84f", "#735600"),
}
_OTHER_LIGHT |= {
    name: (f"Varying {star.upper()}{f', {number + 1}' * (number > 0)}", _SHADES[star][number % 2])
    for star, names in VARYING_NAMES.items()
    for number, name in enumerate(names)
}
_OTHER_LIGHT |= {name: (f"Eclipse of {star.upper()}", _SHADES[star][1]) for star, name in ECLIPSE_NAMES.items()}
GREY = "#6b7480"
CAVEAT_COLOUR, CAVEAT_SHADE = "#9a5b00", "#e6c16a"
ECLIPSE_SHADE = "#d5e3f0"
# Of the text, and of the ground behind it.
VERDICT_COLOURS = {SECURE: ("#14653f", "#e4f4ea"), DOUBTFUL: (CAVEAT_COLOUR, "#fff1d1"), FAILED: ("#b3261e", "#fbe6e2")}
DATA_COLOUR, MODEL_COLOUR = "#9aa3ad", "#111111"
WAVELENGTH_LABEL = "Wavelength (Å)"
VELOCITY_LABEL = "Radial velocity (km/s)"
RESIDUAL_LABEL = "(O \u2212 C) / \u03c3"


def component_label(name: str) -> str:
    if name in STAR_NAMES:
        return f"Star {name.upper()}"
    return _OTHER_LIGHT[name][0] if name in _OTHER_LIGHT else name.replace("_", " ").capitalize()


def colour_of(name: str) -> str:
    return COLOURS[name] if name in STAR_NAMES else _OTHER_LIGHT.get(name, ("", GREY))[1]


def epoch_phases(result: Result) -> Array:
    """From periastron of the inner orbit; NaN without one."""
    times = result.epochs["time"]
    period, zero = (result.orbit[name].value if name in result.orbit else None for name in ("period", "t_peri"))
    return (times - zero) / period % 1 if period and zero is not None else np.full(len(times), np.nan)


def epoch_captions(result: Result) -> list[str]:
    """When each was taken, how good it is, how well it is fitted, and any flag."""
    epochs, captions = result.epochs, []
    columns = (epochs["time"], epoch_phases(result), epochs["snr"], epochs["reduced_chi2"], epoch_notes(result))
    for time, phase, snr, chi2, note, eclipse in zip(*columns, eclipse_notes(result), strict=True):
        parts = {"BJD {:.4f}": time, "phase {:.3f}": phase, "S/N {:.0f}": snr}
        parts |= {} if note else {"reduced χ² {:.2f}": chi2}
        known = [pattern.format(value) for pattern, value in parts.items() if math.isfinite(value)]
        captions.append(", ".join(filter(None, [*known, eclipse, note])))
    return captions
