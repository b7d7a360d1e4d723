"""How each epoch's lines sit against the model, and how far they scatter beyond their errors."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.parameters import Point

_CHANCE = 1e-3  # scatter counts as real once noise would reach it this rarely
_CHANCE_IF_VARYING = 0.2
_HARMONICS = 6
_FEWEST_FOR_PHASE = 10  # epochs
_LOCKED = 3.0  # the gain in chi-square for scatter to count as a function of phase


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


@dataclass(frozen=True)
class Jitter:
    """In km/s by star: scatter from epoch to epoch, and scatter that repeats with the orbit, as from a spot."""

    white: Array
    locked: Array
    waves: Array  # [epoch, harmonic of the orbit]: with unit normal amplitudes, their sum has a variance of 1

    @property
    def total(self) -> Array:
        return np.hypot(self.white, self.locked)

    @classmethod
    def none(cls, offsets: Offsets) -> "Jitter":
        epochs, stars = offsets.values.shape
        return cls(np.zeros(stars), np.zeros(stars), np.zeros((epochs, 0)))

    @classmethod
    def measured(cls, offsets: Offsets, slopes: Array, phases: Array | None, varying: set[int]) -> "Jitter":
        """`slopes` is d velocity / d element as [epoch, star, element]. Scatter is 0 unless it is significant.

        That of the `varying` stars, whose lines change shape, needs no proof to be taken as locked to the orbit.
        """
        weights, (epochs, stars, fitted) = np.nan_to_num(offsets.errors**-2.0), slopes.shape
        design = np.concatenate([slopes, np.broadcast_to(np.eye(stars), (epochs, stars, stars))], axis=2)
        design, sigmas = (
            (np.sqrt(weights)[..., None] * design).reshape(weights.size, -1),
            np.nan_to_num(offsets.values / offsets.errors),
        )
        # Knowledge from outside may hold the orbit away from the spectra's own, which is no scatter.
        chi2 = ((sigmas - (design @ np.linalg.lstsq(design, sigmas.ravel())[0]).reshape(sigmas.shape)) ** 2).sum(axis=0)
        # Each star's zero point, and its share of the fitted elements, are spent.
        counts = (weights > 0).sum(axis=0)
        freedom = counts - 1 - fitted / stars
        chance = np.where(np.isin(np.arange(stars), list(varying)), _CHANCE_IF_VARYING, _CHANCE)
        real = (freedom >= 1) & (special.chdtrc(np.maximum(freedom, 1), chi2) < chance)
        spread = weights.sum(axis=0) * freedom / np.maximum(counts, 1)
        white = np.sqrt(np.divide(chi2 - freedom, spread, out=np.zeros(chi2.size), where=real))
        if phases is None or not (real & (counts >= _FEWEST_FOR_PHASE)).any():
            return cls(white, np.zeros(stars), np.zeros((epochs, 0)))
        orders, locked = np.arange(1, _HARMONICS + 1), np.zeros(stars)
        turns = np.exp(2j * np.pi * np.outer(phases, orders)) / orders / np.linalg.norm(1 / orders)
        waves = np.hstack([turns.real, turns.imag])
        for star in np.flatnonzero(real & (counts >= _FEWEST_FOR_PHASE)):
            seen = weights[:, star] > 0
            own = (offsets.values[seen, star], offsets.errors[seen, star], slopes[seen, star], waves[seen])
            white[star], locked[star] = _likeliest(*own, white[star], _LOCKED * (star not in varying))
        return cls(white, locked, waves)


def _likeliest(
    values: Array, errors: Array, slopes: Array, waves: Array, white: float, proof: float
) -> tuple[float, float]:
    """White and locked scatter by restricted likelihood. The orbit has taken up the first harmonics of a locked
    one, so those are judged from the higher ones."""
    left, sizes, _ = np.linalg.svd(np.column_stack([slopes, np.full(values.size, np.abs(slopes).max())]), False)
    fitted = left[:, sizes > 1e-6 * sizes[0]]

    def misfit(scatter: tuple[float, float]) -> float:
        variances, design = errors**2 + scatter[0] ** 2, np.hstack([fitted, scatter[1] * waves])
        normal = design.T / variances @ design + np.diag(np.arange(design.shape[1]) >= fitted.shape[1])
        pull = design.T @ (values / variances)
        chi2 = values**2 @ (1 / variances) - pull @ np.linalg.solve(normal, pull)
        return float(chi2 + np.log(variances).sum() + np.linalg.slogdet(normal)[1])

    sizes = white * np.append(0, np.geomspace(0.25, 4, 17))
    best = min(itertools.product(sizes[:13], sizes), key=misfit)
    return best if misfit(best) < min(misfit((size, 0.0)) for size in sizes) - proof else (white, 0.0)
