"""Absorption lines at rest for the observer that a few epochs share, as they do under the Moon.

That light also dilutes the stars' lines by an unknown share, so those epochs get a variance as large as its lines'.
"""

from dataclasses import dataclass, replace

import numpy as np

from detwine.fitting.evaluator import RangeFit
from detwine.fitting.evidence import wiener_filtered
from detwine.fitting.kinds.choices import Choices
from detwine.fitting.terms.residuals import CLIP, LINE_PIXELS, band_passed, gathered
from detwine.fitting.terms.weights import BAD, Weights, epoch_weights
from detwine.model.mixture import Mixture
from detwine.model.term import OBSERVER, AtRest, Work, spread

_SPREAD = 0.1  # of the pixels share the power; noise gives a third, and one line that varies far less
_ABSORBS = -0.1  # in skewness, which the noise of a few epochs dilutes; a star that is off its place gives none


@dataclass(frozen=True, kw_only=True, eq=False)
class SharedLines(AtRest):
    form = "shared_lines"

    @property
    def layer(self) -> int:
        return 3

    def remove(self, work: Work) -> None:
        pixels, shifts = work.segment.pixels, self.shifts(work.timetable, work.segment.step)
        for epoch in np.flatnonzero(self.strengths).tolist():
            lines = spread(self.pixels, self.at_epoch(epoch), shifts[epoch], pixels)
            work.take_out(epoch, lines, np.full(pixels, np.mean(lines**2)), spends=True)


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    """The lines of the worst epoch are looked for in the others."""
    before, factors = fit.mixture.of(SharedLines), epoch_weights(fit.mixture, len(fit.point.light))
    choices = Choices.of(fit.evaluator.run, fit.evaluator.data.timetable)
    if not (choices.frames(SharedLines.form) and (before or factors.min() < 1 / BAD)):
        return fit.mixture, 0.0
    trail, worst = (
        fit.without((SharedLines, Weights)).trail,
        before[0].strengths.argmax() if before else factors.argmin(),
    )
    shifts = trail.shifts(OBSERVER)
    pixels = np.arange(trail.segment.pixels) - round(shifts.mean())
    values, weights = gathered(trail.values, trail.weights, pixels, shifts)
    del trail
    lines = np.empty_like(values)
    for row, own, weight in zip(lines, values, weights, strict=True):
        row[:] = band_passed(np.clip(own * np.sqrt(weight), -2 * CLIP, 2 * CLIP), LINE_PIXELS)
        row /= np.sqrt(np.mean(row**2)) + 1e-30
    # What the stars' spectra took from the lit epochs is missing from all others.
    likeness = lines @ lines[worst] / np.sqrt(pixels.size * LINE_PIXELS)
    lit = likeness - min(np.quantile(likeness, 1 / 4), 0) > CLIP
    shared = (likeness * lit).astype(np.float32) @ lines / likeness[lit].sum()
    is_spread = np.mean(shared**2) ** 2 > _SPREAD * np.mean(shared**4)
    if not (1 < lit.sum() <= lit.size / 2 and is_spread and np.mean(shared**3) < _ABSORBS):
        return fit.better(fit.mixture.without(*before)) if before else (fit.mixture, 0.0)
    values, strengths = values - np.average(values[~lit], 0, weights[~lit] + 1e-30), likeness * lit / likeness.max()
    for _ in range(lit.sum()):
        variance = 1 / (strengths**2 @ weights + 1)
        profile = strengths @ (weights * values) * variance
        strengths = np.maximum((weights * values) @ profile / (weights @ profile**2 + 1e-30), 0) * lit
    profile, share = wiener_filtered(profile, np.median(variance))
    scale, still = strengths.max(), np.zeros(lit.size)
    found = {"profile": profile * scale, "strengths": strengths[:, None] / scale}
    term = SharedLines(
        frame=OBSERVER, pixels=pixels, group=0 * pixels, drift=still, parameters=share * pixels.size, **found
    )
    weighed = [replace(own, epochs=np.where(lit, 1.0, own.epochs)) for own in fit.mixture.of(Weights)]
    return fit.better(fit.mixture.with_terms((SharedLines, Weights), [term, *weighed]))
