"""How well a set of epochs samples the orbit: the quality factor of Sablowski & Weber (2017)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from detwine.core.arrays import Array


def coverage(velocities: Array, step_kms: float, orbit: Mapping[str, float] | None = None) -> dict[str, Any]:
    """n_spectra, n_independent, n_max and q_d for velocities in km/s (epochs x stars) and a pixel size.

    Spectra are independent if the widest-swinging star moves by two pixels between them. Its swing is that
    of the `orbit`; without one it is that of the epochs, which flatters a series that misses the extremes.
    """
    star, swing = widest_swing(velocities, orbit)
    count = len(velocities)
    independent = len(independent_velocities(velocities[:, star], 2 * step_kms))
    # Both ends of the swing can be observed, which is one more than it has intervals.
    most = max(swing / (2 * step_kms), independent, 1)
    return {
        "n_spectra": count,
        "n_independent": independent,
        "n_max": float(most),
        "q_d": quality_factor(count, independent, most) if count else 0.0,
    }


def quality_factor(spectra: int, independent: int, most: float) -> float:
    repeats = spectra - independent
    return float(independent / most * (1 - repeats / spectra - repeats / most))


def widest_swing(velocities: Array, orbit: Mapping[str, float] | None) -> tuple[int, float]:
    """The star whose velocity has the largest range, and that range."""
    stars = velocities.shape[1]
    swings = np.ptp(velocities, axis=0) if len(velocities) else np.zeros(stars)
    if orbit:
        pair = orbit.get("k_ab", 0.0)
        amplitudes = [orbit.get(f"k_{star}", 0.0) + pair * (star in "ab") for star in "abcd"]
        swings = np.maximum(swings, 2 * np.array(amplitudes[:stars]))
    return int(swings.argmax()), float(swings.max())


def independent_velocities(velocities: Array, apart: float) -> Array:
    """A largest subset whose members all lie `apart` or more from each other, picked from the lowest up."""
    picked: list[float] = []
    for velocity in np.sort(velocities):
        if not picked or velocity - picked[-1] >= apart * (1 - 1e-9):
            picked.append(velocity)
    return np.array(picked)
