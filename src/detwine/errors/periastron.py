"""Whether the semi-amplitudes are measured, or only extrapolated over a periastron that no spectrum saw."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.errors.velocity_curve import VelocityCurve
from detwine.optimisers.interface import inverted
from detwine.orbits.coordinates import INNER, TURN
from detwine.orbits.kepler import Elements, true_anomaly

_HALF_THE_ORBIT = 180.0  # degrees: such a gap holds at least one extreme of the velocity
# The error of K over what it would be for a known shape. Beyond this, small flaws of the model move K far.
_EXTRAPOLATED = 10.0
_HARMLESS = 0.03  # of K: a tenth of the masses
_MOVES = 3.0  # errors by which K must exceed 0 for the time of periastron to mean anything


def unobserved_angle(elements: Elements, times: Array) -> float:
    """In degrees of true anomaly, the widest gap between the spectra."""
    anomalies = np.sort(_anomalies(elements, times))
    return float(np.degrees(np.diff(anomalies, append=anomalies[0] + TURN).max()))


def extrapolation_warnings(
    curve: VelocityCurve, errors: dict[str, float], ends: dict[str, tuple[float, float]]
) -> list[Notice]:
    best, name = curve.best.elements, min(errors, key=lambda name: errors[name] / (curve.best.elements[name] + 1e-9))
    anomalies = np.degrees(_anomalies(best, curve.times))
    gap = np.mod(anomalies, 360).min() + np.mod(-anomalies, 360).min()
    # On a round orbit such a gap is most of the period, which the warning on coverage tells.
    cycles = (curve.times - best["t_peri"]) / best["period"]
    before, after = np.mod(-cycles, 1).min(), np.mod(cycles, 1).min()
    if gap < _HALF_THE_ORBIT or before + after > 1 / 2 or best[name] < _MOVES * errors[name]:
        return []
    coordinates = curve.coordinates(best, INNER)
    at_known_shape = np.sqrt(np.diag(inverted(curve.curvature(coordinates))))[coordinates.free.index(name)]
    error = max([errors[name], *(abs(end - best[name]) for end in ends.get(name, ()))])
    if error < max(_EXTRAPOLATED * at_known_shape, _HARMLESS * best[name]):
        return []
    return [
        Notice(
            "missed-periastron",
            f"No spectrum falls from {before * best['period']:.3g} d before periastron to {after * best['period']:.3g} "
            f"d after it, while the stars go {gap:.0f} degrees round their orbit. So K is extrapolated, and trades "
            "against e; the errors cover the orbits that fit. Add spectra from that time (`detwine plan`), or fix e "
            "in [orbit] if it is known.",
        )
    ]


def _anomalies(elements: Elements, times: Array) -> Array:
    return true_anomaly(TURN * (times - elements["t_peri"]) / elements["period"], elements["e"])
