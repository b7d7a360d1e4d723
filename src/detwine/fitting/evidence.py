"""Smoothing strengths, the noise level and each component's detection statistic, by marginal likelihood.

With each epoch's weights averaged, every Fourier mode is a problem of its own with one unknown per
component, so the likelihood costs no further factorisation. The modes are taken from an exact solution and
its residuals, which keeps the ends and gaps of the data from leaking into them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.fitting.hypothesis import LEAST_DETECTION
from detwine.fitting.likelihood import Likelihood
from detwine.fitting.terms.residuals import SLOW_KMS
from detwine.model import waves
from detwine.model.prior import WEAKENING, Prior
from detwine.model.problem import Problem

BLOCK = 2048  # pixels per transform
MOST_BLOCKS = 64
_LEAST_GAIN = 0.25  # below it, a mode's power is mostly noise
_LEAKY_MODES = 9.5
_LEAKY_WEIGHT = 0.03  # not 0, since one line in a narrow window has little else
_LINELESS = 1e-6  # of the strongest slopes: a component with less counts as having no lines
_UNLIKE = 4.0  # in power: beside its lines, one star's wings may be half as deep as another's
_SLOWEST = 3  # modes below this one hold continuum errors rather than lines


@dataclass(frozen=True)
class Blocks:
    """Tapered, half-overlapping pieces of a segment, and the modes used from them."""

    starts: Array
    taper: Array

    @classmethod
    def of(cls, segment: Segment, size: int = BLOCK) -> "Blocks":
        size = min(segment.pixels, size)
        count = min(int(np.ceil(2 * segment.pixels / size)) - 1, MOST_BLOCKS)
        ramp = np.minimum(np.arange(size) + 0.5, np.arange(size)[::-1] + 0.5) / (0.2 * size)
        taper = np.sin(np.pi / 2 * np.minimum(ramp, 1)) ** 2
        return cls(np.linspace(0, segment.pixels - size, count).astype(int), taper / np.linalg.norm(taper))

    @property
    def frequencies(self) -> Array:
        return 2 * np.pi * fft.rfftfreq(self.taper.size)[_SLOWEST:]

    def holds_lines(self, step_kms: float) -> Array:
        """By mode, how much it counts towards a star's detection."""
        modes = self.frequencies * self.taper.size / (2 * np.pi)
        within_lines = self.frequencies >= min(2 * np.pi * step_kms / SLOW_KMS, np.pi / 4)
        # The continuum leaks into a block's first few modes, however short the block is.
        clear = (modes > _LEAKY_MODES) | (self.frequencies > np.pi / 4)
        return within_lines * np.where(clear, 1, _LEAKY_WEIGHT)

    def pieces(self, values: Array, offset: int = 0) -> Array:
        return np.lib.stride_tricks.sliding_window_view(values, self.taper.size, -1)[..., self.starts + offset, :]

    def modes(self, values: Array, offset: int = 0) -> Array:
        """[..., block, mode], scaled so that white noise keeps its variance."""
        pieces = self.pieces(values, offset)
        return fft.rfft((pieces - pieces.mean(axis=-1, keepdims=True)) * self.taper)[..., _SLOWEST:]

    def power(self, values: Array) -> Array:
        """By mode: the mean over the blocks, and the sum over any rows."""
        modes = self.modes(values)
        return (modes.real**2 + modes.imag**2).reshape(-1, modes.shape[-1]).sum(axis=0) / self.starts.size


def first_prior(segment: Segment, light: Array, variance: Array) -> Prior:
    """One prior for any component, from the composite spectra alone. It needs no orbit."""
    blocks = Blocks.of(segment)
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
    normal = np.full((1, 1, power.size), strength.mean() / noise)
    likelihood = Likelihood(blocks.frequencies, normal, normal * power / noise, np.ones(power.size))
    prior, _ = likelihood.best(Prior(np.array([1e3]), np.array([1e1])))
    return prior.scaled(float(np.mean(variance[present])))


def _centred(segment: Segment, epoch: int) -> Array:
    return segment.depth[epoch] - np.average(segment.depth[epoch], weights=segment.weight[epoch])


