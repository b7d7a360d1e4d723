"""Narrow lines at rest whose height and shape change from epoch to epoch.

So little of the stars' light can be told under them that their pixels get a variance as large as the line.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.fitting.evaluator import RangeFit
from detwine.fitting.hypothesis import MARGIN
from detwine.fitting.kinds.choices import Choices
from detwine.fitting.terms.residuals import (
    AT_ONCE,
    LINE_PIXELS,
    SLOW_KMS,
    Trail,
    aligned,
    gathered,
    running_median,
    runs,
)
from detwine.fitting.terms.weights import BAD
from detwine.model.mixture import Mixture
from detwine.model.term import BARYCENTRE, OBSERVER, AtRest, Component, Work, spread

_WIDEST_KMS = 80.0  # FWHM. The peaks of a disc's emission are wider
_CONTINUUM_ERROR = 0.03  # how far a normalised spectrum may stand above 1 without any emission
_CORE = 0.15  # the least mean depth round a peak; crowded metal lines seldom reach it
_STEADY = 0.9  # a telluric line's mean over its rms; an over-subtracted sky line varies more
_LEAST_HEIGHT = 1e-3
_EXPECTED = 1.2  # factor on a line's power in the frame that its wavelength suggests
_EPOCHS_PER_RAY = 10  # with more, two cosmic rays often meet
_SWEEPS = 6

# Each term that multiplies, with the pixels and values of its solution.
Absorbing = list[tuple[Component, Array, Array]]


@dataclass(frozen=True, kw_only=True, eq=False)
class NarrowLines(AtRest):
    """Each group is one line."""

    form = "narrow_lines"
    # By pixel: the error of the profile, and the variance that is added to the data.
    error: Array
    variance: Array

    @property
    def layer(self) -> int:
        return 1 if self.frame == OBSERVER else 3

    def remove(self, work: Work) -> None:
        pixels, shifts = work.segment.pixels, self.shifts(work.timetable, work.segment.step)
        for epoch in work.segment.blocks:
            extra = spread(self.pixels, self.variance, shifts[epoch].round(), pixels)
            work.take_out(epoch, spread(self.pixels, self.at_epoch(epoch), shifts[epoch], pixels), extra, spends=True)

    def only(self, lines: Array) -> "NarrowLines":
        """With the lines that are flagged."""
        kept = lines[self.group]
        values = {name: getattr(self, name)[kept] for name in ("pixels", "profile", "error", "variance")}
        group, share = (np.cumsum(lines) - 1)[self.group[kept]], self.parameters * kept.mean()
        return replace(self, group=group, strengths=self.strengths[:, lines], parameters=share, **values)


@dataclass(frozen=True)
class _Line:
    frame: str
    pixels: Array
    power: float  # of what stands still in that frame


def first_guess(trail: Trail, choices: Choices) -> list[NarrowLines]:
    """Before there is an orbit: narrow emission above the continuum. Without the stars' model its profile is
    unknown, so it stays in, and counts too little to add up over the epochs."""
    size, values = 2 * _widest(trail) + 1, np.empty_like(trail.values, np.float32)
    wavelength = trail.wavelength(np.arange(trail.segment.pixels))
    expected, least = choices.expects(BARYCENTRE, wavelength, 1), ~choices.expects(OBSERVER, wavelength, 1)
    for row, depth in zip(values, trail.values, strict=True):
        # In the core of a Balmer line, emission need not reach the continuum. Elsewhere such a peak lies between lines.
        around = ndimage.uniform_filter1d(np.minimum(depth, ndimage.median_filter(depth, size) + _CORE), size)
        base = np.where(expected & (around < -_CORE), around, np.maximum(around, 0))
        row[:] = np.maximum(depth - base - _CONTINUUM_ERROR * least, 0)
    terms = []
    for term in _terms(replace(trail, values=values), choices, 1.0, [], []):
        # What the subtraction of a sky line leaves reaches further, and has either sign.
        reach = LINE_PIXELS if term.frame == OBSERVER else LINE_PIXELS // 2
        terms.append(_measured(trail, term.frame, np.unique(term.pixels[:, None] + np.arange(-reach, reach + 1)), []))
    return [replace(t, profile=0 * t.profile, variance=4 * len(values) * t.variance, parameters=0) for t in terms]


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    """All lines are found anew."""
    before, choices = fit.mixture.of(NarrowLines), Choices.of(fit.evaluator.run, fit.evaluator.data.timetable)
    if not choices.frames(NarrowLines.form):
        return fit.mixture, 0.0
    trail = fit.without(NarrowLines).trail
    solved = enumerate(fit.mixture.solved, fit.mixture.stars.damping.size)
    absorbing = [(term, fit.problem.rest_pixels(index), fit.x[index]) for index, term in solved if term.multiplies]
    terms = _terms(trail, choices, fit.mixture.redness, absorbing, before)
    mixture = fit.mixture.with_terms(NarrowLines, terms)
    if any(not term.profile.any() for term in before):  # a first guess hid these pixels, so force a solve
        return mixture, np.inf
    return fit.better(mixture) if terms or before else (mixture, 0.0)


def _widest(trail: Trail) -> int:
    return max(trail.size(_WIDEST_KMS), LINE_PIXELS)


def _marked_by_errors(trail: Trail, choices: Choices) -> Array:
    """By pixel of the observer's frame. The noise of a sky line stays in the errors after its subtraction, and so tells
    of lines whose remains are too weak to find one by one, but may outweigh the stars together."""
    first, total = aligned(trail.weights, shifts := trail.shifts(OBSERVER), summed=True)
    mean = total / np.maximum(aligned(((row > 0) * row.mean() for row in trail.weights), shifts, summed=True)[1], 1e-30)
    is_noisy = BAD * mean < running_median(mean, _widest(trail) * LINE_PIXELS, mean > 0)
    return is_noisy & choices.expects(OBSERVER, trail.wavelength(first + np.arange(mean.size)), 1)


def _lines(trail: Trail, frame: str, choices: Choices, redness: float, known: set[int]) -> Iterator[_Line]:
    """Where the score gains by a larger variance: by p - 1 - ln(p) for each sample, at p times the usual power."""
    widest, (first, sigmas) = _widest(trail), aligned(trail.sigmas(), trail.shifts(frame))
    # Each pixel's worst epochs are left out, so that cosmic rays make no line.
    worst = 1 + len(sigmas) // _EPOCHS_PER_RAY
    for part in np.array_split(sigmas, 1 + sigmas.shape[1] // AT_ONCE, axis=1):
        for _ in range(worst):
            np.put_along_axis(part, np.abs(part).argmax(axis=0)[None], 0, 0)
    counts = aligned(trail.weights > 0, trail.shifts(frame), summed=True)[1].astype(int) - worst
    used, counts = counts > 1, np.maximum(counts, 1)
    mean = sigmas.sum(axis=0, dtype=float) / counts * used
    power = np.einsum("ep,ep->p", sigmas, sigmas, dtype=float) / counts * used
    del sigmas, part
    usual = np.maximum(running_median(power, 2 * max(trail.size(SLOW_KMS), widest**2), used), 1)
    smooth = np.convolve(power, np.array([1, 2, 1]) / 4, "same")
    usual = np.maximum(usual, ndimage.grey_opening(smooth, 3 * widest))  # broad misfits are no lines
    ratio = np.maximum(power / usual, 1)
    # Where a line is expected, its mean over the epochs may speak for it too. Elsewhere any flaw would.
    is_expected = (frame == BARYCENTRE) & choices.expects(frame, trail.wavelength(first + np.arange(mean.size)), 1)
    gains = counts * (ratio - 1 - np.log(ratio) + is_expected * np.maximum(mean, 0) ** 2 / ratio / usual) / redness
    marked = _marked_by_errors(trail, choices) & used if frame == OBSERVER else False
    gains, intervals = gains + MARGIN * marked, runs(marked | (smooth > usual * (1 + np.sqrt(2 / counts))))
    totals = np.diff(np.append(0, np.cumsum(gains))[intervals], axis=1)[:, 0] - np.diff(intervals)[:, 0]
    for low, high in intervals[totals > MARGIN]:
        peak = low + int(smooth[low:high].argmax())
        core = next(ends for ends in runs(4 * power[low:high] >= power[peak]) if ends[1] > peak - low)
        wavelength, is_steady = (
            trail.wavelength(np.array([first + peak])),
            2 * mean[peak] ** 2 > power[peak] - usual[peak],
        )
        # Steady absorption comes in crowds, which a spectrum at rest describes better, but for a few known lines.
        absorbs = mean[peak] < -np.sqrt(power[peak]) * (_STEADY if first + peak in known else 1 / 2)
        if core[1] - core[0] > widest or (
            absorbs and not (frame == BARYCENTRE and choices.expects(frame, wavelength, -1))
        ):
            continue
        suggested = BARYCENTRE if is_steady and choices.expects(BARYCENTRE, wavelength, mean[peak]) else OBSERVER
        still = float(counts[low:high] @ (mean[low:high] ** 2 if is_steady else power[low:high]))
        if frame == OBSERVER or (is_steady and (frame == suggested or not choices.expects(OBSERVER, wavelength, 1))):
            yield _Line(frame, first + np.arange(low - 1, high + 1), still * _EXPECTED ** (frame == suggested))


def _terms(
    trail: Trail, choices: Choices, redness: float, absorbing: Absorbing, before: list[NarrowLines]
) -> list[NarrowLines]:
    """A line shows in both frames, and belongs to that in which more of it stands still."""
    if choices.static_is_given and choices.static and choices.static.sign > 0 and not trail.frames_differ:
        return []  # they could not be told from the run's own
    offsets = {frame: round(trail.shifts(frame).mean()) for frame in (OBSERVER, BARYCENTRE)}
    known = {frame: {pixel for t in before if t.frame == frame for pixel in t.pixels.tolist()} for frame in offsets}
    found = [line for frame in offsets for line in _lines(trail, frame, choices, redness, known[frame])]
    taken: dict[str, set[int]] = {OBSERVER: set(), BARYCENTRE: set()}
    for line in sorted(found, key=lambda line: -line.power):
        places = set((line.pixels + offsets[line.frame]).tolist())
        frame = (
            line.frame
            if trail.frames_differ or line.frame in choices.frames(NarrowLines.form)
            else choices.frames(NarrowLines.form)[0]
        )
        if 2 * len(places & taken[OBSERVER if frame == BARYCENTRE else BARYCENTRE]) < len(places):
            taken[frame] |= places
    frames = [frame for frame in choices.frames(NarrowLines.form) if taken[frame]]
    terms = (_measured(trail, frame, np.array(sorted(taken[frame])) - offsets[frame], absorbing) for frame in frames)
    return [term.only(lines) for term in terms if (lines := _stand_out(term, absorbing, trail)).any()]


def _stand_out(term: NarrowLines, absorbing: Absorbing, trail: Trail) -> Array:
    """Whether each line is high enough. One below the depth of telluric absorption there is only a change of that."""
    starts, least = np.flatnonzero(np.diff(term.group, prepend=-1)), np.full(term.pixels.size, _LEAST_HEIGHT)
    places = term.pixels + trail.shifts(term.frame).mean()
    # The ends of a range fit worse.
    least[(places < LINE_PIXELS) | (places > trail.segment.pixels - LINE_PIXELS)] = _CONTINUUM_ERROR
    for _, pixels, depth in absorbing if term.frame == OBSERVER else ():
        least = np.maximum(least, -np.interp(term.pixels, pixels, depth))
    return np.maximum.reduceat(term.variance, starts) > np.maximum.reduceat(least, starts) ** 2


def _measured(trail: Trail, frame: str, pixels: Array, absorbing: Absorbing) -> NarrowLines:
    """One profile and a strength per epoch for each line, by alternating least squares."""
    values, weights = gathered(trail.values, trail.weights, pixels, trail.shifts(frame))
    for term, *_ in absorbing if frame == OBSERVER else ():  # the sky's own light does not pass through its absorption
        places, near = np.searchsorted(term.pixels, pixels), np.isin(pixels, term.pixels)
        factor = np.exp(term.profile[places[near]] * term.strengths[:, term.group[places[near]]])
        values[:, near], weights[:, near] = values[:, near] * factor, weights[:, near] / factor**2
    begins = np.diff(pixels, prepend=pixels[0] - 2) > 1
    group, starts = np.cumsum(begins) - 1, np.flatnonzero(begins)
    strengths = np.ones((len(values), starts.size))
    for _ in range(_SWEEPS):
        information = (weights * strengths[:, group] ** 2).sum(axis=0) + 1.0
        profile = (weights * strengths[:, group] * values).sum(axis=0) / information
        seen, known = (np.add.reduceat(weights * profile * other, starts, axis=1) for other in (values, profile))
        strengths = (seen + 1) / (known + 1)  # a line that an epoch does not show is taken as 1 +- 1
    scale = np.abs(strengths).mean(axis=0) + 1e-30
    power = ((weights * values**2).sum(axis=0) - (weights > 0).sum(axis=0)) / (weights.sum(axis=0) + 1e-30)
    return NarrowLines(
        frame=frame,
        pixels=pixels,
        profile=profile * scale[group],
        group=group,
        strengths=strengths / scale,
        drift=np.zeros(len(values)),
        error=scale[group] / np.sqrt(information),
        variance=np.maximum(power, (profile * scale[group]) ** 2),
        parameters=pixels.size / 2,
    )
