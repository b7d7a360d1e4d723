"""The velocities of a result's stars at any times."""

from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array, in_unit
from detwine.core.errors import InputError
from detwine.core.result import Result
from detwine.orbits.derived import known_values
from detwine.orbits.kepler import orbit_velocities, required_elements

FULL_JD = 2_400_000


def check_zero_point(times: Array, t_peri: float) -> None:
    for far in times[np.abs(times - t_peri) > FULL_JD / 2][:1]:
        raise InputError(f"The time {far:.1f} and t_peri = {t_peri:.1f} have different zero points. Use one.")


def predicted_velocities(result: Result, times: Any) -> dict[str, Array]:
    """By star, in the shape of `times`: the orbit and any fitted drift, on the first instrument's zero point."""
    given = in_unit(times, "d", "times")
    if not np.isfinite(given).all():
        raise InputError("times must be finite numbers, in days.")
    stars = [star for star in STAR_NAMES if star in result.spectra]
    # A semi-amplitude that is not known gives NaN only for its own star.
    elements = {f"k_{star}": np.nan for star in stars} | known_values(result.orbit)
    if missing := [name for name in required_elements(len(stars), "outer_period" in elements) if name not in elements]:
        lack = f"does not tell {', '.join(missing)}" if result.orbit else "has no orbit"
        raise InputError(f"The result {lack}, so it has velocities only at its own epochs, in `epochs`.")
    check_zero_point(given.ravel(), elements["t_peri"])
    velocities = orbit_velocities(elements, given.ravel(), len(stars))
    observed, trends = result.epochs["time"], result.diagnostics.get("trends") or {}
    for name, columns in (("drift_ab", slice(2)), ("drift_c", slice(2, 3))):
        if name in trends:  # in km/s over the series
            passing = (given.ravel() - observed.mean()) / (np.ptp(observed) or 1.0)
            velocities[:, columns] += trends[name]["value"] * passing[:, None]
    return {star: column.reshape(given.shape) for star, column in zip(stars, velocities.T, strict=True)}