class Modes:
    """The Fourier statistics of a solution. `generic` is where searches for a prior begin.

    Only the first `solved` components have been solved for, and the others are on trial.
    `correction` gives the continuum's correction for each of the segment's blocks.
    Errors that a star can mimic survive it and no longer
    show in the residuals, so its power is added to the noise when a component is judged.
    """

    def __init__(
        self,
        problem: Problem,
        x: Array,
        generic: Prior,
        solved: int,
        absent: Sequence[int] = (),
        correction: Iterator[Array] | None = None,
    ) -> None:
        segment, operator = problem.segment, problem.operator
        overhang = operator.length - segment.pixels
        blocks = Blocks.of(segment, max(BLOCK, 2 ** int(np.ceil(np.log2(8 * overhang)))))
        self._frequencies, self._generic = blocks.frequencies, generic
        self._holds_lines = blocks.holds_lines(segment.step_kms)
        window = np.zeros(segment.pixels)
        for start in blocks.starts.tolist():
            window[start : start + blocks.taper.size] += blocks.taper**2 / blocks.starts.size
        weights = np.array([weight @ window for weight in segment.weight])
        self._pixels = np.count_nonzero(segment.weight.any(axis=0))

        transfer = operator.transfer(self._frequencies, operator.taps) * np.sqrt(weights)[:, None, None]
        self._normal = waves.normal_matrices(transfer)
        self._readout = (operator.readout[1] + 2 * operator.readout[0] * np.cos(self._frequencies)) ** 2
        penalty = problem.damped().prior.spectrum(self._frequencies)[:solved]
        leverage = waves.leverage(transfer[:, :solved], self._normal[:solved, :solved], penalty)
        # Per epoch, the fraction of its pixels that the spectra use up.
        self.leverage: Array = leverage.mean(axis=1)

        power, corrected = np.zeros((2, self._frequencies.size))
        pull = np.zeros(problem.shape)
        for epoch in segment.blocks:
            weighed = problem.weighted_residual(x, epoch)
            operator.add_adjoint(weighed, epoch, pull)
            # Weighted as they are in the solution: pixels that count for more must be judged for more.
            power += blocks.power(weighed)
            if correction:
                corrected += blocks.power(segment.weight[epoch] * next(correction))
        freedom = weights @ (1 - leverage)
        self._noise = smoothed_power(power) / smoothed_power(freedom) + 1e-24

        bounded = np.where(abs(x) < 1e3, x, 0)  # unsmoothed spectra can be wild where the data barely reach
        spectra, pulls = (blocks.modes(values, overhang // 2) for values in (bounded, pull))
        sides = np.einsum("ijk,jbk->ibk", self._normal, spectra) + pulls
        self._products = np.einsum("ibk,jbk->ijk", sides, sides.conj()) / blocks.starts.size

        # What a shift is measured from: the slopes of the lines, by frequency.
        slopes = (abs(spectra) ** 2).mean(axis=1) * waves.diagonal(self._normal) * self._frequencies**2 + 1e-200
        slopes = slopes[:solved]
        self.information = float(slopes.mean() * self._pixels / segment.step**2)
        # The variance of the weighted residuals at the frequencies of the lines. It is 1 for right weights,
        # and takes in misjudged noise and the correlation that rebinning leaves.
        own = slopes.sum(axis=1)
        # Per component, in km/s: 1 / the rms frequency at which its shift is measured.
        self._line_frequencies = np.sqrt(slopes @ self._frequencies**2 / own)
        self.line_widths: Array = segment.step_kms / self._line_frequencies
        has_lines = own / (own + _LINELESS * own.max())
        has_lines[list(absent)] *= _LINELESS
        self.noise_scale = float(np.average(slopes @ self._noise / own, weights=has_lines))

        # Oversampled data have no noise at high frequencies, and no lines either: those must not decide anything.
        self._noise = np.maximum(self._noise, 0.05 * self.noise_scale) + smoothed_power(corrected) / freedom

    @cached_property
    def _likelihood(self) -> Likelihood:
        counts = np.full(self._noise.size, self._pixels / (self._noise.size + _SLOWEST))
        return Likelihood(self._frequencies, self._normal / self._noise, self._products / self._noise**2, counts)

    def best_prior(self, components: Sequence[int]) -> Prior:
        """The likeliest prior for these components, if there were no others."""
        start, own = self._generic.of(components).scaled(1 / self.noise_scale), np.ix_(components, components)
        part = replace(self._likelihood, normal=self._likelihood.normal[own], products=self._likelihood.products[own])
        return part.best(start)[0].scaled(self.noise_scale)

    def with_broad_lines(self, prior: Prior, stars: Array) -> Prior:
        """The prior in which each of these stars has about as large a share of the slow modes as of the lines.

        Ripples of the continuum absorb the motion of any broad lines that a star's damping denies it, and the next
        likelihood denies them the more. One of two like stars would end with the wings of both.
        """
        penalties = prior.spectrum(self._line_frequencies[stars].min(keepdims=True))[stars, 0]
        damping, own = prior.damping.copy(), prior.damping[stars]
        damping[stars] = np.minimum(own, np.maximum(_UNLIKE * penalties * np.min(own / penalties), own.min()))
        return replace(prior, damping=damping)

    def detection(self, component: int, others: Sequence[int]) -> float:
        """Twice the log of how much likelier the lines are with a component than with the `others` alone.

        Those are all but free, or it could gain by making up for a prior that does not suit them.
        """
        others, prior = [index for index in others if index != component], self._generic.scaled(1 / self.noise_scale)
        # A component that only soaks up errors of the continuum is no star.
        lines = replace(self._likelihood, counts=self._likelihood.counts * self._holds_lines)
        alone = lines.beyond(component, others, WEAKENING * prior.of(others).spectrum(self._frequencies))
        return max(-alone.best(prior.of([component]))[1], 0.0)

    def star_detections(self, stars: int, components: int) -> Array:
        """Each star's detection statistic. If the weakest is undetected, the others are judged without it."""
        found = np.array([self.detection(star, range(components)) for star in range(stars)])
        if stars > 1 and found.min() < LEAST_DETECTION:
            rest = [index for index in range(components) if index != found.argmin()]
            found = np.array([self.detection(star, rest) if star in rest else found[star] for star in range(stars)])
        return found

    def variance_factors(self, prior: Prior, inflation: float) -> Array:
        """Per component, the mean squared error of its spectrum over the diagonal of the inverse normal matrix.

        That diagonal supposes white noise and lines as rough as the prior expects. Here the noise is as the
        residuals show it, and what smoothing takes from the lines is judged from the lines themselves.
        """
        extra = (inflation - 1) * waves.diagonal(self._normal).mean(axis=1, keepdims=True)
        inverse, _ = waves.penalised_inverse(self._normal, prior.spectrum(self._frequencies) + extra)
        passed = waves.product(inverse, self._normal)
        noise = self._noise * waves.diagonal(waves.product(passed, inverse))
        power = waves.diagonal(waves.product(waves.product(inverse, self._products), inverse))
        own = waves.diagonal(self._normal)
        gain = own / (own + prior.spectrum(self._frequencies))
        lost = np.where(gain > _LEAST_GAIN, (power - noise) * (1 / np.maximum(gain, _LEAST_GAIN) - 1) ** 2, 0)
        errors = noise @ self._readout + np.maximum(lost @ self._readout, 0)
        factors = errors / (waves.diagonal(inverse) @ self._readout)
        # A component that the prior suppresses altogether has nothing but the prior to give it errors.
        return np.where(gain.max(axis=1) > 0.5, factors, self.noise_scale)


def wiener_filtered(values: Array, noise: Array) -> tuple[Array, Array]:
    """Rows with white noise of this variance, filtered by frequency, and the share of their freedom that is left."""
    modes = fft.dct(values, norm="ortho")
    gain = np.maximum(1 - noise / (smoothed_power(modes**2) + 1e-300), 0)
    return fft.idct(modes * gain, norm="ortho"), gain.mean(axis=-1)


def smoothed_power(power: Array) -> Array:
    """A running mean whose width grows with frequency, so that slow systematics stay where they are."""
    index = np.arange(power.shape[-1])
    radius = np.minimum(4 + index // 4, 64)
    running = np.insert(np.cumsum(power, axis=-1), 0, 0, axis=-1)
    low, high = np.maximum(index - radius, 0), np.minimum(index + radius + 1, index.size)
    return (running[..., high] - running[..., low]) / (high - low)
