"""The covariance of the fitted parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from detwine.core.arrays import Array
from detwine.errors.offsets import Jitter, Offsets
from detwine.fitting.parameters import Parameters
from detwine.fitting.state import FitState
from detwine.optimisers.interface import Evaluation, inverted

_CURVE_SLACK = 4.0  # in variance: blended spectra constrain the elements better than their single velocities do
_LINEAR = 100.0  # natural steps: an error beyond this leaves the orbit undetermined


def parameter_covariance(
    parameters: Parameters,
    vector: Array,
    curvature: Array,
    offsets: Offsets,
    jitter: Jitter,
    state: FitState,
    outside: Array | float = 0.0,
) -> Array:
    """`curvature` is the spectra's: half the Hessian along the effective axes over the noise's variance,
    so this starts as the paper's 2 s^2 / Gamma.

    Jitter adds what it would do to a fit of the velocity curve. Intervals of wavelength or epochs that disagree set
    a floor to the semi-amplitudes' errors.
    """
    axes, size, own = parameters.effective_axes(), parameters.orbit_size, parameters.amplitudes
    design = _curve_design(parameters, vector, offsets)
    covariance = axes @ inverted(_within_curve(curvature, design, size) + outside) @ axes.T
    if state.widening is not None:
        stretch = np.ones(parameters.size)
        stretch[own] = np.sqrt(state.widening)
        covariance *= np.outer(stretch, stretch)
    factors = [f for f in (state.scatter, state.agreement.widening if state.agreement else None) if f is not None]
    least = np.diag(covariance)[own] * np.max(factors, axis=0, initial=0)
    if size and jitter.total.any():
        response = curve_response(parameters, vector, offsets) * np.nan_to_num(1 / offsets.errors).ravel()
        response = response.reshape(size, *offsets.errors.shape)
        locked = np.einsum("pes,ew->pws", response, jitter.waves) * jitter.locked
        moves = np.concatenate([response * jitter.white, locked], axis=1).reshape(size, -1)
        covariance[:size, :size] += moves @ moves.T
    if factors:
        covariance[own, own] = np.maximum(covariance[own, own], least)
    return covariance


@dataclass(frozen=True)
class Joint:
    covariance: Array
    # The fit weighed the spectra by their noise alone. This leads to the minimum with their whole errors as weights.
    step: Array
    # The probability that the spectra and the outside knowledge would differ as much as they do.
    chance: float


def with_outside(parameters: Parameters, covariance: Array, curvature: Array, outside: Evaluation) -> Joint | None:
    """`covariance` and `curvature` are the spectra's, as above. `outside` is in chi-square, at the joint minimum.

    None if the spectra give no orbit of their own to weigh.
    """
    axes = parameters.effective_axes()
    inverse, pull, own = np.linalg.pinv(axes), axes.T @ outside.pull, axes.T @ outside.curvature @ axes
    strengths, directions = np.linalg.eigh(inverse @ covariance @ inverse.T)
    if strengths[-1] > _LINEAR**2:
        return None
    spectra = directions / np.maximum(strengths, 1e-12) @ directions.T
    joint = inverted(spectra + own)
    step = joint @ (pull - spectra @ inverted(curvature) @ pull)
    strain = pull - own @ step
    chi2 = strengths @ (strain @ directions) ** 2 + strain @ np.linalg.pinv(own, 1e-10) @ strain
    chance = float(special.chdtrc(max(np.linalg.matrix_rank(own, rtol=1e-10), 1), chi2))
    return Joint(axes @ joint @ axes.T, axes @ step, chance)


def _curve_design(parameters: Parameters, vector: Array, offsets: Offsets) -> Array:
    """[velocity, coordinate]: the change in errors for one natural step, with each star's zero point free."""
    stars, size = parameters.stars, parameters.orbit_size
    slopes = parameters.jacobian(vector)[:, :stars, :size] * parameters.scale[:size]
    weights = np.nan_to_num(offsets.errors**-2.0)[..., None]
    means = (weights * slopes).sum(axis=0) / (weights.sum(axis=0) + 1e-300)
    return ((slopes - means) * np.sqrt(weights)).reshape(weights.size, size)


def _within_curve(curvature: Array, design: Array, size: int) -> Array:
    """Remove the curvature along directions that change no velocity, since the spectra cannot measure those."""
    if not size or not design.any():
        return curvature
    strengths, directions = np.linalg.eigh(design.T @ design)
    seeming = np.einsum("ik,ij,jk->k", directions, curvature[:size, :size], directions)
    blind = directions[:, (strengths < 1e-6 * strengths[-1]) & (_CURVE_SLACK * strengths < seeming)]
    keep = np.eye(len(curvature))
    keep[:size, :size] -= blind @ blind.T
    return keep @ curvature @ keep


def curve_response(parameters: Parameters, vector: Array, offsets: Offsets) -> Array:
    """How a fit of the velocity curve moves the orbit's coordinates when one velocity moves by its error."""
    return np.linalg.pinv(_curve_design(parameters, vector, offsets)) * parameters.scale[: parameters.orbit_size, None]
