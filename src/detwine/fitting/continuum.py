"""A polynomial correction to each epoch's continuum, fitted together with the spectra."""

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from detwine.core.arrays import Array
from detwine.model.problem import Problem
from detwine.solvers.band_factor import BandFactor
from detwine.solvers.projection import epoch_terms, reduced_equations

# Bounds on the expected size of an epoch's correction.
_SMALLEST, _LARGEST = 1e-5, 0.1


def _polynomials(pixels: int, low: int, high: int, degree: int) -> Array:
    return legendre.legvander(2 * np.arange(low, high) / (pixels - 1) - 1, degree).T


def correction_curve(coefficients: Array, pixels: int) -> Array:
    return np.maximum(1 + coefficients @ _polynomials(pixels, 0, pixels, len(coefficients) - 1), 0.1)


def fit_corrections(
    problem: Problem, x: Array, factor: BandFactor, degree: int, noise_scale: float
) -> tuple[Array, float]:
    """Legendre coefficients, [epoch, degree], of the factors by which the epochs' continua are off, and the
    gain in chi-square.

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
        return np.zeros((operator.epochs, degree + 1)), 0.0
    mixing = np.kron(patterns @ patterns.T, np.eye(degree + 1)).reshape(operator.epochs, degree + 1, -1)
    pull, curvature = reduced_equations(problem, factor, basis, epoch_terms(problem, x, basis), mixing)
    step = _shrunk_step(pull / noise_scale, curvature / noise_scale, degree + 1)
    return mixing @ step, float(pull @ step)


def _shrunk_step(pull: Array, curvature: Array, terms: int) -> Array:
    """The coefficients under a prior whose size is fitted to each epoch, by MacKay's updates.

    Corrections that are not needed would only add slow waves to the spectra. This way a sound epoch gets
    almost none, and a tilted one its own.
    """
    variance = np.full(pull.size, _LARGEST**2)
    for _ in range(20):
        covariance = np.linalg.inv(curvature + np.diag(1 / variance))
        step = covariance @ pull
        determined = (1 - np.diag(covariance) / variance).reshape(-1, terms).sum(axis=1)
        sizes = (step**2).reshape(-1, terms).sum(axis=1) / np.maximum(determined, 1e-9)
        variance = np.repeat(np.clip(sizes, _SMALLEST**2, _LARGEST**2), terms)
    return step
