"""The points and lines of a velocity plot, for the report and the desktop app alike."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Result
from detwine.core.settings import OUTER_ELEMENTS
from detwine.orbits.derived import known_values
from detwine.orbits.kepler import orbit_velocities, required_elements, second_pair
from detwine.report.caveats import flagged_epochs, undetected_stars

_AMPLITUDES = ("k_b", "k_c")


class VelocityCurve(NamedTuple):
    """Velocities have a column per star. Without an orbit the line is empty and the misses are NaN."""

    label: str
    x: Array
    velocities: Array
    errors: Array
    # Measured minus the orbit's velocity.
    misses: Array
    line_x: Array
    line: Array
    # The indices of the epochs that are down-weighted or moonlit.
    flagged: tuple[int, ...] = ()

    @property
    def is_blank(self) -> bool:
        return not (np.isfinite(self.velocities).any() or np.isfinite(self.line).any())

    @property
    def is_flagged(self) -> Array:
        return np.isin(np.arange(len(self.x)), self.flagged)

    @property
    def stars(self) -> list[int]:
        """The columns with something to draw."""
        return np.flatnonzero(np.isfinite(self.velocities).any(axis=0) | np.isfinite(self.line).any(axis=0)).tolist()

    @property
    def stars_with_misses(self) -> list[int]:
        return np.flatnonzero((np.abs(self.misses) > 1e-6).any(axis=0)).tolist()


def result_curves(result: Result) -> list[VelocityCurve]:
    epochs = result.epochs
    stars = [name for name in STAR_NAMES if f"rv_{name}" in epochs]

    def columns(pattern: str) -> Array:
        blank = np.full(len(epochs["time"]), np.nan)
        return np.column_stack([epochs.get(pattern.format(star), blank) for star in stars])

    # Where nothing was measured the model's velocity would pass for a perfect measurement, so it is left out.
    velocities = columns("rv_{}_measured" if "rv_a_measured" in epochs else "rv_{}")
    curves = velocity_curves(known_values(result.orbit), epochs["time"], velocities, columns("rv_{}_error"))
    # An undetected star has a semi-amplitude only if the run gave it one.
    undetected = np.isin(stars, undetected_stars(result))
    flagged = tuple(np.flatnonzero(flagged_epochs(result)).tolist())
    return [curve._replace(line=np.where(undetected, np.nan, curve.line), flagged=flagged) for curve in curves]


def velocity_curves(
    elements: Mapping[str, float], times: Array, velocities: Array, errors: Array | None = None
) -> list[VelocityCurve]:
    """One curve for each orbit, against phase; without an orbit, against time or the epoch's number."""
    stars = velocities.shape[1]
    errors = np.where(np.isfinite(errors), errors, np.nan) if errors is not None else velocities * np.nan
    if stars == 4:
        return [_pair_curve(elements, times, velocities, errors, pair) for pair in range(2)]
    hierarchical = "outer_period" in elements
    on_orbit = stars if hierarchical else min(stars, 2)
    missing = {name for name in required_elements(on_orbit, hierarchical) if name not in elements}
    if not missing.issubset(_AMPLITUDES) or not np.isfinite(times).all():
        label, x = "Epoch", np.arange(1.0, len(velocities) + 1)
        if len(times) and np.isfinite(times).all():
            zero = np.floor(times.min())
            label, x = f"Time - {zero:.0f} (d)", times - zero
        return [VelocityCurve(label, x, velocities, errors, velocities * np.nan, x[:0], velocities[:0])]

    whole = dict.fromkeys(_AMPLITUDES, np.nan) | dict(elements)

    def model(orbit: Mapping[str, float], at: Array, shown: int) -> Array:
        curves = np.full((len(at), stars), np.nan)
        curves[:, :shown] = orbit_velocities(orbit, at, shown)
        return curves

    misses = velocities - model(whole, times, on_orbit)

    def folded(label: str, orbit: Mapping[str, float], prefix: str, shown: int) -> VelocityCurve:
        period, zero = orbit[f"{prefix}period"], orbit[f"{prefix}t_peri"]
        line_x = (1 - np.cos(np.linspace(0, np.pi, 400))) / 2  # finest at periastron
        # Each point is this panel's model plus its residual, which removes the motion on the other orbit.
        points = model(orbit, times, shown) + misses
        if not hierarchical:
            points = np.where(np.isfinite(points), points, velocities)
        line = model(orbit, zero + period * line_x, shown)
        own_misses = np.where(np.isfinite(points), misses, np.nan)
        return VelocityCurve(label, (times - zero) / period % 1, points, errors, own_misses, line_x, line)

    inner = {k: value for k, value in whole.items() if k not in (*OUTER_ELEMENTS, "apsidal_advance")}
    if not hierarchical:
        note = ", apsidal motion removed" if elements.get("apsidal_advance") else ""
        return [folded(f"Phase from periastron{note}", inner, "", on_orbit)]
    return [
        folded("Inner phase, outer motion removed", inner, "", min(stars, 2)),
        folded("Outer phase, inner motion removed", {**whole, "k_a": 0, "k_b": 0}, "outer_", stars),
    ]


def _pair_curve(
    elements: Mapping[str, float], times: Array, velocities: Array, errors: Array, pair: int
) -> VelocityCurve:
    """One of two pairs on its own orbit, with the other's columns blank."""
    if pair:
        elements = second_pair(elements) | {"gamma": elements.get("gamma", 0.0)}
    columns = slice(2 * pair, 2 * pair + 2)
    (curve,) = velocity_curves(elements, times, velocities[:, columns], errors[:, columns])

    def widened(values: Array) -> Array:
        return np.pad(values, ((0, 0), (2 * pair, 2 - 2 * pair)), constant_values=np.nan)

    wide = {name: widened(getattr(curve, name)) for name in ("velocities", "errors", "misses", "line")}
    return curve._replace(label=f"{curve.label}, {('A and B', 'C and D')[pair]}", **wide)  # type: ignore[arg-type]
