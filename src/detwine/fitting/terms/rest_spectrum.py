"""A spectrum at rest with too many or too broad lines to down-weight. It is solved for with the stars'."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.fitting.evaluator import IN_MEMORY, RangeFit
from detwine.fitting.hypothesis import APART, MARGIN, Hypothesis
from detwine.fitting.kinds.choices import Choices
from detwine.fitting.terms.residuals import (
    CLIP,
    LINE_PIXELS,
    SLOW_KMS,
    Trail,
    aligned,
    band_passed,
    gathered,
    running_median,
)
from detwine.fitting.terms.shared_lines import SharedLines
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.term import BARYCENTRE, OBSERVER, AtRest, Component, Work, spread

_SIGMAS = (1, 3, 9)  # pixels, of the filters that look for its lines
_FOUND, _EDGE = 4.0, 1.5  # standard deviations at which a line begins to count, and at which it ends
_LEAST_TRANSMISSION = 0.02
_STEADY = 0.5  # how far a star's share may change with the seeing; beyond, it would take up the Moon's light
_SWEEPS = 8
_SHARPER = 1.5  # in power; the stars alone are never sharper for the observer
_SHARED = 0.15  # the least share of a drift that must show in the stars; their orbit has absorbed the rest


@dataclass(frozen=True, kw_only=True, eq=False)
class RestSpectrum(Component):
    """It is linearised about `profile`: `remove` takes out all that those lines do beyond adding at one strength."""

    form = "rest_spectrum"

    @classmethod
    def unknown(cls, frame: str, segment: Segment, prior: Prior, **options: bool) -> "RestSpectrum":
        """What rests for the observer multiplies, as the atmosphere and a flat field do. A star is not confined."""
        nowhere, epochs = np.empty(0, int), len(segment.epochs)
        options = {"multiplies": frame != BARYCENTRE, "confined": frame != BARYCENTRE} | options
        lines = {"pixels": nowhere, "profile": np.empty(0), "group": nowhere, "strengths": np.ones((epochs, 1))}
        return cls(frame=frame, start=segment.start, prior=prior, drift=np.zeros(epochs), **lines, **options)  # type: ignore[arg-type]

    def forgotten(self, segment: Segment, prior: Prior) -> "RestSpectrum":
        options = {name: getattr(self, name) for name in ("given", "declared", "multiplies", "confined")}
        return self.unknown(self.frame, segment, prior, **options)

    @property
    def layer(self) -> int:
        return 2 if self.multiplies else 3

    def remove(self, work: Work) -> None:
        if not self.pixels.size or (self.strengths.shape[1] == 1 and not self.multiplies):
            return
        pixels, mean, shifts = work.segment.pixels, self.mean_strengths, self.shifts(work.timetable, work.segment.step)
        for epoch in work.segment.blocks:
            lines = (self.at_epoch(epoch), self.profile * mean[epoch, None])
            whole, solved = (spread(self.pixels, own, shifts[epoch], pixels) for own in lines)
            if self.multiplies:  # dividing by exp(whole) and then adding `solved` is the model's tangent at these lines
                work.take_out(epoch, -solved * np.exp(whole), log_factor=whole)
            else:
                work.take_out(epoch, whole - solved)


def first_guess(trail: Trail, mixture: Mixture, choices: Choices, prior: Prior, is_supple: bool) -> list[RestSpectrum]:
    """Those that the run declares, and one for the observer if the mean spectrum is sharper there than it is at the
    barycentre. Without `is_supple`, the run's static lines are no more than a further spectrum."""
    terms: dict[str, RestSpectrum] = {}
    has_lines = {term.frame for term in mixture.of(AtRest)}
    for kind in (kind for kind in choices.declared if RestSpectrum.form in kind.forms):
        given = kind is choices.static and choices.static_is_given
        # Where the stars blend, they take up so much of a third one that it could not prove itself.
        options = {"given": given, "declared": given or not kind.confined, "confined": kind.confined}
        options |= {"multiplies": False, "confined": False} if given and not is_supple else {}
        is_there = kind.forms[0] != RestSpectrum.form and (
            kind.frame in has_lines or (has_lines and not trail.frames_differ)
        )
        if (options["declared"] and not (kind.frame in terms and terms[kind.frame].given)) or not (
            is_there or kind.frame in terms
        ):
            terms[kind.frame] = RestSpectrum.unknown(kind.frame, trail.segment, prior, **options)
    if OBSERVER in choices.frames(RestSpectrum.form) and OBSERVER not in terms and trail.frames_differ:
        sharpness = []
        for frame in (OBSERVER, BARYCENTRE):
            weighed = map(np.multiply, trail.values, trail.weights)
            total, weight = (aligned(rows, trail.shifts(frame), summed=True)[1] for rows in (weighed, trail.weights))
            sharpness.append(
                band_passed(total / (weight + 1e-30), 1) ** 2 @ ndimage.minimum_filter1d(weight, LINE_PIXELS)
            )
        if sharpness[0] > _SHARPER * sharpness[1]:
            terms[OBSERVER] = RestSpectrum.unknown(OBSERVER, trail.segment, prior)
    return list(terms.values())


