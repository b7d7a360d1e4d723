"""The marginal likelihood of a prior, from the statistics of single Fourier modes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from detwine.core.arrays import Array
from detwine.model import waves
from detwine.model.prior import Prior, roughness


@dataclass(frozen=True)
class Likelihood:
    """Minus twice the log likelihood of modes with normal matrix `normal` and right-hand side b."""

    frequencies: Array
    normal: Array  # in units of the noise
    products: Array  # the mean of b b^H
    counts: Array  # how many pixels each frequency stands for

    @cached_property
    def _roughness(self) -> Array:
        return roughness(self.frequencies)

    def beyond(self, component: int, others: list[int], penalty: Array) -> "Likelihood":
        """The likelihood of one component, in what the `others` leave under this penalty, [other, frequency]."""
        mix = np.zeros(self.normal.shape[1:], complex)
        mix[component] = 1
        if others:
            inverse, _ = waves.penalised_inverse(self.normal[np.ix_(others, others)], penalty)
            mix[others] = -np.einsum("ik,ijk->jk", self.normal[component, others], inverse)
        normal = np.maximum((mix * self.normal[:, component]).sum(axis=0).real, 0)
        products = np.einsum("ik,ijk,jk->k", mix, self.products, mix.conj()).real
        return Likelihood(self.frequencies, normal[None, None], products[None, None], self.counts)

    def value_and_gradient(self, logs: Array) -> tuple[float, Array]:
        """`logs` holds the logarithms of the smoothing strengths, then of the dampings."""
        smoothing, damping = np.exp(logs.reshape(2, -1, 1))
        bending = smoothing * self._roughness
        penalty = damping + bending
        inverse, log_ratio = waves.penalised_inverse(self.normal, penalty)
        explained = waves.product(inverse, self.products)
        value = (log_ratio - waves.diagonal(explained).sum(axis=0)) @ self.counts
        slope = np.einsum("ijk,jik->ik", explained, inverse).real + waves.diagonal(inverse) - 1 / penalty
        return float(value), np.concatenate([slope * bending, slope * damping]) @ self.counts

    def best(self, start: Prior) -> tuple[Prior, float]:
        """The most likely prior, and its value."""
        if not start.damping.size:
            return start, 0.0
        scale = np.log(waves.diagonal(self.normal).max(axis=1) + 1e-30)
        low, high = np.concatenate([scale - 18, scale - 22]), np.concatenate([scale + 18, scale + 7])
        total = self.counts.sum()

        def per_pixel(logs: Array) -> tuple[float, Array]:
            value, gradient = self.value_and_gradient(logs)
            return value / total, gradient / total

        # The likelihood is flat where a strength is far too low or high, and a descent would stay there.
        given = np.log(np.concatenate([start.smoothing, start.damping]) + 1e-300)
        starts = [np.clip(given, low, high), *(np.concatenate([scale + power, scale - 7]) for power in (0, 5))]
        found = optimize.minimize(
            per_pixel,
            min(starts, key=lambda logs: per_pixel(logs)[0]),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(low, high),
            options={"ftol": 0, "gtol": min(0.3 / total, 1e-4), "maxfun": 60},
        )
        return Prior(*np.exp(found.x.reshape(2, -1))), found.fun * total
