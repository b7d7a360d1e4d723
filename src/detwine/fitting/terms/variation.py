"""A star's lines that change between epochs: a few patterns in its frame, each with an amplitude per epoch."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import Array
from detwine.core.run import Run
from detwine.fitting.evaluator import RangeFit
from detwine.fitting.evidence import smoothed_power
from detwine.fitting.hypothesis import undetected
from detwine.fitting.terms.residuals import CLIP, SLOW_KMS, Trail, aligned, gathered, runs
from detwine.model.mixture import Mixture
from detwine.model.term import BARYCENTRE, Term, Work, pixel_shifts, spread
from detwine.solvers.projection import motion_basis

_FEWEST_EPOCHS = 6
_MOST_MODES = 4  # two travelling waves; and there may be one for every so many epochs
_WIDTHS = (2, 6, 18)  # pixels, of the bins in which a pattern is sought
_BLOCK = 64  # bins
_BEYOND_NOISE = 2.5  # in the largest singular value: noise gets there once in some thousand blocks
_SWEEPS = 3
_BROAD_KMS = 120.0  # wider than a narrow line
_LEAST_EMISSION = 0.1  # above the continuum
_RESTLESS = 0.03  # rms, of the equivalent width: more than errors of the continuum make


@dataclass(frozen=True, kw_only=True, eq=False)
class Variation(Term):
    form = "variation"
    star: int
    velocities: Array  # the star's, when this was measured
    first: int  # pixel, in the star's rest frame, counted from the range's first
    patterns: Array  # [mode, pixel], in units of the whole continuum
    amplitudes: Array  # [epoch, mode], with a mean of 0 and an rms of 1
    variance: Array  # by pixel, that which stands for what the patterns leave
    name: str = ""

    @property
    def layer(self) -> int:
        return 4

    @property
    def pixels(self) -> Array:
        return self.first + np.arange(self.variance.size)

    def remove(self, work: Work) -> None:
        places, pixels = self.pixels, work.segment.pixels
        for epoch, shift in enumerate(pixel_shifts(self.velocities, work.timetable, work.segment.step)):
            added = spread(places, self.amplitudes[epoch] @ self.patterns, shift, pixels)
            work.take_out(epoch, added, spread(places, self.variance, round(shift), pixels))


def may_vary(run: Run, trail: Trail) -> bool:
    """Interpolation that is not cubic blurs each epoch by its own fraction of a pixel."""
    model, allowed = run.model, run.terms.varying_lines is not False
    enough = trail.weights.any(axis=1).sum() >= _FEWEST_EPOCHS
    return bool(allowed and enough and model.smoothing == "auto" and model.interpolation == "cubic")


def first_guess(trail: Trail) -> list[Variation]:
    """Before there is an orbit: broad emission whose strength changes, which no motion can do. It counts little."""
    size, (first, rows) = trail.size(_BROAD_KMS), aligned(trail.values, trail.shifts(BARYCENTRE))
    high, found = ndimage.minimum_filter1d(np.median(rows, axis=0), size) > _LEAST_EMISSION, []
    for low, end in runs(ndimage.maximum_filter1d(high, trail.size(SLOW_KMS / 2))):
        own, still = rows[:, low:end], np.zeros(len(rows))
        if own.sum(axis=1).std() > _RESTLESS * np.maximum(own, 0).sum(axis=1).mean():
            variance = ndimage.uniform_filter1d(own.var(axis=0), size) * len(rows)
            modes = {"patterns": np.empty((0, variance.size)), "amplitudes": np.empty((len(rows), 0))}
            found.append(Variation(star=0, velocities=still, first=first + int(low), variance=variance, **modes))
    return found


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    """The patterns are found anew, for the star whose frame suits them best and then for the other."""
    bare, mixture = fit.without(Variation), fit.mixture.with_terms(Variation)
    if not may_vary(fit.evaluator.run, bare.trail):
        return mixture, 0.0
    stars, score = list(range(mixture.stars.damping.size)), bare.score
    if mixture.detection.size:
        stars = [star for star in stars if star not in undetected(mixture.detection[None])]
    while found := [own for star in stars if (own := _fitted(bare, star))]:
        trials = [(bare.held(mixture.with_terms((), [own])), own.star) for own in found]
        best, star = max(trials, key=lambda trial: trial[0].score.gain_over(score))
        if not best.score.replaces(score, claims_more=True):
            break
        bare, mixture, score, stars = best, best.mixture, best.score, [o.star for o in found if o.star != star]
    if any(not term.patterns.size for term in fit.mixture.of(Variation)):  # the stars have not been seen under a guess
        return mixture, np.inf
    return mixture, abs(score.gain_over(fit.score))


def _fitted(fit: RangeFit, star: int) -> Variation | None:
    """By alternating least squares. A pattern would take up an error of the orbit and hold it there. So each epoch's
    shifts and light are free beside its amplitudes, and what goes with the velocity is free beside the patterns."""
    trail, problem, stars = fit.trail, fit.problem, fit.mixture.stars.damping.size
    shifts, pixels, epochs = problem.operator.shifts[:, star], trail.segment.pixels, len(trail.values)
    basis, places = (
        motion_basis(problem, fit.x, stars, stars),
        np.arange(-round(shifts.max()), pixels - round(shifts.min())),
    )
    swing = fit.point.velocities[:, 0] - fit.point.velocities[:, 0].mean()
    steady = np.column_stack([np.ones(epochs), swing / (swing.std() + 1e-9)])
    left = np.empty(trail.values.shape, np.float32)

    def amplitudes_of(patterns: Array) -> Array:
        """`patterns` begins with the two that go with `steady`. What they all leave is put into `left`."""
        found = np.zeros((epochs, max(len(patterns) - 2, 0)))
        for epoch, shift in enumerate(shifts):
            moved = np.array([spread(places, row, shift, pixels) for row in patterns]).reshape(-1, pixels)
            rows, values = np.vstack([moved[2:], basis(epoch, 0, pixels)]), trail.values[epoch]
            values = values - steady[epoch] @ moved[:2] if len(patterns) else values
            normal = (rows * trail.weights[epoch]) @ rows.T
            normal += np.diag((np.arange(len(rows)) < found.shape[1]) + 1e-9 * np.diag(normal) + 1e-30)
            best = np.linalg.solve(normal, rows @ (trail.weights[epoch] * values))
            found[epoch], left[epoch] = best[: found.shape[1]], values - best @ rows
        return found

    amplitudes, width, parameters = amplitudes_of(np.empty((0, places.size))), 0, 0.0
    for _ in range(min(_MOST_MODES, epochs // _MOST_MODES)):
        if not (further := _further_mode(aligned(left * np.sqrt(trail.weights), shifts)[1])):
            break
        if not width:
            values, weights = gathered(trail.values, trail.weights, places, shifts)
            level = weights.mean(axis=1, dtype=float) + 1e-30
        amplitudes, width = np.column_stack([amplitudes, further[0] / np.sqrt(level)]), width or further[1]
        for _ in range(_SWEEPS):
            amplitudes = np.linalg.qr(amplitudes - amplitudes.mean(axis=0))[0] * np.sqrt(epochs)
            design = np.column_stack([steady, amplitudes])
            normal = (weights.T @ (design[:, :, None] * design[:, None]).reshape(epochs, -1)).reshape(
                -1, *design.shape[1:] * 2
            )
            inverse = np.linalg.inv(normal + level.mean() / epochs**2 * np.eye(design.shape[1]))
            raw = np.einsum("pij,pj->ip", inverse, (weights * values).T @ design)
            noise = np.einsum("pii->ip", inverse) * fit.mixture.redness
            patterns, counts = zip(*(_filtered(*own, width) for own in zip(raw, noise, strict=True)), strict=True)
            amplitudes, parameters = amplitudes_of(np.array(patterns)), sum(counts[2:])
    if not width:
        return None
    unit, mixed = np.linalg.qr(amplitudes - amplitudes.mean(axis=0))
    turn, sizes, shapes = np.linalg.svd(mixed @ patterns[2:], full_matrices=False)
    signs = np.where((shapes**3).sum(axis=1) < 0, -1, 1)
    # What is left where the patterns are, such as a change of their shape, counts as noise.
    power = ndimage.uniform_filter1d((aligned(left * np.sqrt(trail.weights), shifts)[1] ** 2).mean(axis=0), 2 * width)
    excess = np.where((power > 2) & (np.abs(patterns[2:]).sum(axis=0) ** 2 * level.mean() > 1), power - 1, 0)
    return Variation(
        star=star,
        velocities=fit.point.velocities[:, star],
        first=int(places[0]),
        patterns=(signs * sizes)[:, None] * shapes / np.sqrt(epochs),
        amplitudes=unit @ turn * signs * np.sqrt(epochs),
        variance=excess / level.mean(),
        parameters=parameters + amplitudes.size,
    )


def _further_mode(sigmas: Array) -> tuple[Array, int] | None:
    """The amplitudes by epoch and the width of the pattern that stands out most, in a block or in the whole range.

    Noise in an m x n matrix has no singular value much above sqrt(m) + sqrt(n).
    """
    best, found, epochs = _BEYOND_NOISE, None, len(sigmas)
    sigmas = np.clip(sigmas, -2 * CLIP, 2 * CLIP)
    for width in (width for width in _WIDTHS if sigmas.shape[1] > _FEWEST_EPOCHS * width):
        bins = np.add.reduceat(sigmas, np.arange(0, sigmas.shape[1], width), axis=1)
        seen = bins != 0
        scale = np.array([np.median(np.abs(row[own])) if own.any() else 1 for row, own in zip(bins, seen, strict=True)])
        size = min(max(_BLOCK, 2 * epochs), bins.shape[1])
        starts = np.linspace(0, bins.shape[1] - size, 2 * bins.shape[1] // size - 1).astype(int)
        blocks = (bins / scale[:, None])[:, starts[:, None] + np.arange(size)].swapaxes(0, 1)
        whole = (bins / scale[:, None])[None]
        for rows in (blocks, whole):
            products, counts = (rows @ rows.mT).astype(float), (rows != 0).any(axis=1).sum(axis=1)
            strengths = np.linalg.eigvalsh(products)
            noise = (strengths[:, :-1].sum(axis=1) + 1e-30) / np.maximum((rows != 0).sum(axis=(1, 2)) - counts, 1)
            heights = (
                np.sqrt(np.maximum(strengths[:, -1], 0) / np.maximum(noise, 1)) - np.sqrt(epochs) - np.sqrt(counts)
            )
            for block in np.argsort(-heights)[: np.count_nonzero(heights > best)]:
                vector = np.linalg.eigh(products[block])[1][:, -1]
                if (vector**2).max() < 0.5:  # one epoch alone is a bad epoch
                    best, found = heights[block], (vector * scale, width)
                    break
    return found


def _filtered(pattern: Array, noise: Array, width: int) -> tuple[Array, float]:
    """Wiener's filter, by place and then by frequency, and how many parameters it leaves."""
    local = ndimage.uniform_filter1d(ndimage.uniform_filter1d(pattern / np.sqrt(noise), width) ** 2, 6 * width) * width
    place = np.maximum(1 - 2 / np.maximum(local, 1e-30), 0)
    waves = fft.dct(pattern * place, norm="ortho")
    gain = np.maximum(1 - np.mean(noise * place**2) / (smoothed_power(waves**2) + 1e-300), 0)
    return fft.idct(waves * gain, norm="ortho"), float(place.sum() * gain.mean())
