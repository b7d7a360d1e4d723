"""The systemic velocity that a result's velocities imply, before any template is consulted."""

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Result
from detwine.orbits.derived import known_values
from detwine.orbits.kepler import orbit_velocities, required_elements

_STEP = 1e-3  # errors


def zero_point(result: Result, star: str) -> tuple[float, float] | None:
    """A star's velocities less its orbital motion, with the error that the elements give it; None without an orbit.

    The spectra hold only the mean velocity over the epochs. How far that lies from gamma depends on the elements.
    """
    orbit = {"omega": 0.0} | known_values(result.orbit) | {"gamma": 0.0}
    if star not in STAR_NAMES[: 3 if "outer_period" in orbit else 2]:
        return None
    stars = STAR_NAMES.index(star) + 1  # the later stars' amplitudes may be unknown
    if not orbit.keys() >= set(required_elements(stars, "outer_period" in orbit)):
        return None
    origin = orbit["t_peri"]  # a full Julian date would drown the differences
    orbit |= {name: value - origin for name, value in orbit.items() if name.endswith("t_peri")}

    def motion(**changes: float) -> Array:
        return orbit_velocities(orbit | changes, result.epochs["time"] - origin, stars)[:, -1]

    # With free velocities each star has a zero point of its own, which need not be the orbit's gamma.
    zero = float(np.median(result.epochs[f"rv_{star}"] - motion()))
    if not (covariance := result.covariance):
        return zero, 0.0
    weights = np.nan_to_num(result.epochs[f"rv_{star}_error"] ** -2.0, posinf=0)
    slopes = np.zeros(len(covariance.names))
    for index, name in enumerate(covariance.names):
        if name in orbit and (step := _STEP * np.sqrt(covariance.matrix[index, index])) > 0:
            change = motion(**{name: orbit[name] + step}) - motion()
            slopes[index] = np.average(change, weights=weights if weights.any() else None) / step
    used = np.flatnonzero(slopes)
    variance = float(slopes[used] @ covariance.matrix[np.ix_(used, used)] @ slopes[used])
    return zero, max(variance, 0.0) ** 0.5
