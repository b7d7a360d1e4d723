"""Factors on the weights, for epochs and intervals whose noise is not what their errors say."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.fitting.evaluator import RangeFit
from detwine.fitting.terms.residuals import CLIP, LINE_PIXELS, Trail, band_passed
from detwine.model.mixture import Mixture
from detwine.model.term import Term, Work
from detwine.prepare.noise import MAD_TO_SIGMA

BAD = 1.5  # times the median epoch's variance; pipelines' errors are seldom better than this
_DOMINANT = 4.0  # times a good epoch's weight; with more, the spectra would follow its flaws and hide them
_FEWEST_PIXELS = 500  # behind each factor along a range, which they tell to 15%
_FEWEST_EPOCHS = 4  # for a median to judge by


@dataclass(frozen=True, kw_only=True, eq=False)
class Weights(Term):
    form = "weights"
    epochs: Array
    along: Array  # at even places from the range's first pixel to its last

    @property
    def layer(self) -> int:
        return 9

    def remove(self, work: Work) -> None:
        along = np.interp(np.linspace(0, 1, work.segment.pixels), np.linspace(0, 1, self.along.size), self.along)
        logs = np.log(along)
        for epoch in work.segment.blocks:
            if ((factor := self.epochs[epoch, None]) != 1).any() or logs.any():
                work.segment.scale_weights(epoch, factor * along)
                work.log_variance -= work.total(epoch, np.log(factor) + logs)


def epoch_weights(mixture: Mixture, epochs: int) -> Array:
    return np.prod([np.ones(epochs), *(term.epochs for term in mixture.of(Weights))], axis=0)


def first_guess(trail: Trail) -> list[Weights]:
    """Before there is an orbit: epochs with far more power at the scale of lines, or weight, than the others."""
    counts = np.count_nonzero(trail.weights, axis=1)
    present = np.flatnonzero(counts > LINE_PIXELS**2)
    if present.size < _FEWEST_EPOCHS:
        return []
    level, factors = trail.weights.sum(axis=1)[present] / counts[present], np.ones(counts.size)
    for width in (3, LINE_PIXELS):  # beside broad lines, other light shows only at the sharpest scale
        power = np.array([np.sum(band_passed(np.minimum(row, CLIP), width) ** 2) for row in trail.sigmas()])[present]
        power /= counts[present]
        # What the epochs share may go with their noise, or with their flux.
        excess = np.log(power / np.maximum(np.median(power), 1 + level * np.median((power - 1) / level)) + 1e-30)
        # Stars that blend and part make the epochs differ anyway.
        odd = excess > np.clip(2 * MAD_TO_SIGMA * np.median(np.abs(excess)), np.log(BAD), 2 * np.log(BAD))
        factors[present] = np.minimum(factors[present], np.exp(-3 * excess * odd))  # the stars' lines hide most of it
    factors[present] = np.minimum(factors[present], _DOMINANT * np.quantile(level, 3 / 4) / level)
    return [Weights(epochs=factors, along=np.ones(1))] * bool((factors < 1).any())


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    """Weights that detwine estimated follow the residuals. Those that were given change only in a bad epoch."""
    run, data, work = fit.evaluator.run, fit.evaluator.data, fit.work
    (chi2, counts, _), before = fit.sums, epoch_weights(fit.mixture, len(work.variance))
    freedom = counts * (1 - work.spent) * (1 - fit.leverage[0])
    used = (freedom > LINE_PIXELS**2) & (chi2 > 0)
    if run.data.weights == "equal" or not used.any():
        return fit.mixture, 0.0
    ratio = np.where(used, chi2 / np.maximum(freedom, 1) / work.variance / before, np.nan)
    ratio /= np.nanmedian(ratio)
    bad = (ratio > BAD) & (used.sum() >= _FEWEST_EPOCHS) & bool(run.model.rejection_sigmas)
    bad &= freedom * (ratio - 1 - np.log(ratio)) > CLIP**2
    factors = np.where(used & (data.estimated | bad), 1 / ratio, 1.0)
    along = _along(fit) if data.estimated.all() else np.ones(1)
    changes = np.log(factors / before)
    old = [term.along for term in fit.mixture.of(Weights) if term.along.size == along.size] or [np.ones(1)]
    gain = (freedom @ changes**2 + freedom.sum() / LINE_PIXELS * np.mean(np.log(along / old[0]) ** 2)) / 2
    term = Weights(epochs=factors, along=along, parameters=int(np.sum(factors != 1)) + along.size - 1)
    return fit.mixture.with_terms(Weights, [term] * bool(term.parameters)), float(gain)


def _along(fit: RangeFit) -> Array:
    """The noise was estimated from neighbouring pixels, but a pipeline's rebinning and systematics vary with
    wavelength. These factors make it the same all along at the scale of the lines."""
    trail = fit.without(Weights).trail
    count = trail.segment.pixels // _FEWEST_PIXELS
    if count < 2 * _FEWEST_EPOCHS:
        return np.ones(1)
    starts = np.linspace(0, trail.segment.pixels, count, endpoint=False).astype(int)
    power = sum(ndimage.uniform_filter1d(row, LINE_PIXELS) ** 2 for row in trail.sigmas())
    power, samples = (np.add.reduceat(row, starts) for row in (power, np.count_nonzero(trail.weights, axis=0)))
    used = (power > 0) & (samples > _FEWEST_PIXELS)
    if not used.any():
        return np.ones(1)
    noise = power[used] / samples[used]
    places = ((np.arange(count) + 0.5) / count)[used]
    return np.interp(np.linspace(0, 1, 2 * count + 1), places, np.minimum(np.median(noise) / noise, 2.0))
