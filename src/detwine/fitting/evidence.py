"""Smoothing strengths, the noise level and the support for each component, by marginal likelihood.

With each epoch's weights averaged, every Fourier mode is a problem of its own with one unknown per
component, so the likelihood costs no further factorisation. The modes are taken from an exact solution and
its residuals, which keeps the ends and gaps of the data from leaking into them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.model.prior import Prior, roughness
from detwine.model.problem import Problem

BLOCK = 2048  # pixels per transform
MOST_BLOCKS = 64
_SLOWEST = 3  # modes below this one hold continuum errors rather than lines
_MOST_MODES = 400


@dataclass(frozen=True)
class _Blocks:
    """Tapered, half-overlapping pieces of a segment, and the modes used from them."""

    starts: Array
    taper: Array

    @classmethod
    def of(cls, segment: Segment, size: int = BLOCK) -> "_Blocks":
        size = min(segment.pixels, size)
        count = min(int(np.ceil(2 * segment.pixels / size)) - 1, MOST_BLOCKS)
        ramp = np.minimum(np.arange(size) + 0.5, np.arange(size)[::-1] + 0.5) / (0.2 * size)
        taper = np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2
        return cls(np.linspace(0, segment.pixels - size, count).astype(int), taper / np.linalg.norm(taper))

    @property
    def frequencies(self) -> Array:
        return 2 * np.pi * fft.rfftfreq(self.taper.size)[_SLOWEST:]

    def pieces(self, values: Array, offset: int = 0) -> Array:
        return values[..., self.starts[:, None] + offset + np.arange(self.taper.size)]

    def modes(self, values: Array, offset: int = 0) -> Array:
        """[..., block, mode], scaled so that white noise keeps its variance."""
        pieces = self.pieces(values, offset)
        return fft.rfft((pieces - pieces.mean(axis=-1, keepdims=True)) * self.taper)[..., _SLOWEST:]


@dataclass(frozen=True)
class _Likelihood:
    """Minus twice the log likelihood of modes with normal matrix `normal` and right-hand side b."""

    frequencies: Array
    normal: Array  # [mode, component, component], in units of the noise
    products: Array  # the mean of b b^H
    counts: Array  # how many independent real numbers per component each mode stands for

    def without(self, component: int) -> "_Likelihood":
        kept = np.delete(np.arange(self.normal.shape[1]), component)
        pick = np.ix_(range(len(self.normal)), kept, kept)
        return _Likelihood(self.frequencies, self.normal[pick], self.products[pick], self.counts)

    def value_and_gradient(self, logs: Array) -> tuple[float, Array]:
        smoothing, damping = np.exp(logs.reshape(2, -1))
        bending = np.outer(roughness(self.frequencies), smoothing)
        penalty = damping + bending
        matrix = self.normal + penalty[:, :, None] * np.eye(len(damping))
        inverse = np.linalg.inv(matrix)
        explained = inverse @ self.products
        values = np.linalg.slogdet(matrix)[1] - np.log(penalty).sum(axis=1) - np.einsum("kii->k", explained).real
        slope = (np.einsum("kij,kji->ki", explained, inverse) + np.einsum("kii->ki", inverse)).real - 1 / penalty
        return self.counts @ values, np.concatenate([self.counts @ (slope * bending), self.counts @ slope * damping])

    def best(self, start: Prior) -> tuple[Prior, float]:
        """The most likely prior, and its value."""
        if not start.damping.size:
            return start, 0.0
        scale = np.log(np.einsum("kii->ki", self.normal).real.max(axis=0) + 1e-30)
        low, high = np.concatenate([scale - 18, scale - 22]), np.concatenate([scale + 18, scale + 7])
        total = self.counts.sum()

        def per_mode(logs: Array) -> tuple[float, Array]:
            value, gradient = self.value_and_gradient(logs)
            return value / total, gradient / total

        logs = np.clip(np.log(np.concatenate([start.smoothing, start.damping]) + 1e-300), low, high)
        found = optimize.minimize(
            per_mode,
            logs,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(low, high),
            options={"ftol": 0, "gtol": min(0.3 / total, 1e-4), "maxfun": 60},
        )
        return Prior(*np.exp(found.x.reshape(2, -1))), found.fun * total


def _thinned(count: int) -> tuple[Array, Array]:
    """Indices of modes to keep, and how many each stands for: all of the slow ones, fewer of the fast."""
    if count <= _MOST_MODES:
        return np.arange(count), np.ones(count)
    edges = np.unique(np.geomspace(1, count + 1, 2 * _MOST_MODES).astype(int)) - 1
    return edges[:-1], np.diff(edges)


def first_prior(segment: Segment, light: Array, variance: Array) -> Prior:
    """One prior for all components, from the composite spectra alone. It needs no orbit."""
    blocks = _Blocks.of(segment)
    present = [epoch for epoch in segment.epochs if segment.weight[epoch].any()]
    weights = segment.weight.mean(axis=1, dtype=float)[present]
    strength = weights * (light[present] ** 2).sum(axis=1)
    power = np.mean(
        [
            (abs(blocks.modes(np.sqrt(segment.weight[epoch]) * _centred(segment, epoch))) ** 2).mean(axis=0)
            for epoch in present
        ],
        axis=0,
    )
    noise = float(np.mean(variance[present] * (segment.weight[present] > 0).mean(axis=1)))
    first, counts = _thinned(power.size)
    normal = np.full((first.size, 1, 1), strength.mean() / noise)
    products = normal * (np.add.reduceat(power, first) / counts / noise)[:, None, None]
    likelihood = _Likelihood(blocks.frequencies[first + (counts // 2).astype(int)], normal, products, counts)
    prior, _ = likelihood.best(Prior(np.array([1e3]), np.array([1e1])))
    return prior.scaled(np.full(light.shape[1], np.mean(variance[present])))


def _centred(segment: Segment, epoch: int) -> Array:
    return segment.depth[epoch] - np.average(segment.depth[epoch], weights=segment.weight[epoch])


class Modes:
    """The Fourier statistics of a solution."""

    def __init__(self, problem: Problem, x: Array) -> None:
        segment, operator = problem.segment, problem.operator
        blocks = _Blocks.of(segment, max(BLOCK, 2 ** int(np.ceil(np.log2(8 * (operator.length - segment.pixels))))))
        self._frequencies = blocks.frequencies
        window = blocks.taper**2 / blocks.starts.size
        weights = np.array([(blocks.pieces(weight) * window).sum() for weight in segment.weight])
        covered = np.array([(blocks.pieces(weight > 0) * window).sum() for weight in segment.weight])
        self._pixels = int(segment.weight.any(axis=0).sum())

        transfer = operator.transfer(self._frequencies) * np.sqrt(weights)[:, None]
        self._normal = transfer.conj().transpose(0, 2, 1) @ transfer
        penalty = problem.damped().prior.spectrum(self._frequencies)
        inverse = np.linalg.inv(self._normal + penalty[:, :, None] * np.eye(operator.components))
        leverage = ((transfer @ inverse) * transfer.conj()).sum(axis=2).real
        # Per epoch, the fraction of its pixels that the spectra use up.
        self.leverage: Array = np.minimum(leverage.mean(axis=0), 0.95)

        power, pull = np.zeros(self._frequencies.size), np.zeros(problem.shape)
        for epoch in segment.epochs:
            residual, weight = problem.residual(x, epoch), segment.samples(epoch)[1]
            operator.add_adjoint(segment.to_grid(epoch, weight * residual), epoch, pull)
            power += (abs(blocks.modes(segment.whitened(epoch, residual))) ** 2).mean(axis=0)
        freedom = np.maximum(1 - leverage, 0) @ covered
        self._noise = _smoothed(power) / np.maximum(_smoothed(freedom), 1e-3) + 1e-24

        offset = (operator.length - segment.pixels) // 2
        bounded = np.where(abs(x) < 1e3, x, 0)  # unsmoothed spectra can be wild where the data barely reach
        spectra, pulls = (blocks.modes(values, offset).transpose(2, 0, 1) for values in (bounded, pull))
        sides = self._normal @ spectra + pulls
        self._products = sides @ sides.conj().transpose(0, 2, 1) / blocks.starts.size

        # What a shift is measured from: the slopes of the lines, by frequency.
        slopes = (abs(spectra) ** 2).mean(axis=2) * np.einsum("kii->ki", self._normal).real
        slopes *= (self._frequencies**2)[:, None] * self._pixels / self._frequencies.size / segment.step**2
        self.information: float = float(slopes.sum()) + 1e-300
        # The variance of the weighted residuals at the frequencies of the lines. It is 1 for right weights,
        # and takes in misjudged noise and the correlation that rebinning leaves.
        self.noise_scale: float = float(np.mean(self._noise @ (slopes + 1e-300) / (slopes + 1e-300).sum(axis=0)))

    def _likelihood(self) -> _Likelihood:
        noise = self._noise[:, None, None]
        counts = np.full(noise.size, self._pixels / (noise.size + _SLOWEST))
        return _Likelihood(self._frequencies, self._normal / noise, self._products / noise**2, counts)

    def best_prior(self, start: Prior) -> Prior:
        return self._likelihood().best(start.scaled(1 / self.noise_scale))[0].scaled(self.noise_scale)

    def support(self, start: Prior, component: int) -> float:
        """Twice the log of how much likelier the data are with a component than without it."""
        likelihood, start = self._likelihood(), start.scaled(1 / self.noise_scale)
        others = Prior(np.delete(start.smoothing, component), np.delete(start.damping, component))
        return likelihood.without(component).best(others)[1] - likelihood.best(start)[1]


def _smoothed(power: Array) -> Array:
    """A running mean whose width grows with frequency, so that slow systematics stay where they are."""
    index = np.arange(power.size)
    radius = np.minimum(4 + index // 4, 64)
    running = np.concatenate([[0], np.cumsum(power)])
    low, high = np.maximum(index - radius, 0), np.minimum(index + radius + 1, power.size)
    return (running[high] - running[low]) / (high - low)
