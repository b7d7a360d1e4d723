"""A star's lines that change between epochs: a few patterns in its frame, each with an amplitude per epoch."""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array, Epochs
from detwine.core.run import Run
from detwine.fitting.evaluator import RangeFit
from detwine.fitting.evidence import wiener_filtered
from detwine.fitting.hypothesis import faint
from detwine.fitting.terms.residuals import AT_ONCE, CLIP, LINE_PIXELS, SLOW_KMS, Trail, aligned, gathered, runs
from detwine.fitting.terms.weights import BAD, epoch_weights
from detwine.model import waves
from detwine.model.mixture import Mixture
from detwine.model.problem import Problem
from detwine.model.term import BARYCENTRE, OBSERVER, Term, Work, pixel_shifts, spread
from detwine.solvers.projection import Basis, epoch_terms, motion_basis, reduced_equations, tabled

_FEWEST_EPOCHS = 6
_MOST_MODES = 4  # enough for two travelling waves; also the number of epochs that each mode needs
_WIDTHS = (2, 6, 18)  # pixels, of the bins in which a pattern is sought
_BLOCK = 64  # bins
_BEYOND_NOISE = 1.5  # in the largest singular value: in 46 clean series, noise reached 1.3
# More blocks give noise more chances. This slope follows from the tail of the Tracy-Widom distribution.
_USUAL_PIXELS, _PER_E_FOLD = 4096, 1 / 6
_STILLER = 1.2  # a star that hardly moves has about as high a pattern in any frame
_SPILL = 0.05  # of one star's gain: so much the other's patterns get from what is left where their lines overlap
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
        places, pixels, is_noisy = self.pixels, work.segment.pixels, self.variance.any()
        shifts = pixel_shifts(self.velocities, work.timetable, work.segment.step)
        for epoch in work.segment.blocks:
            extra = spread(places, self.variance, shifts[epoch].round(), pixels) if is_noisy else None
            work.take_out(epoch, spread(places, self.amplitudes[epoch] @ self.patterns, shifts[epoch], pixels), extra)


