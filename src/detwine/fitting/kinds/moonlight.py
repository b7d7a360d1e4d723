"""Sunlight in a few epochs. Those are down-weighted anyway, so this only says why."""

from dataclasses import dataclass

import numpy as np

from detwine.core.run import Run
from detwine.fitting.evaluator import RangeFit
from detwine.fitting.kinds.kind import Kind
from detwine.fitting.terms.residuals import CLIP, LINE_PIXELS, band_passed, gathered
from detwine.fitting.terms.weights import BAD, Weights, epoch_weights
from detwine.model.mixture import Mixture
from detwine.model.term import OBSERVER, AtRest, Work, spread

_ALIKE = 0.3  # the correlation of two moonlit epochs' residuals
_ABSORBS = -0.1  # in skewness, which the noise of a few epochs dilutes; a star that is off its place gives none

MOONLIGHT = Kind("moonlight", "moonlight", OBSERVER, lambda signs: False, confined=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class SharedLines(AtRest):
    form = "shared_lines"

    @property
    def layer(self) -> int:
        return 3

    def remove(self, work: Work) -> None:
        pixels, shifts = work.segment.pixels, self.shifts(work.timetable, work.segment.step)
        for epoch in np.flatnonzero(self.strengths).tolist():
            work.take_out(epoch, spread(self.pixels, self.at_epoch(epoch), shifts[epoch], pixels))


def may_shine(run: Run, mixture: Mixture) -> bool:
    return run.terms.moonlight is not False and any(np.sum(term.epochs < 1 / BAD) > 1 for term in mixture.of(Weights))


def moonlit(fit: RangeFit) -> list[SharedLines]:
    """The absorption lines that two or more down-weighted epochs share in the observer's frame."""
    if not may_shine(fit.evaluator.run, fit.mixture):
        return []
    suspects = np.flatnonzero(epoch_weights(fit.mixture, len(fit.point.light)) < 1 / BAD)
    trail = fit.without(Weights).trail
    shifts = trail.shifts(OBSERVER)[suspects]
    pixels = np.arange(trail.segment.pixels) - round(shifts.mean())
    values, weights = gathered(trail.values[suspects], trail.weights[suspects], pixels, shifts)
    lines = band_passed(np.clip(values * np.sqrt(weights), -2 * CLIP, 2 * CLIP), LINE_PIXELS)
    lines /= np.sqrt((lines**2).mean(axis=1, keepdims=True)) + 1e-30
    lit = (lines @ lines.T > _ALIKE * pixels.size).sum(axis=1) > 1
    if lit.sum() < 2 or (lines[lit].mean(axis=0) ** 3).mean() > _ABSORBS:
        return []
    values, weights, own = values[lit], weights[lit], np.ones(lit.sum())
    for _ in own:
        profile = own @ (weights * values) / (own**2 @ weights + 1e-30)
        own = (weights * values) @ profile / (weights @ profile**2)
    strengths = np.zeros((len(trail.values), 1))
    strengths[suspects[lit], 0] = own / own.max()
    found = {"pixels": pixels, "profile": profile * own.max(), "group": 0 * pixels, "strengths": strengths}
    return [SharedLines(frame=OBSERVER, drift=0 * strengths[:, 0], name=MOONLIGHT.name, **found)]
