"""Simulated data for one range, with the errors that its residuals show."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import Array
from detwine.core.segment import OwnPixelSegment, Segment
from detwine.fitting.terms.continuum import Continuum
from detwine.model.problem import Problem

_BANDS = 24
_FEWEST_MODES = 8  # in a band
_WHITE_TRIALS = 4
_CORRECTED_KMS = 600.0  # the continuum corrections may have taken the noise out of longer waves
_LINE_PIXELS, _WINDOW_PIXELS = 7, 49
_SIGNIFICANCE = 6.0  # of a window's excess of power


def with_samples(segment: Segment, depths: Iterable[Array]) -> Segment:
    """A segment that shares this one's weights, and has these depths at each epoch's samples."""
    made = copy.copy(segment)
    made.depth, own = np.empty_like(segment.depth), []
    for epoch, depth in zip(segment.epochs, depths, strict=True):
        depth = np.where(segment.samples(epoch)[1] > 0, depth, 0)
        made.depth[epoch] = segment.binned(epoch, depth)
        if isinstance(segment, OwnPixelSegment):
            own.append(replace(segment.own[epoch], depth=depth))
    if isinstance(made, OwnPixelSegment):
        made.own = own
    return made


def restoring_factor(problem: Problem) -> float:
    """The spectra take up a part of each epoch's errors. This brings what is left back to their size."""
    epochs = np.count_nonzero(problem.segment.weight.any(axis=1))
    return float(np.sqrt(epochs / np.maximum(epochs - np.count_nonzero(problem.operator.light.any(axis=0)), 1)))


@dataclass(frozen=True)
class Scatter:
    """Noise is drawn anew, with the measured level and colour. Errors of the continuum, and lines that vary,
    have no model: each epoch keeps its own, with a sign drawn for it."""

    problem: Problem
    x: Array
    continuum: Continuum | None
    misnormalised: Array  # by epoch, whether its correction is more than noise would make
    levels: Array  # by epoch, of the noise in units of its stated error
    frequencies: Array  # cycles per sample
    colour: Array  # the noise's amplitude at those
    varying: Array  # by pixel, the share of the residuals' amplitude that is not noise

    @classmethod
    def measured(
        cls, problem: Problem, x: Array, continuum: Continuum | None, solve: Callable[[Problem], Array]
    ) -> "Scatter":
        """Compare the residuals with those of simulated white noise, which allows for what the spectra absorb."""
        segment, generator, varying = problem.segment, np.random.default_rng(0), _varying_share(problem, x)
        edges = np.unique(np.geomspace(_FEWEST_MODES, segment.pixels / 2 + _FEWEST_MODES, _BANDS) // _FEWEST_MODES)
        edges = np.append(0, edges[edges * _FEWEST_MODES < segment.pixels / 2 - 2]) * _FEWEST_MODES / segment.pixels
        found, white = _band_powers(problem, x, edges, np.sqrt(1 - varying**2)), np.zeros(())
        for _ in range(_WHITE_TRIALS):
            noise = (_errors(segment, e) * generator.normal(size=segment.samples(e)[0].size) for e in segment.epochs)
            trial = replace(problem, segment=with_samples(segment, noise))
            white = white + _band_powers(trial, solve(trial), edges, np.ones(segment.pixels)) / _WHITE_TRIALS
        levels = found.sum(axis=1) / (white.sum(axis=1) + 1e-300)
        power = (found / (levels[:, None] + 1e-300)).sum(axis=0) / (white.sum(axis=0) + 1e-300)
        slow = edges < segment.step_kms / _CORRECTED_KMS
        if not slow.all():
            power[slow] = np.maximum(power[slow], np.median(power[~slow][:3]))
        middles = (edges + np.append(edges[1:], 0.5)) / 2
        misnormalised = np.zeros(levels.size, bool)
        if continuum:
            gains = [segment.weight[e] @ continuum.curve(e, segment.pixels) ** 2 for e in segment.epochs]
            misnormalised = gains > continuum.polynomial.shape[1] * levels * power[0]
        return cls(problem, x, continuum, misnormalised, np.sqrt(levels), middles, np.sqrt(power), varying)

    def observed(self, model: Callable[[int], Array], signs: Array, generator: np.random.Generator) -> Segment:
        """`model` gives an epoch's true depths on the grid."""
        segment, signs = self.problem.segment, signs * restoring_factor(self.problem)

        def depths(epoch: int) -> Array:
            flux, errors = 1 + model(epoch), _errors(segment, epoch)
            if self.continuum and self.misnormalised[epoch]:
                flux *= 1 + signs[epoch] * self.continuum.curve(epoch, segment.pixels)
            size = fft.next_fast_len(errors.size + 2, real=True)
            colour = np.interp(fft.rfftfreq(size), self.frequencies, self.colour)
            noise = fft.irfft(fft.rfft(generator.normal(size=size)) * colour, size)[: errors.size]
            found = segment.to_samples(epoch, flux - 1) + self.levels[epoch] * errors * noise
            if self.varying.any():
                found += (
                    signs[epoch] * self.varying[segment.sample_pixels(epoch)] * self.problem.residual(self.x, epoch)
                )
            return found

        return with_samples(segment, map(depths, segment.epochs))


def _errors(segment: Segment, epoch: int) -> Array:
    weight = segment.samples(epoch)[1]
    return np.divide(1, np.sqrt(weight), out=np.zeros(weight.size), where=weight > 0)


def _band_powers(problem: Problem, x: Array, edges: Array, share: Array) -> Array:
    """[epoch, band]: the power of this share of the residuals, in units of the stated errors."""
    segment, powers = problem.segment, np.zeros((problem.operator.epochs, edges.size))
    for epoch in segment.epochs:
        scaled = problem.residual(x, epoch) * np.sqrt(segment.samples(epoch)[1]) * share[segment.sample_pixels(epoch)]
        size = fft.next_fast_len(scaled.size + 2, real=True)
        bands = np.searchsorted(edges, fft.rfftfreq(size), "right") - 1
        powers[epoch] = np.bincount(bands, abs(fft.rfft(scaled, size)) ** 2, edges.size)
    return powers


def _varying_share(problem: Problem, x: Array) -> Array:
    """The share of the residuals that is not noise: 0 except where they have excess power at the scale of lines."""
    segment = problem.segment
    power, epochs = np.zeros((2, segment.pixels))
    for epoch in segment.epochs:
        scaled = problem.weighted_residual(x, epoch) / np.sqrt(segment.weight[epoch] + 1e-30)
        power += ndimage.uniform_filter1d(scaled * (segment.weight[epoch] > 0), _LINE_PIXELS) ** 2
        epochs += segment.weight[epoch] > 0
    seen = epochs > 0
    power, epochs = (np.maximum(ndimage.uniform_filter1d(one, _WINDOW_PIXELS), 1e-30) for one in (power, epochs))
    ratio = power / epochs / np.median((power / epochs)[seen])
    chance = np.sqrt(2 * _LINE_PIXELS / _WINDOW_PIXELS / epochs)
    return np.sqrt(np.where(seen & (ratio > 1 + _SIGNIFICANCE * chance), 1 - 1 / np.maximum(ratio, 1), 0))