def with_amplitudes(problem: Problem, basis: Basis, mixing: Array, terms: list[Variation]) -> tuple[Basis, Array]:
    """A basis and its mixing, with further parameters: the parts of the amplitudes that go with the velocity.

    The stars' spectra mimic those, and so does an error of the orbit, so they must be solved for together.
    """
    shifts = problem.operator.shifts
    if not (modes := [(term, pattern) for term in terms for pattern in term.patterns]):
        return basis, mixing
    swing = (shifts[:, 0] - shifts[:, 0].mean()) / (shifts[:, 0].std() + 1e-9)
    powers = np.linalg.qr(np.vander(swing, min(_MOST_MODES, swing.size // _MOST_MODES) + 1, increasing=True))[0][:, 1:]

    def rows(epoch: Epochs, low: int, high: int) -> Array:
        moved = (spread(term.pixels - low, pattern, shifts[epoch, term.star], high - low) for term, pattern in modes)
        parts = [own[..., None, :] for own in moved]
        return np.concatenate([basis(epoch, low, high), *parts] if mixing.shape[1] else parts, axis=-2)

    (epochs, size, count), more = mixing.shape, len(modes) * powers.shape[1]
    wider = np.zeros((epochs, size + len(modes), count + more))
    wider[:, :size, :count] = mixing
    wider[:, size:, count:] = np.einsum("mn,ek->emnk", np.eye(len(modes)), powers).reshape(epochs, len(modes), more)
    return tabled(rows, problem.segment), wider


def _with_refitted_amplitudes(fit: RangeFit) -> Mixture:
    """Refit the parts of the amplitudes that go with the velocity, which the stars' spectra have absorbed."""
    problem, terms, none = fit.problem, fit.mixture.of(Variation), np.empty((len(fit.point.light), 0, 0))
    basis, mixing = with_amplitudes(problem, lambda *place: np.empty(0), none, terms)
    factor = fit.evaluator.plan.inverse(problem.damped())
    pull, curvature = reduced_equations(problem, factor, basis, epoch_terms(problem, fit.x, basis), mixing)
    changes = np.split(
        mixing @ _solved(curvature, pull, 1 / len(mixing)), np.cumsum([len(t.patterns) for t in terms]), 1
    )
    return fit.mixture.with_terms(
        Variation, [replace(t, amplitudes=t.amplitudes + own) for t, own in zip(terms, changes, strict=False)]
    )


def may_vary(run: Run, trail: Trail) -> bool:
    """Interpolation that is not cubic blurs each epoch by its own fraction of a pixel."""
    model, allowed = run.model, run.terms.varying_lines is not False
    enough = trail.weights.any(axis=1).sum() >= _FEWEST_EPOCHS
    return bool(allowed and enough and model.smoothing == "auto" and model.interpolation == "cubic")


def first_guess(trail: Trail) -> list[Variation]:
    """Before there is an orbit: broad emission whose strength changes, which no motion can do. It is down-weighted."""
    size, (first, rows) = trail.size(_BROAD_KMS), aligned(trail.values, trail.shifts(BARYCENTRE))
    high, found = ndimage.minimum_filter1d(np.median(rows, axis=0), size) > _LEAST_EMISSION, []
    for low, end in runs(ndimage.maximum_filter1d(high, trail.size(SLOW_KMS / 2))):
        own, still = rows[:, low:end], np.zeros(len(rows))
        if own.sum(axis=1).std() > _RESTLESS * np.maximum(own, 0).sum(axis=1).mean():
            variance = ndimage.uniform_filter1d(own.var(axis=0), size) * len(rows)
            modes: dict[str, Any] = {"patterns": np.empty((0, variance.size)), "amplitudes": np.empty((len(rows), 0))}
            found.append(Variation(star=0, velocities=still, first=first + int(low), variance=variance, **modes))
    return found


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    """The patterns are found anew, for the star whose frame suits them best and then for the other."""
    if not (fit.mixture.may_vary and may_vary(fit.evaluator.run, fit.trail)):
        return fit.mixture, 0.0
    margin, bare, mixture = fit.score.margin, fit.without(Variation), fit.mixture.with_terms(Variation)
    residuals, terms = _without_motion(bare), list[Variation]()
    stars = _varying_stars(bare, residuals)
    while found := [own for star in stars if (own := _fitted(bare, residuals, star)) and own[1] > margin]:
        term, gain, _ = min(found, key=lambda own: own[2])
        terms, margin = [*terms, term], max(margin, _SPILL * gain)
        stars = [other.star for other, *_ in found if other is not term]
        for epoch, shift in enumerate(bare.problem.operator.shifts[:, term.star] if stars else ()):
            residuals[epoch] -= spread(term.pixels, term.amplitudes[epoch] @ term.patterns, shift, residuals.shape[1])
    mixture, before = mixture.with_terms((), terms), fit.mixture.of(Variation)
    del bare, residuals
    if terms:
        return _with_refitted_amplitudes(fit.solved(mixture)), np.inf  # only a solve can tell what that gains
    return fit.better(mixture) if before else (mixture, 0.0)


def is_hinted(fit: RangeFit) -> bool:
    if fit.mixture.may_vary or not may_vary(fit.evaluator.run, fit.trail):
        return False
    return bool(_varying_stars(fit, _without_motion(fit)))


def _varying_stars(fit: RangeFit, residuals: Array) -> list[int]:
    """The stars with which a pattern of the residuals moves, rather than resting."""

    def height(shifts: Array) -> float:
        sigmas = aligned(map(np.multiply, residuals, map(np.sqrt, fit.trail.weights)), shifts)[1]
        return mode[2] if (mode := _further_mode(sigmas, fit.mixture, len(fit.x))) else 0.0

    stars = set(range(fit.mixture.stars.damping.size)) - set(faint(fit.mixture.detection, len(residuals)))
    heights = {star: own for star in sorted(stars) if (own := height(fit.problem.operator.shifts[:, star]))}
    still = max(height(fit.trail.shifts(frame)) for frame in (OBSERVER, BARYCENTRE)) if heights else 0.0
    return [star for star, own in heights.items() if _STILLER * own > still]


def _without_motion(fit: RangeFit) -> Array:
    """The residuals that would be left if each epoch's shifts and light were free."""
    trail, stars = fit.trail, fit.mixture.stars.damping.size
    basis, left = motion_basis(fit.problem, fit.x, stars, stars), trail.values.copy()
    # A line that varies far beyond the noise must not decide these for the others.
    power = sum(row**2 for row in trail.sigmas()) / len(left)
    calm = np.maximum(ndimage.uniform_filter1d(power, trail.size(_BROAD_KMS)), 2) ** -2
    for epoch in trail.segment.blocks:
        rows = basis(epoch, 0, left.shape[1])
        weighed = rows * (trail.weights[epoch] * calm)[..., None, :]
        taken = _solved(weighed @ rows.mT, np.vecdot(weighed, left[epoch, None]), 0)
        left[epoch] -= np.einsum("...m,...mp->...p", taken, rows)
    left[:, : 2 * LINE_PIXELS] = left[:, -2 * LINE_PIXELS :] = 0  # the ends of spectra have flaws of their own
    return left


def _solved(normal: Array, pull: Array, prior: Array | float) -> Array:
    damping = prior + 1e-9 * np.einsum("...ii->...i", normal) + 1e-30
    return np.linalg.solve(normal + damping[..., None] * np.eye(pull.shape[-1]), pull[..., None])[..., 0]


def _single(first: Array, second: Array) -> Array:
    """Their product in single precision, since it or one of them is as large as the data."""
    return np.matmul(first, second, dtype=np.float32)


def _products(rows: Array, weights: Array) -> Array:
    """[row of the weights, row, row]"""
    return np.array([_single(rows * row, weights.T) for row in rows], float).T


def _regressed(design: Array, values: Array, weights: Array, damping: float) -> Array:
    """[coefficient or its variance, row of the design, pixel], a few pixels at a time to save memory."""
    found = np.empty((2, len(design), values.shape[1]))
    for part in (slice(low, low + AT_ONCE) for low in range(0, values.shape[1], AT_ONCE)):
        normal = (_products(design, weights[:, part].T) + damping * np.eye(len(design))).T
        inverse = waves.penalised_inverse(normal, 1e-5 * waves.diagonal(normal))[0]  # single precision
        found[0, :, part] = np.einsum("ijp,jp->ip", inverse, design @ (weights[:, part] * values[:, part]))
        found[1, :, part] = waves.diagonal(inverse)
    return found


def _fitted(fit: RangeFit, residuals: Array, star: int) -> tuple[Variation, float, float] | None:
    """By alternating least squares, with about what it gains in score, and the score of what it leaves.

    A pattern would take up an error of the orbit and hold it there. So the star's shift and light are free beside the
    amplitudes, and what goes with the velocity is free beside the patterns.
    """
    trail, problem, epochs = fit.trail, fit.problem, len(residuals)
    shifts = problem.operator.shifts[:, star]
    places = np.arange(-round(shifts.max()), trail.segment.pixels - round(shifts.min()))
    values, weights = gathered(residuals, trail.weights, places, shifts)
    values -= np.average(values, 0, weights + 1e-30)  # under a first guess, the stars have not seen the line at all
    if not (further := _further_mode(values * np.sqrt(weights), fit.mixture, len(fit.x))):
        return None
    lines, swing = np.interp(places, problem.rest_pixels(star), fit.x[star]), fit.point.velocities[:, 0]
    steady = np.column_stack([np.ones(epochs), (swing - swing.mean()) / (swing.std() + 1e-9)])
    level, width, amplitudes = weights.mean(axis=1, dtype=float) + 1e-30, further[1], np.empty((epochs, 0))
    while further:
        amplitudes = np.column_stack([amplitudes, further[0] / np.sqrt(level)])
        for _ in range(_SWEEPS):
            amplitudes = np.linalg.qr(amplitudes - amplitudes.mean(axis=0))[0] * np.sqrt(epochs)
            design = np.column_stack([steady, amplitudes]).T
            raw, noise = _regressed(design, values, weights, level.mean() / epochs**2)
            patterns, counts = _filtered(raw, noise * fit.mixture.redness, width)
            rows, left = np.vstack([patterns[2:], lines, np.gradient(lines)]), values - _single(steady, patterns[:2])
            found = _solved(
                _products(rows, weights), _single(weights * left, rows.T), np.arange(len(rows)) < len(rows) - 2
            )
            amplitudes, parameters = found[:, :-2], counts[2:].sum()
        left -= _single(found, rows)
        left *= np.sqrt(weights)
        further = (
            _further_mode(left.copy(), fit.mixture, len(fit.x) + amplitudes.shape[1])
            if amplitudes.shape[1] < min(_MOST_MODES, epochs // _MOST_MODES)
            else None
        )
    unit, mixed = np.linalg.qr(amplitudes - amplitudes.mean(axis=0))
    turn, sizes, shapes = np.linalg.svd(mixed @ patterns[2:], full_matrices=False)
    signs = np.where((shapes**3).sum(axis=1) < 0, -1, 1)
    # What is left where the patterns are, such as a change of their shape, counts as noise.
    power = ndimage.uniform_filter1d((left**2).mean(axis=0), 2 * width)
    excess = np.where((power > 2) & (np.abs(patterns[2:]).sum(axis=0) ** 2 * level.mean() > 1), power - 1, 0)
    term = Variation(
        star=star,
        velocities=fit.point.velocities[:, star],
        first=int(places[0]),
        patterns=(signs * sizes)[:, None] * shapes / np.sqrt(epochs),
        amplitudes=unit @ turn * signs * np.sqrt(epochs),
        variance=excess / level.mean(),
        parameters=parameters + amplitudes.size,
    )
    gain = np.sum(weights * _single(term.amplitudes, term.patterns) ** 2, dtype=float) / fit.mixture.redness
    return (
        term,
        float(gain - 2 * term.parameters),
        float(np.sum(left**2, dtype=float) / fit.mixture.redness + 2 * term.parameters),
    )


def _further_mode(sigmas: Array, mixture: Mixture, solved: int) -> tuple[Array, int, float] | None:
    """The amplitudes, width and height of the pattern that stands out most, in a block or in the whole range.

    Noise in an m x n matrix has no singular value much above sqrt(m) + sqrt(n). Each of the `solved` spectra has taken
    up to a row's worth of the noise, without which the rest would stand out in a long range. `sigmas` is overwritten.
    """
    found, (epochs, pixels) = None, sigmas.shape
    best = _BEYOND_NOISE + _PER_E_FOLD * max(np.log(pixels / _USUAL_PIXELS), 0)
    np.clip(sigmas, -2 * CLIP, 2 * CLIP, out=sigmas)
    sigmas[epoch_weights(mixture, epochs) <= 1 / BAD] = 0  # such epochs have flaws of their own
    for width in (width for width in _WIDTHS if pixels > _FEWEST_EPOCHS * width):
        bins = np.add.reduceat(sigmas, np.arange(0, pixels, width), axis=1)
        middles = bins.shape[1] - 1 - np.count_nonzero(bins, axis=1) // 2  # of the bins that have data
        scale = np.array([np.partition(np.abs(row), at)[at] for row, at in zip(bins, middles, strict=True)]) + 1e-30
        bins /= scale[:, None]
        size = min(max(_BLOCK, 2 * epochs), bins.shape[1])
        starts = np.linspace(0, bins.shape[1] - size, 2 * bins.shape[1] // size - 1).astype(int)
        groups = np.array_split(starts, 1 + bins.shape[1] // AT_ONCE)
        blocks = (bins[:, own[:, None] + np.arange(size)].swapaxes(0, 1) for own in groups)
        for rows in chain(blocks, [bins[None]]):
            products, counts = (rows @ rows.mT).astype(float), (rows != 0).any(axis=1).sum(axis=1)
            strengths = np.linalg.eigvalsh(products)
            freedom = np.maximum((rows != 0).sum(axis=(1, 2)) - (1 + solved) * counts, counts + 1)
            noise = (strengths[:, :-1].sum(axis=1) + 1e-30) / freedom
            heights = (
                np.sqrt(np.maximum(strengths[:, -1], 0) / np.maximum(noise, 1)) - np.sqrt(epochs) - np.sqrt(counts)
            )
            for block in np.argsort(-heights)[: np.count_nonzero(heights > best)]:
                vector = np.linalg.eigh(products[block])[1][:, -1]
                if (vector**2).max() < 0.5:  # one epoch alone is a bad epoch
                    best, found = heights[block], (vector * scale, width, heights[block])
                    break
    return found


def _filtered(pattern: Array, noise: Array, width: int) -> tuple[Array, Array]:
    """Wiener's filter, by place and then by frequency, and how many parameters it leaves in each row."""
    local = ndimage.uniform_filter1d(ndimage.uniform_filter1d(pattern / np.sqrt(noise), width) ** 2, 6 * width) * width
    place = np.maximum(1 - 2 / np.maximum(local, 1e-30), 0)
    filtered, share = wiener_filtered(pattern * place, np.mean(noise * place**2, axis=1, keepdims=True))
    # The places are chosen from the same noise, which adds to the degrees of freedom (Stein 1981, Ann. Stat. 9, 1135).
    return filtered, place.sum(axis=1) * share + ((1 - place) * (place > 0)).sum(axis=1) / (3 * width)
