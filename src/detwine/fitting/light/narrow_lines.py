"""Narrow lines at rest, such as airglow and a nebula's, whose height and shape change from epoch to epoch.

So little of the stars' light can be told from them that their pixels are given up. Each line's profile and
strengths are then measured in what the stars leave.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.fitting.light.residuals import (
    Stack,
    Trail,
    gathered,
    gathered_weights,
    local_scatter,
    running_median,
    runs,
)
from detwine.model import line_lists
from detwine.model.kinds import BARYCENTRE, KINDS, OBSERVER
from detwine.model.term import Lines, Term

_WIDEST_KMS, _WIDEST_PIXELS = 80.0, 5.0  # FWHM; either allows a line. A Be star's peaks are wider
_SIGNIFICANCE = 6.0
_WHERE_EXPECTED = 4.5  # at the few wavelengths of nebular and interstellar lines, once others have been found
_LEAST_HEIGHT = 1e-3


@dataclass(frozen=True)
class _Peak:
    frame: str
    centre: int  # in that frame's pixels
    reach: int  # to either side
    height: float
    stands: bool  # whether it shows in the mean, rather than in the scatter


def lines_in_spectra(trail: Trail) -> list[Term]:
    """Before there is an orbit: emission that stands out of the spectra more than the stars' lines do."""

    def peaks_above_continuum(epoch: int) -> Array:
        depth = trail.values[epoch]
        sharp = np.minimum(depth - ndimage.uniform_filter1d(depth, 2 * int(widest_line(trail)) + 1), depth)
        return np.sqrt(2 * trail.weight(epoch)) * np.maximum(sharp, 0)

    peaks = [peak for frame in trail.stacks for peak in _prominent(trail, frame)]
    terms = _terms(trail, peaks + _flickering(trail, peaks_above_continuum, 3.0))
    # Without the stars' model the profile is unknown. So the lines stay in, and count too little to add up.
    distrust = 4 * len(trail.values)
    return [
        replace(t, lines=replace(t.lines, profile=0 * t.lines.profile, doubt=distrust * t.lines.doubt)) for t in terms
    ]


def lines_in_residuals(trail: Trail, unsure: Array, before: list[Term], new: bool) -> list[Term]:
    """`unsure` is the size of tellurics and varying lines, on the grid. The stars were solved for without the lines
    of `before`, and unless `new` no others are taken."""

    def without_slow_waves(epoch: int) -> Array:
        sigmas = trail.in_sigmas(epoch)
        return sigmas - ndimage.uniform_filter1d(sigmas, 101)

    known = np.zeros(unsure.size, dtype=bool)
    for term in before:
        known |= term.mean_curve(term.lines.doubt, trail.timetable, trail.segment) > 0
    peaks = [peak for frame in trail.stacks for peak in _standing(trail, frame, np.flatnonzero(known))]
    peaks += _flickering(trail, without_slow_waves, 1.5)

    guessed = any(not term.lines.profile.any() for term in before)

    def is_clear(peak: _Peak) -> bool:
        """Of what a misfit of other lines can make."""
        centre = peak.centre + round(trail.shifts(peak.frame).mean())
        near = slice(max(centre - 3, 0), max(centre + 4, 1))
        # What the stars do where they were not seen is a guess, and a guessed line has to stand well clear of that.
        if guessed and known[near].any() and peak.stands and peak.frame == BARYCENTRE:
            stack = trail.stacks[peak.frame]
            if abs(peak.height) * np.sqrt(stack.weight[peak.centre - stack.first]) < 2 * _SIGNIFICANCE:
                return False
        return bool((new or known[near].any()) and unsure[near].max(initial=0) < 2 * abs(peak.height))

    return _terms(trail, list(filter(is_clear, peaks)))


def widest_line(trail: Trail) -> float:
    """In pixels."""
    return max(_WIDEST_KMS / trail.segment.step_kms, _WIDEST_PIXELS)


def _smoothed(values: Array) -> Array:
    """White noise keeps its variance."""
    return np.convolve(values, np.array([1, 2, 1]) / np.sqrt(6), "same")


def _narrow_peaks(trail: Trail, stack: Stack, profile: Array, candidates: Array) -> list[tuple[int, float, int]]:
    """Place, prominence and reach of the peaks of `profile` that are narrow enough, at the candidate pixels."""
    if not candidates.any():
        return []
    from scipy import signal  # it takes as long to load as a small fit takes

    widest = widest_line(trail)
    places = signal.find_peaks(profile)[0]
    places = places[candidates[places]]
    prominences = signal.peak_prominences(profile, places, 2 * int(2 * widest) + 1)
    widths = signal.peak_widths(profile, places, 0.5, prominences)[0]
    # A Gaussian falls to the noise of the mean this far out.
    over_noise = np.maximum(prominences[0] * np.sqrt(stack.weight[places]), np.e)
    reaches = np.ceil(0.425 * widths * np.sqrt(2 * np.log(over_noise)) + 0.5).astype(int)
    return [
        row
        for row, width in zip(zip(places, prominences[0], reaches, strict=True), widths, strict=True)
        if width <= widest
    ]