def with_shared_drift(hypothesis: Hypothesis) -> Hypothesis:
    """Absorption that strays from the observer's frame shows an error of the wavelengths, if the stars share it."""
    terms = [term for term in hypothesis.of(RestSpectrum) if term.multiplies and term.drift.any()]
    if not terms:
        return hypothesis
    drift = np.average([t.drift for t in terms], axis=0, weights=[np.sum(np.diff(t.profile) ** 2) for t in terms])
    gradient, information = hypothesis.hints.shared_shift()
    if gradient @ drift < max(_SHARED * information @ drift**2, _FOUND * np.sqrt(information @ drift**2)):
        return hypothesis

    def moved(index: int, mixture: Mixture) -> Mixture:
        solved = [replace(t, drift=t.drift - drift) if t in terms else t for t in mixture.of(RestSpectrum)]
        return mixture.with_terms((RestSpectrum, SharedLines), solved)  # those may be the shifted stars' misfit

    return replace(hypothesis.changed(moved), drift=hypothesis.drift + drift)


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    """Each with its lines, strengths and drift fitted anew."""
    terms, total, stars = [], 0.0, fit.mixture.stars.damping.size
    for component, term in enumerate(fit.mixture.of(RestSpectrum), stars):
        is_plain = term.given and fit.evaluator.run.model.smoothing != "auto"  # no more than a further spectrum
        own, gain = (term, 0.0) if is_plain else _refitted(fit, component, term)
        terms.append(own)
        total += gain
    return fit.mixture.with_terms(RestSpectrum, terms), total


def _refitted(fit: RangeFit, component: int, term: RestSpectrum) -> tuple[RestSpectrum, float]:
    trail, operator, pixels = fit.trail, fit.problem.operator, fit.problem.rest_pixels(component)
    light, solved = operator.light[:, component], np.convolve(fit.x[component], operator.readout, "same")
    residuals, weights = gathered(trail.values, trail.weights, pixels, operator.shifts[:, component])
    if residuals.nbytes > IN_MEMORY:  # only its geometry is needed from here on
        trail = replace(trail, values=np.empty(0), weights=np.empty(0))
        fit.evaluator.free_trail()
    information = light**2 @ weights
    clipped = sum(
        s * np.sqrt(w) * np.clip(r * np.sqrt(w), -CLIP, CLIP) for s, r, w in zip(light, residuals, weights, strict=True)
    )
    inside, level = _extent(trail, solved + clipped / (information + 1e-30), information)
    inside |= not (term.confined and inside.any())
    # Residuals and profile both lose their slow waves, which the epochs' continua would bend.
    size, profile = trail.size(SLOW_KMS / 2), (solved - level) * inside
    for row, own in zip(residuals, weights, strict=True):
        row -= (
            ndimage.uniform_filter1d(row * own, size)
            / np.maximum(ndimage.uniform_filter1d(own, size), 1e-30)
            * (own > 0)
        )
    before, group = np.zeros(pixels.size), np.zeros(pixels.size, int)
    _, here, there = np.intersect1d(pixels, term.pixels, assume_unique=True, return_indices=True)
    before[here], group[here] = term.profile[there], term.group[there]
    gain = np.inf if term.confined and not term.pixels.size else 0.0
    if term.multiplies:
        change = np.clip(profile - before, _LEAST_TRANSMISSION - 1, 2.0)
        profile = np.maximum(before + np.log1p(change), np.log(_LEAST_TRANSMISSION))
        gain += information @ (change**2 / 2) ** 2
    sharp, slope = (profile - ndimage.uniform_filter1d(profile, size))[inside], np.gradient(profile)[inside]
    pixels, profile, before, group = pixels[inside], profile[inside], before[inside], group[inside]
    if not inside.all():
        residuals, weights = residuals[:, inside], weights[:, inside]
    current = np.broadcast_to(light[:, None] if term.given else term.strengths, term.strengths.shape)

    # Crowded lines part where they are shallowest. A star's lines all change together.
    height, begins = ndimage.gaussian_filter1d(np.abs(profile), 2.0), np.diff(pixels, prepend=pixels[0] - 2) > 1
    begins[1:-1] |= (height[1:-1] < height[:-2]) & (height[1:-1] <= height[2:])
    begins[1:] &= term.confined
    power, sums = sharp**2, []
    for row, own, values, mean in zip(residuals, weights, current, light, strict=True):
        values = values[group]
        row = row + (values - mean) * (before - profile)  # the strengths are to go with the new profile
        products = (power, power * values, row * sharp, (values * slope) ** 2, -values * slope * row)
        sums.append(np.add.reduceat(own * np.array(products), np.flatnonzero(begins), axis=1))
    known, had, more, *motion = np.swapaxes(sums, 0, 1) / fit.mixture.redness
    strengths, parameters = (light[:, None], 0) if term.given else _strengths(had + more, known, term.confined)
    gain += np.sum(known * (strengths - had / (known + 1e-30)) ** 2)
    drift, drifts = _drift(term, trail, *(own.sum(axis=1) for own in motion))
    gain += motion[0].sum(axis=1) @ ((drift - term.drift) / trail.segment.step_kms) ** 2
    group = (np.cumsum(begins) - 1) * (strengths.shape[1] > 1)
    changes = {"pixels": pixels, "profile": profile, "group": group, "strengths": strengths, "drift": drift}
    return replace(term, parameters=parameters + drifts, **changes), float(gain)  # type: ignore[arg-type]


