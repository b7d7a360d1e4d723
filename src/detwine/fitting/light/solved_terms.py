"""Terms with too many or too broad lines to give up: proposing one, and refining it from a solution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.fitting.light import strengths
from detwine.fitting.light.residuals import (
    Trail,
    band_passed,
    gathered,
    gathered_weights,
    local_scatter,
    running_median,
)
from detwine.model.kinds import BARYCENTRE, KINDS, OBSERVER, Signs
from detwine.model.problem import Problem
from detwine.model.term import Lines, Term

_WIDTHS = (1, 3, 9, 27)  # pixels
_WIDEST_KMS = 400.0
_BROAD = 10.0  # times the power at the scale of sharp lines
_BLOCK = 300  # pixels
_CONTINUUM_KMS = 1500.0
_LEAST_TRANSMISSION = 0.02


def _widths(trail: Trail) -> list[int]:
    fitting = [w for w in _WIDTHS if w * trail.segment.step_kms < _WIDEST_KMS and 10 * w < trail.segment.pixels]
    return fitting or [1]


def coherence(trail: Trail, frame: str) -> float:
    """In standard deviations, how much more the residuals add up in a frame than they would by chance."""
    stack, best = trail.stacks[frame], 0.0
    used = stack.weight > 0
    for width in _widths(trail):
        together, apart = (band_passed(values, width)[used] ** 2 for values in (stack.coherent, stack.scrambled))
        # A band of lines in a long range shows in its own blocks long before it does in the whole.
        for size, chance in ((together.size, 0.0), (min(_BLOCK * max(width // 3, 1), together.size), 2.0)):
            starts = np.arange(0, together.size - size + 1, size)
            seen, usual = (np.add.reduceat(power[: starts[-1] + size], starts) / size for power in (together, apart))
            usual = np.maximum(usual, max(apart.mean(), 0.3))
            best = max(best, ((seen / usual - 1) * np.sqrt(size / width / 4)).max() - chance)
    return best


def is_all_broad(trail: Trail) -> bool:
    """Whether the residuals have little at rest for the observer that is as sharp as the Earth's lines."""
    stack = trail.stacks[OBSERVER]
    sharp, *broad = (
        np.mean(band_passed(stack.coherent, width) ** 2) - np.mean(band_passed(stack.scrambled, width) ** 2)
        for width in (3, *_widths(trail)[2:])
    )
    return bool(max(broad, default=0.0) > _BROAD / 2 * max(sharp, 0.0))


def rests_for_observer(trail: Trail) -> bool:
    """Before there is an orbit: whether the mean spectrum is sharper for the observer than at the barycentre."""
    if not trail.frames_differ:
        return False
    # Not the clipped sums: here the stars' lines are far above the noise.
    observer, barycentre = (
        np.mean(band_passed(stack.mean, 1) ** 2 * ndimage.minimum_filter1d(stack.weight, 5))
        for stack in (trail.stacks[OBSERVER], trail.stacks[BARYCENTRE])
    )
    return bool(observer > 1.5 * barycentre)


@dataclass(frozen=True)
class Seen:
    """A solved term's spectrum, with what the residuals add to it, on its own pixels."""

    pixels: Array
    solved: Array
    measured: Array
    weight: Array
    light: Array  # by epoch

    @classmethod
    def of(cls, trail: Trail, problem: Problem, x: Array, component: int) -> "Seen":
        operator, pixels = problem.operator, problem.rest_pixels(component)
        pull, weight = np.zeros((2, pixels.size))
        for epoch, (shift, light) in enumerate(
            zip(operator.shifts[:, component], operator.light[:, component], strict=True)
        ):
            own = trail.weight(epoch)
            pull += light * gathered(trail.in_sigmas(epoch) * np.sqrt(own), pixels, round(shift))
            weight += light**2 * gathered(own, pixels, round(shift))
        solved = np.convolve(x[component], operator.readout, "same")
        return cls(pixels, solved, solved + pull / (weight + 1e-30), weight, operator.light[:, component])


def line_extent(trail: Trail, seen: Seen) -> tuple[Array, Array]:
    """Where a spectrum has lines, and its continuum."""
    used, root = seen.weight > 0, np.sqrt(seen.weight)
    block, free = int(_CONTINUUM_KMS / trail.segment.step_kms) + 8, used
    for _ in range(2):
        level = running_median(seen.measured, block, free if free.mean() > 0.1 else used)
        sigmas, inside = (seen.measured - level) * root, np.zeros(used.size, dtype=bool)
        # Noise is judged from the differences of neighbours, in which lines hardly show.
        noise = local_scatter(np.diff(sigmas, append=0) / np.sqrt(2), used)
        for width in _widths(trail):
            smooth = np.abs(ndimage.gaussian_filter1d(sigmas, 0.7 * width)) * np.sqrt(2.5 * width) / noise
            pieces, _ = ndimage.label(smooth > 1.5)
            # Wide filters only add what the narrow ones left, or they would pad every strong line.
            found = np.isin(pieces, pieces[smooth > 4.0]) & (pieces > 0)
            inside |= ndimage.binary_dilation(found, iterations=2)
            sigmas = np.where(inside, 0, sigmas)
        free = used & ~inside
    # Lines too weak to see one by one still raise the power where they crowd.
    power = ndimage.uniform_filter1d((band_passed(sigmas, 3) / noise) ** 2, _BLOCK)
    inside |= power > 1 + 4 * np.sqrt(6 / _BLOCK)
    return inside & used, level