def _prominent(trail: Trail, frame: str) -> list[_Peak]:
    stack, widest = trail.stacks[frame], int(widest_line(trail))
    used, root = stack.weight > 0, np.sqrt(stack.weight)
    if used.sum() < 4 * widest:
        return []
    places = np.arange(used.size)
    mean = np.convolve(np.interp(places, places[used], stack.mean[used]), [0.25, 0.5, 0.25], "same")
    detail = (mean - ndimage.uniform_filter1d(mean, 2 * widest + 1)) * root / 0.6
    noise = 0.6 * local_scatter(detail, used) / np.maximum(root, 1e-30)
    # In the core of a Balmer line a nebula need not reach the continuum. Elsewhere such a peak lies between lines.
    expected = line_lists.near_lines(trail.wavelength(places + stack.first), line_lists.NEBULAR_LINES)
    above = mean - np.maximum(running_median(mean, 10 * widest, used), 0) > np.maximum(_SIGNIFICANCE * noise, 0.02)
    least = np.maximum((_SIGNIFICANCE + 2) * noise, _LEAST_HEIGHT)
    tops = mean >= ndimage.maximum_filter1d(mean, 3)
    # No peak is more prominent than its height over the lowest pixel on either side.
    sides = (ndimage.minimum_filter1d(mean, 2 * widest + 3, origin=way * (widest + 1)) for way in (-1, 1))
    tops &= mean - np.maximum(*sides) > least
    return [
        _Peak(frame, place + stack.first, reach, height, True)
        for place, height, reach in _narrow_peaks(trail, stack, mean, used & (expected | above) & tops)
        # The lesser horn of a disc's broad emission is narrow too, but it stands on more than its own height.
        if height > max(least[place], mean[place] / 2)
    ]


