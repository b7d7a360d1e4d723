"""Errors of the fitted parameters, and how each epoch's lines sit against the model."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.fitting.agreement import Agreement
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.parameters import Parameters, Point
from detwine.optimisers.interface import inverted

_UNSTEADY = 1.5
_CHANCE = 1e-3  # scatter counts as real once noise would reach it this rarely


@dataclass(frozen=True)
class Offsets:
    """By how much each star's lines in each epoch would move if they alone were free: km/s, [epoch, star]."""

    values: Array
    errors: Array  # NaN where a star is not seen

    @classmethod
    def measured(cls, ranges: list[SolvedRange], point: Point, noise_scale: float, absent: list[int]) -> "Offsets":
        pull, curvature = (sum(getattr(r.shift_terms, name) for r in ranges) for name in ("pull", "curvature"))
        own = np.einsum("eii->ei", curvature)
        seen = own > 1e-12 * own.max(axis=0)
        seen[:, absent] = False
        curvature = curvature * seen[:, :, None] * seen[:, None, :]
        # The small excess on the diagonal keeps twins at conjunction invertible.
        inverse = np.linalg.inv(curvature + np.where(seen, 1e-9 * own, 1)[:, :, None] * np.eye(own.shape[1]))
        to_kms = np.where(seen, SPEED_OF_LIGHT + point.velocities, np.nan)
        values = np.einsum("eij,ej->ei", inverse, pull * seen) * to_kms
        return cls(values, np.sqrt(noise_scale * np.einsum("eii->ei", inverse)) * to_kms)

    def jitter(self, fitted: int) -> Array:
        """Per star, the scatter in km/s beyond the errors; 0 unless it is significant."""
        weights = np.nan_to_num(self.errors**-2.0)
        # Each star's zero point, and its share of the fitted elements, are spent.
        counts = (weights > 0).sum(axis=0)
        freedom = counts - 1 - fitted / weights.shape[1]
        chi2 = (weights * np.nan_to_num(self.values) ** 2).sum(axis=0)
        real = (freedom >= 1) & (special.chdtrc(np.maximum(freedom, 1), chi2) < _CHANCE)
        spread = weights.sum(axis=0) * freedom / np.maximum(counts, 1)
        return np.sqrt(np.divide(chi2 - freedom, spread, out=np.zeros(chi2.size), where=real))


def parameter_covariance(
    parameters: Parameters,
    vector: Array,
    curvature: Array,
    noise_scale: float,
    offsets: Offsets,
    jitter: Array,
    agreement: Agreement | None,
    widening: Array | None,
) -> Array:
    """`curvature` is half the Hessian along the effective axes, so this is the paper's 2 s^2 / Gamma.

    Velocities that jitter from epoch to epoch, as with an unsteady wavelength scale, add what they would do
    to a fit of the velocity curve. Stretches of wavelength that disagree set a floor to the semi-amplitudes' errors.
    """
    axes, size = parameters.effective_axes(), parameters.orbit_size
    covariance = noise_scale * axes @ inverted(curvature) @ axes.T
    if widening is not None:
        stretch = np.ones(parameters.size)
        stretch[parameters.amplitudes] = np.sqrt(widening)
        covariance *= np.outer(stretch, stretch)
    least = np.diag(covariance)[parameters.amplitudes] * (agreement.widening if agreement else 1)
    if size and jitter.any():
        response = _curve_response(parameters, vector, offsets) * (np.nan_to_num(1 / offsets.errors) * jitter).ravel()
        covariance[:size, :size] += response @ response.T
    if agreement:
        own = parameters.amplitudes
        covariance[own, own] = np.maximum(covariance[own, own], least)
    return covariance


def _curve_response(parameters: Parameters, vector: Array, offsets: Offsets) -> Array:
    """How a fit of the velocity curve moves the orbit's coordinates when one velocity moves by its error."""
    stars, size = parameters.stars, parameters.orbit_size
    slopes = parameters.jacobian(vector)[:, :stars, :size] * parameters.scale[:size]
    zero_points = np.broadcast_to(np.eye(stars), (len(slopes), stars, stars))
    roots = np.nan_to_num(1 / offsets.errors)
    design = (np.concatenate([slopes, zero_points], axis=2) * roots[..., None]).reshape(roots.size, -1)
    return np.linalg.pinv(design)[:size] * parameters.scale[:size, None]


def unsteady_errors(parameters: Parameters, vector: Array, covariance: Array, offsets: Offsets) -> list[str]:
    """The semi-amplitudes whose errors would be much larger or smaller two errors away.

    Then chi-square is a curved valley, as when no epoch is near periastron, and no single error describes it.
    """
    names, unsteady = parameters.names[: parameters.orbit_size], []
    for index, name in enumerate(names):
        if name.startswith("k_") and covariance[index, index] > 0:
            step = 2 * covariance[index] / np.sqrt(covariance[index, index])
            errors = [np.linalg.norm(_curve_response(parameters, vector + s, offsets)[index]) for s in (step, -step)]
            unsteady += [name] if max(errors) > _UNSTEADY * min(errors) else []
    return unsteady