def signs_of(trail: Trail, seen: Seen, term: Term) -> Signs:
    inside, used = line_extent(trail, seen)[0], seen.weight > 0.1 * np.median(seen.weight)
    # Slow waves are traded with the stars. And a spectrum of many faint lines may have none that stands out alone.
    sharp, broad = (
        band_passed(seen.solved, size) * (inside if inside.any() else 1) for size in (5, _widths(trail)[-1])
    )
    depth = broad if broad @ broad > _BROAD * (sharp @ sharp) else sharp
    return Signs(trail.wavelength(seen.pixels[used]), depth[used], float(term.strengths.std()), trail.frames_differ)


def refined(trail: Trail, seen: Seen, term: Term) -> tuple[Term, float]:
    """The term with its lines, strengths and drift fitted anew, and about what that gains in chi-square."""
    old, (inside, level) = term.lines, line_extent(trail, seen)
    if not KINDS[term.kind].confined or not 0 < inside.mean() < (1.0 if term.multiplies else 0.8):
        inside = seen.weight > 0
    pixels, profile, weight = seen.pixels[inside], (seen.solved - level)[inside], seen.weight[inside]
    before = (
        np.interp(pixels, old.pixels, old.profile) * np.isin(pixels, old.pixels) if old.pixels.size else 0 * profile
    )
    gain = 0.0 if old.pixels.size else np.inf
    if term.multiplies:
        change = np.clip(profile - before, -0.9, 2.0)
        profile = np.maximum(before + np.log1p(change), np.log(_LEAST_TRANSMISSION))
        gain += weight @ (change**2 / 2) ** 2

    values, group = seen.light[:, None].copy(), np.zeros(pixels.size, int)
    if old.pixels.size and not term.given:
        values, group = old.strengths, old.group[np.searchsorted(old.pixels, pixels).clip(max=old.pixels.size - 1)]
    epochs = _by_epoch(trail, term.shifts(trail.timetable, trail.segment.step), pixels, profile, values, group)
    # The data are rid of the old profile, and the strengths are to go with the new.
    for (residuals, _, current), light in zip(epochs, seen.light, strict=True):
        residuals += (current - light) * (before - profile)
    if not term.given:
        group, values, won = strengths.by_group(epochs, trail.wavelength(pixels), term.kind)
        gain += won
    drift, won = strengths.drift(epochs, term, trail)
    gain += won
    doubt = np.zeros(pixels.size)
    if term.multiplies and gain < strengths.NOTICEABLE:
        doubt = _telluric_doubt(epochs, profile, old)
    lines = Lines(pixels, profile, np.zeros(pixels.size), doubt, group, values)
    return replace(term, lines=lines, strengths=lines.mean_strengths, drift=drift), gain


def _by_epoch(
    trail: Trail, shifts: Array, pixels: Array, profile: Array, values: Array, group: Array
) -> strengths.Epochs:
    """Residuals and profile both lose their slow waves, which the epochs' continua would bend."""
    size = int(_CONTINUUM_KMS / 2 / trail.segment.step_kms) + 8
    residuals, weights = np.empty((2, len(shifts), pixels.size), np.float32)
    for epoch, shift in enumerate(shifts):
        weight = trail.weight(epoch)
        slow = ndimage.uniform_filter1d(weight * trail.values[epoch], size)
        slow /= np.maximum(ndimage.uniform_filter1d(weight, size), 1e-3 * weight.max() + 1e-30)
        residuals[epoch] = gathered(trail.values[epoch] - slow, pixels, shift)
        weights[epoch] = gathered_weights(weight, pixels, shift)
    whole = np.zeros(np.ptp(pixels) + 3)
    places = pixels - pixels[0] + 1
    whole[places] = profile
    sharp = (whole - ndimage.uniform_filter1d(whole, size, mode="constant"))[places]
    return strengths.Epochs(residuals, weights, pixels, profile, sharp, np.gradient(whole)[places], values, group)


def _telluric_doubt(epochs: strengths.Epochs, profile: Array, old: Lines) -> Array:
    """Deep lines change their shape with the seeing and the wind, so they get an error in proportion to their depth."""

    def shape(depths: Array) -> Array:
        return depths**2 * np.exp(2 * depths)

    # What all epochs share is the prior's pull, which grows with the doubt and would feed it.
    shared = np.einsum("ep,ep->p", epochs.weights, epochs.residuals) / (epochs.weights.sum(axis=0) + 1e-30)
    sums = np.zeros(5)
    for residuals, weights, _ in epochs:
        squares, leverage = weights * (residuals - shared) ** 2, weights * profile**2
        weak = (leverage < 1) & (weights > 0)
        sums += squares[weak].sum(), weak.sum(), np.minimum(squares, 25) @ leverage, leverage.sum(), leverage @ leverage
    weak_squares, weak_count, overlap, total, power = sums
    usual = max(weak_squares / weak_count, 0.8) if weak_count else 1.0
    excess = (overlap - usual * total) / power
    return max(old.doubt.sum() / (shape(old.profile).sum() + 1e-30) + excess, 0) * shape(profile)