def _standing(trail: Trail, frame: str, given_up: Array) -> list[_Peak]:
    """Short stretches of the mean residual: in emission, or in absorption where the interstellar gas has lines."""
    stack, widest = trail.stacks[frame], int(widest_line(trail))
    used = stack.weight > 0
    significance = _smoothed(stack.coherent - running_median(stack.coherent, 10 * widest, used))
    significance /= local_scatter(significance, used)
    if np.abs(significance).max() < _WHERE_EXPECTED:
        return []
    mean = np.convolve(stack.mean - running_median(stack.mean, 10 * widest, used), [0.25, 0.5, 0.25], "same")
    wavelength, peaks = trail.wavelength(np.arange(used.size) + stack.first), []
    # The stars take up part of any line at rest, which leaves lesser peaks of the other sign beside it.
    felt = np.abs(mean) * (np.abs(significance) > 2)
    felt[np.clip(given_up - round(trail.shifts(frame).mean()) - stack.first, 0, felt.size - 1)] = 0
    largest = ndimage.maximum_filter1d(felt, 6 * widest)
    for sign in (1, -1):
        for low, high in runs(sign * significance > 1.5):
            if (sign * significance[low:high]).max() < _WHERE_EXPECTED:
                continue
            top = low + int((sign * mean[low:high]).argmax())
            height = mean[top]
            if np.count_nonzero(mean[low:high] / height > 0.5) <= widest:  # a narrow line on a broad misfit
                low, high = max(low, top - 3 * widest // 2), min(high, top + 3 * widest // 2)
            lines = line_lists.NEBULAR_LINES if sign > 0 else line_lists.INTERSTELLAR_LINES
            expected = frame == BARYCENTRE and bool(line_lists.near_lines(wavelength[low], lines))
            least = _WHERE_EXPECTED if expected and given_up.size else _SIGNIFICANCE
            plain = (sign * significance[low:high]).max() > least and abs(height) > _LEAST_HEIGHT
            if not plain or high - low > 3 * widest or abs(height) < 0.4 * largest[(low + high) // 2]:
                continue
            if sign > 0 or expected:
                peaks.append(_Peak(frame, (low + high) // 2 + stack.first, (high - low) // 2 + 1, height, True))
    return peaks


def _flickering(trail: Trail, sigmas_of: Callable[[int], Array], least_excess: float) -> list[_Peak]:
    """Where a pipeline took away too much of a sky line on some nights and too little on others, with ringing."""
    frame, pixels = OBSERVER if trail.frames_differ else BARYCENTRE, trail.segment.pixels
    if trail.wavelength(np.array(pixels)) < line_lists.AIRGLOW_FROM or not trail.timetable.observer_velocity.any():
        return []
    stack = trail.stacks[frame]
    power, count = np.zeros((2, stack.weight.size))
    for epoch, shift in enumerate(np.rint(trail.shifts(frame)).astype(int)):
        start = -shift - stack.first
        power[start : start + pixels] += np.minimum(sigmas_of(epoch) ** 2, 16)
        count[start : start + pixels] += trail.segment.weight[epoch] > 0
    power, count = ndimage.uniform_filter1d([power, count], 3)
    used = (count > 3) & (trail.wavelength(np.arange(count.size) + stack.first) > line_lists.AIRGLOW_FROM)
    mean = power / np.maximum(count, 1)
    excess = np.maximum(mean, 0) / np.maximum(running_median(mean, 600, used), 1)
    # The cube root of a chi-square is nearly normal. Neighbouring pixels are taken to share half of their noise.
    significance = (np.cbrt(excess) - 1) * np.sqrt(6.75 * np.maximum(count, 0)) * used
    peaks = []
    for low, high in runs(ndimage.binary_closing(significance > 2, np.ones(3))):
        plain = significance[low:high].max() > _SIGNIFICANCE and excess[low:high].max() > least_excess
        if plain and high - low < 3 * widest_line(trail):
            centre = (low + high) // 2
            height = np.sqrt(mean[low:high].max() * count[centre] / (stack.weight[centre] + 1))
            peaks.append(_Peak(frame, centre + stack.first, (high - low) // 2 + 1, height, False))
    return peaks


def _terms(trail: Trail, peaks: list[_Peak]) -> list[Term]:
    """The lines of each kind make a term."""
    offsets = {frame: trail.shifts(frame).mean() for frame in (OBSERVER, BARYCENTRE)}
    covered: dict[str, list[Array]] = {}
    for peak in peaks:
        if kind := _kind(trail, peak, offsets):
            centre = round(peak.centre + offsets[peak.frame] - offsets[KINDS[kind].frame])
            covered.setdefault(kind, []).append(np.arange(centre - peak.reach, centre + peak.reach + 1))
    return [_measured(trail, kind, np.unique(np.concatenate(covered[kind]))) for kind in sorted(covered)]


def _kind(trail: Trail, peak: _Peak, offsets: dict[str, float]) -> str | None:
    """None for the blur of a line that rests in the other frame."""
    if peak.height < 0 or not peak.stands:
        return "interstellar" if peak.height < 0 else "airglow"
    expected = bool(line_lists.near_lines(trail.wavelength(np.array(peak.centre)), line_lists.NEBULAR_LINES))
    if not trail.frames_differ:
        return "nebula" if expected else "airglow"

    def sharpness(frame: str) -> float:
        stack = trail.stacks[frame]
        centre = round(peak.centre + offsets[peak.frame] - offsets[frame]) - stack.first
        margin = 2 * peak.reach + int(np.ptp(trail.shifts(OBSERVER) - trail.shifts(BARYCENTRE)))
        near = slice(max(centre - margin, 0), centre + margin + 1)
        return float(np.diff(stack.mean[near]) ** 2 @ np.minimum(stack.weight[near][1:], stack.weight[near][:-1]))

    # The wavelength decides where the frames hardly do, the more so in the blue, where the sky has few lines.
    is_blue = trail.wavelength(np.array(peak.centre)) < line_lists.AIRGLOW_FROM
    is_nebular = sharpness(BARYCENTRE) > ((0.75 if is_blue else 0.9) if expected else 1.5) * sharpness(OBSERVER)
    if is_nebular and not expected and trail.wavelength(np.array(peak.centre)) > line_lists.AIRGLOW_EVERYWHERE:
        return "airglow"
    return ("nebula" if is_nebular else "airglow") if is_nebular == (peak.frame == BARYCENTRE) else None


def _measured(trail: Trail, kind: str, pixels: Array) -> Term:
    """One profile and a strength per epoch for each line, by alternating least squares."""
    term, epochs = Term.unknown(kind, trail.segment, None), trail.segment.epochs
    shifts = term.shifts(trail.timetable, trail.segment.step)
    values = np.array([gathered(trail.values[epoch], pixels, shifts[epoch]) for epoch in epochs])
    weights = np.array([gathered_weights(trail.weight(epoch), pixels, shifts[epoch]) for epoch in epochs])
    begins = np.diff(pixels, prepend=pixels[0] - 2) > 1
    group, starts = np.cumsum(begins) - 1, np.flatnonzero(begins)
    strengths = np.ones((len(epochs), starts.size))
    for _ in range(6):
        by_pixel = strengths[:, group]
        profile = (weights * by_pixel * values).sum(axis=0) / ((weights * by_pixel**2).sum(axis=0) + 1e-30)
        pull, hold = (np.add.reduceat(weights * profile * other, starts, axis=1) for other in (values, profile))
        strengths = (pull + 1) / (hold + 1)  # a line that an epoch does not show is taken as 1 +- 1
    scale = np.abs(strengths).mean(axis=0) + 1e-30
    # A pixel is as unsure as the line there is high.
    power = ((weights * values**2).sum(axis=0) - (weights > 0).sum(axis=0)) / (weights.sum(axis=0) + 1e-30)
    doubt = np.maximum(power, (profile * scale[group]) ** 2)
    error = scale[group] / np.sqrt((weights * by_pixel**2).sum(axis=0) + 1.0)
    lines = Lines(pixels, profile * scale[group], error, doubt, group, strengths / scale)
    return Term(kind, term.start, lines, lines.mean_strengths, term.drift)
