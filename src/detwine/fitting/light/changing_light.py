"""Noticing that the pair's shares of the light change, as with ellipsoidal stars or an undeclared eclipse."""

import numpy as np
from scipy import special

from detwine.core.arrays import Array
from detwine.fitting.tuning.tuning import RangeTuning
from detwine.model.problem import Problem
from detwine.solvers.projection import epoch_terms, motion_basis

_CHANCE = 2e-3  # lenient, since a change that is barely seen moves K by three errors
_LEAST_CHANGE = 0.003  # rms, of the fainter star's light


def light_terms(problem: Problem, x: Array, tuning: RangeTuning) -> Array:
    """By epoch, in units of the noise: the pulls on the pair's light, beside their curvature. [epoch, star, 3]"""
    lines = tuning.continuum.unmatched(x) if tuning.continuum else None
    terms = epoch_terms(problem, x, motion_basis(problem, x, 0, 2, lines))
    return np.concatenate([terms.pull[..., None], terms.curvature], axis=2) / tuning.noise_scale


def light_changes(terms: Array, light: Array, velocities: Array) -> bool:
    """Whether one star gains what the other loses. Scattered light and a poor continuum dim both alike."""
    pull, curvature, shares = terms[..., 0], terms[..., 1:], light[:, :2]
    trade = np.array([1.0, -1.0])
    both, cross = (
        np.einsum("ei,eij,ej->e", shares, curvature, shares) + 1e-300,
        np.einsum("ei,eij,j->e", shares, curvature, trade),
    )
    hold = np.where(shares.all(axis=1), trade @ curvature @ trade - cross**2 / both, 0)
    used = hold > 1e-6 * hold.max()
    if used.sum() < 4:
        return False
    changes = (pull @ trade - cross / both * (pull * shares).sum(axis=1))[used] / hold[used]
    weights, speeds = hold[used], np.abs(velocities[used, 0] - velocities[used, 1])
    changes, ellipsoidal = (values - np.average(values, weights=weights) for values in (changes, speeds**2))
    chi2, freedom = weights @ changes**2, used.sum() - 1
    # Stretched stars show their broadest sides when they move fastest.
    along = (weights @ (changes * ellipsoidal)) ** 2 / (weights @ ellipsoidal**2 + 1e-300)
    tests = ((special.chdtrc(freedom, chi2), chi2 - freedom), (special.chdtrc(1, along), along))
    return any(
        chance < _CHANCE and excess / weights.sum() > (_LEAST_CHANGE * shares.mean(axis=0).min()) ** 2
        for chance, excess in tests
    )
