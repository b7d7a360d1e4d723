"""A polynomial correction to each epoch's continuum, fitted together with the spectra."""

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from detwine.core.arrays import Array
from detwine.fitting.projection import epoch_terms, reduced_equations
from detwine.model.problem import Problem
from detwine.solvers.band_factor import BandFactor

# The corrections' expected size. It only matters where the spectra could mimic them entirely.
TYPICAL_CORRECTION = 0.05


def _polynomials(pixels: int, low: int, high: int, degree: int) -> Array:
    return legendre.legvander(2 * np.arange(low, high) / (pixels - 1) - 1, degree).T


def correction_curve(coefficients: Array, pixels: int) -> Array:
    return np.maximum(1 + coefficients @ _polynomials(pixels, 0, pixels, len(coefficients) - 1), 0.1)


def fit_corrections(problem: Problem, x: Array, factor: BandFactor, degree: int, noise_scale: float) -> Array:
    """Legendre coefficients, [epoch, degree], of the factors by which the epochs' continua are off.

    An error common to all epochs cannot be told from the stars' own continua, so the corrections average
    to zero. Where the light varies, the part that follows it is left to the stars as well: it is what an
    eclipse tells about them.
    """
    segment, operator = problem.segment, problem.operator

    def basis(epoch: int, low: int, high: int) -> Array:
        return _polynomials(segment.pixels, low, high, degree) * (1 + operator.forward(x, epoch, low, high))

    present = segment.weight.any(axis=1)
    share = np.sqrt(segment.weight.mean(axis=1, dtype=float))  # between equal shares and full weights
    left_to_stars = share[:, None] * np.column_stack([present, operator.light])
    patterns = linalg.null_space(np.column_stack([left_to_stars, np.diag(~present) * share.max()]).T, rcond=0.02)
    if not patterns.size:
        return np.zeros((operator.epochs, degree + 1))
    mixing = np.kron(patterns, np.eye(degree + 1)).reshape(operator.epochs, degree + 1, -1)
    pull, curvature = reduced_equations(problem, factor, basis, epoch_terms(problem, x, basis), mixing)
    curvature += np.eye(len(pull)) * noise_scale / TYPICAL_CORRECTION**2
    return mixing @ np.linalg.solve(curvature, pull)
