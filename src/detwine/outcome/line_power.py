"""How the power of a star's lines falls towards high frequencies."""

import numpy as np

from detwine.core.arrays import Array

_BANDS = 60


def line_power(waves: Array, power: Array, noise: Array, blur: Array, edge: float | None = None) -> Array:
    """The power of the unblurred lines in each mode: that of Voigt profiles, fitted where it sinks into the noise.

    `edge` is the frequency at which it does, if that is known.
    """
    from scipy.optimize import minimize

    starts = np.unique(np.geomspace(1, waves.size + 8, _BANDS).astype(int) // 8 * 8)
    starts = starts[starts < waves.size]
    counts = np.diff(starts, append=waves.size)
    at, seen, floor, kept = (np.add.reduceat(v, starts) / counts for v in (waves, power, noise, blur**2))
    edge = edge or at[np.cumsum(np.where(seen > floor * (2 + 6 / np.sqrt(counts)), 2, -1)).argmax()]
    near = at >= edge / 4
    at, seen, floor, kept, counts = (values[near] for values in (at / edge, seen, floor, kept, counts))

    def voigt(shape: Array, wave: Array) -> Array:
        return np.exp(shape[0] - shape[1] * wave - shape[2] * wave**2)

    def cost(shape: Array) -> float:
        """Whittle's likelihood, with the noise's level free."""
        expected = voigt(shape, at) * kept + floor * np.exp(shape[3])
        return float(counts @ (np.log(expected) + seen / expected))

    level = float(np.log(seen[0] + 1e-30))
    bounds = [(level - 20, level + 20), (0, 50), (0, 50), (-0.5, 0.5)]
    return voigt(minimize(cost, [level, 1, 1, 0], bounds=bounds).x, waves / edge)