def _extent(trail: Trail, spectrum: Array, information: Array) -> tuple[Array, Array]:
    """Where a spectrum has lines, and its continuum."""
    used = free = information > 0
    for _ in range(2):
        level = running_median(spectrum, trail.size(SLOW_KMS), free if free.any() else used)
        sigmas, inside = (spectrum - level) * np.sqrt(information), np.zeros(used.size, dtype=bool)
        # What the stars trade with it counts as noise, judged from the calmest quarter of the pixels.
        sigmas /= max(np.quantile(np.abs(sigmas[used]), 1 / 4) / special.ndtri(5 / 8), 1)
        for sigma in _SIGMAS:
            smooth = np.abs(ndimage.gaussian_filter1d(sigmas, sigma)) * np.sqrt(2 * np.sqrt(np.pi) * sigma)
            pieces, _ = ndimage.label(smooth > _EDGE)
            inside |= ndimage.binary_dilation(np.isin(pieces, pieces[smooth > _FOUND]), iterations=2)
            sigmas[inside] = 0  # or the wide filters would pad every strong line
        free = used & ~inside
    return inside & used, level


def _is_worth(gain: float, parameters: int) -> bool:
    return gain > 2 * parameters + MARGIN


def _strengths(seen: Array, known: Array, by_line: bool) -> tuple[Array, int]:
    """[epoch, 1 or line] with a mean of 1, and how many parameters they have. An epoch's line alone would have the
    strength seen / known. The lines may follow one history, or each its own blend of two, as those of two gases do."""

    def misfit(values: Array) -> float:
        return float(np.sum(known * values**2 - 2 * seen * values))

    def with_mean_1(values: Array) -> Array:
        values = (values.clip(0, None) if by_line else values.clip(1 - _STEADY, 1 + _STEADY)) + 1e-12
        return values / values.mean(axis=0)

    (epochs, lines), steady = seen.shape, np.ones((len(seen), 1))
    common = ((seen.sum(axis=1) + 1) / (known.sum(axis=1) + 1))[:, None]
    level = seen.sum() / (known.sum() + 1e-30)
    best = (common, epochs) if _is_worth(misfit(level * steady) - misfit(common), epochs) else (steady, 0)
    history, base = np.linalg.svd((seen - known * common) / np.sqrt(known + 1), full_matrices=False)[0][:, 0], common
    for _ in range(_SWEEPS * by_line):
        history, left = (history - history.mean()) / (history.std() + 1e-30), seen - known * base
        shares = history @ left / (history**2 @ known + CLIP**2)  # a line too weak to tell goes with the others
        history = left @ shares / (known @ shares**2 + 1)
        # The deeper a line is, the less it weighs, so each epoch has its own blend of the gases in `common`.
        base = (((seen - known * np.outer(history, shares)).sum(axis=1) + 1) / (known.sum(axis=1) + 1))[:, None]
    if by_line and _is_worth(misfit(common) - misfit(apart := base + np.outer(history, shares)), epochs + lines):
        best = apart, 2 * epochs + lines
    return with_mean_1(best[0]), best[1]


def _drift(term: RestSpectrum, trail: Trail, known: Array, seen: Array) -> tuple[Array, int]:
    """The term's velocities against its frame, and their parameters. An epoch alone would move by seen / known pixels.

    The sky's lines show each epoch's error of wavelength. Others follow the instruments, and may drift in time.
    """
    measured = term.drift + trail.segment.step_kms * np.clip(seen / (known + 1), -1, 1)  # a linear step holds so far
    times, instruments = trail.timetable.times, np.array(trail.timetable.instruments)
    patterns = [instruments == label for label in np.unique(instruments)]
    patterns += [times - times.mean()] * bool(np.isfinite(times).all() and not term.confined)
    design = np.eye(times.size) if term.multiplies else np.column_stack(patterns).astype(float)
    root = np.sqrt(known + 1) / trail.segment.step_kms
    fitted = design @ np.linalg.lstsq(design * root[:, None], measured * root)[0]
    if term.frame == OBSERVER and trail.frames_differ:
        # It may follow the Earth's motion only as far as chance would, or it could leave for the barycentre's frame.
        earth = trail.timetable.observer_velocity - trail.timetable.observer_velocity.mean()
        line = np.polyfit(earth, fitted, 1, w=root)
        chance = np.sqrt(APART) * np.std(fitted - np.polyval(line, earth)) / np.linalg.norm(earth)
        fitted -= (line[0] - np.clip(line[0], -chance, chance)) * earth
    gain = np.sum((root * (fitted - np.average(fitted, weights=root**2))) ** 2)
    return (fitted - fitted.mean(), design.shape[1]) if _is_worth(gain, design.shape[1] - 1) else (0 * fitted, 0)
