"""Epochs that hold lines which the others lack, and moonlight as one cause of that."""

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.light.residuals import Trail, band_passed, gathered, gathered_weights
from detwine.model.term import Lines, Term
from detwine.prepare.noise import MAD_TO_SIGMA

_WIDTHS = (3, 9)  # pixels; wider ones would take errors of the continuum for lines
_LEAST_EXCESS, _PLAIN_EXCESS = 1.5, 2.5
_SIGNIFICANCE = 4.0
_ALIKE = 0.3  # the correlation of two moonlit epochs' residuals


def _line_signal(trail: Trail, epoch: int, width: int) -> Array:
    """In units of the noise. Peaks are clipped, since cosmic rays make no epoch bad."""
    sigmas = np.minimum(trail.values[epoch] * np.sqrt(trail.segment.weight[epoch]), 3)
    return band_passed(sigmas, width)


def epoch_trust(trail: Trail, severity: float = 1.0) -> Array:
    """Factors on the epochs' weights: 1, or their excess of power at the scale of lines to the power -`severity`."""
    weight, trust = trail.segment.weight, np.ones(len(trail.values))
    counts = np.count_nonzero(weight, axis=1)
    present = np.flatnonzero(counts > 5 * _WIDTHS[-1])
    if present.size < 4:
        return trust
    level = weight.sum(axis=1, dtype=float)[present] / counts[present]
    for width in _WIDTHS:
        power = (
            np.array([(_line_signal(trail, epoch, width) ** 2).sum() for epoch in present.tolist()]) / counts[present]
        )
        # What the epochs share may go with their noise, or with their flux.
        usual = np.maximum(np.median(power), 1 + level * max(np.median((power - 1) / level), 0))
        excess = np.log(power / usual + 1e-30)
        # Where the epochs differ anyway, as under a wrong orbit or with stars that blend and part, none is odd.
        scatter = np.maximum(
            MAD_TO_SIGMA * np.median(np.abs(excess - np.median(excess))), np.sqrt(2 * width / counts[present])
        )
        odd = excess > np.clip(5 * scatter, np.log(_LEAST_EXCESS), np.log(_PLAIN_EXCESS))
        trust[present] = np.minimum(trust[present], np.where(odd, np.exp(-severity * np.maximum(excess, 0)), 1))
    return trust


def moonlight(trail: Trail, trust: Array) -> list[Term]:
    """The absorption lines that two or more distrusted epochs share in the observer's frame."""
    suspects, segment = np.flatnonzero(trust < 1), trail.segment
    if suspects.size < 2:
        return []
    term, pixels = Term.unknown("moonlight", segment, None), np.arange(segment.pixels)
    shifts = term.shifts(trail.timetable, segment.step)
    pixels = pixels - round(shifts[suspects].mean())
    lines = np.array(
        [gathered(_line_signal(trail, epoch, _WIDTHS[0]), pixels, shifts[epoch]) for epoch in suspects.tolist()]
    )
    lines /= np.sqrt((lines**2).mean(axis=1, keepdims=True)) + 1e-30
    alike = (lines @ lines.T > _ALIKE * pixels.size).sum(axis=1) > 1
    if alike.sum() < 2 or (lines[alike].mean(axis=0) ** 3).mean() > -0.1:
        return []
    lit = suspects[alike]
    values = np.array([gathered(trail.values[epoch], pixels, shifts[epoch]) for epoch in lit])
    weights = np.array([gathered_weights(trail.weight(epoch), pixels, shifts[epoch]) for epoch in lit])
    own = np.ones(lit.size)
    for _ in range(4):
        profile = own @ (weights * values) / (own**2 @ weights + 1e-30)
        own = (weights * values) @ profile / (weights @ profile**2)
    strengths = np.zeros(len(trust))
    strengths[lit] = own / own.max()
    # Once its lines are known, much less of it can be seen.
    sharp = band_passed(profile * own.max(), _WIDTHS[0])
    for epoch in np.setdiff1d(segment.epochs, lit).tolist():
        pattern = sharp * gathered_weights(trail.weight(epoch), pixels, shifts[epoch])
        pull = pattern @ gathered(trail.values[epoch], pixels, shifts[epoch])
        if pull > _SIGNIFICANCE * np.sqrt(2 * pattern @ sharp):
            strengths[epoch] = pull / (pattern @ profile * own.max())
    error = own.max() / np.sqrt(own**2 @ weights + 1.0)
    found = Lines(
        pixels, profile * own.max(), error, np.zeros(pixels.size), np.zeros(pixels.size, int), strengths[:, None]
    )
    return [Term(term.kind, term.start, found, strengths, term.drift)]
