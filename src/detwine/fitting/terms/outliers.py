"""Samples that no model could explain, such as cosmic rays."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.fitting.evaluator import RangeFit
from detwine.fitting.terms.residuals import robust_scatter
from detwine.model.mixture import Mixture
from detwine.model.term import Term, Work

_MOST = 0.01  # of an epoch's samples: more than that is a bad model, not bad pixels
_CROWD = 0.25  # no outlier if over this share of the epochs has, at that pixel, this share of its residual
_REACH = 7  # pixels over which resampling and smoothing spread a spike
_PRECISION = 1e-4  # of the flux, below which a residual is the interpolation's


@dataclass(frozen=True, kw_only=True, eq=False)
class Outliers(Term):
    form = "outliers"
    rejected: Array  # rows of epoch and sample
    masked: Array = field(default_factory=lambda: np.empty(0, int))  # pixels, in checkpoints of format 1

    @property
    def layer(self) -> int:
        return 0

    def remove(self, work: Work) -> None:
        for epoch in np.unique(self.rejected[:, 0]).tolist():
            work.segment.reject(epoch, self.rejected[self.rejected[:, 0] == epoch, 1])
        for epoch in work.segment.epochs if self.masked.size else ():
            work.segment.reject(epoch, np.flatnonzero(np.isin(work.segment.sample_pixels(epoch), self.masked)))

    @property
    def keys(self) -> Array:
        return _keys(*self.rejected.T)

    @property
    def places(self) -> int:
        """The number of separate runs of rejected samples."""
        return int(np.count_nonzero(np.diff(np.sort(self.keys), prepend=-np.inf) > 2))


def _keys(epochs: Array, samples: Array) -> Array:
    return (epochs.astype(np.int64) << 32) + samples


def refitted(fit: RangeFit) -> tuple[Mixture, float]:
    """All samples are judged anew. An outlier bends the spectra, and so makes false ones in the other epochs where
    the same piece of a spectrum falls, so only the worst on each piece is added."""
    sigmas = fit.evaluator.run.model.rejection_sigmas
    if not sigmas:
        return fit.mixture, 0.0
    problem, found = fit.without(Outliers).problem, []
    segment, operator = problem.segment, problem.operator
    sizes = np.zeros(segment.depth.shape, np.float32)
    for epoch in segment.epochs:
        root = np.sqrt(segment.samples(epoch)[1])
        size = np.abs(problem.residual(fit.x, epoch)) * root
        size /= max(robust_scatter(size, root > 0), _PRECISION * root.max(initial=0) / sigmas, 1e-30)
        hits = np.flatnonzero(size > sigmas)
        hits = hits[np.argsort(-size[hits], kind="stable")[: int(_MOST * size.size) + 1]]
        pixels = segment.sample_pixels(epoch)[hits]
        if hits.size:
            np.maximum.at(sizes[epoch], pixels, size[hits])
            sizes[epoch] = ndimage.maximum_filter1d(sizes[epoch], _REACH)
        found.append(np.column_stack([np.full(hits.size, epoch), hits, pixels, size[hits]]))
    suspects = np.concatenate(found)
    (epochs, samples, pixels), size = suspects[:, :-1].astype(int).T, suspects[:, -1]
    before = np.concatenate([np.empty(0, int), *(term.keys for term in fit.mixture.of(Outliers))])
    known, worst = np.isin(_keys(epochs, samples), before), np.ones(size.size, bool)
    for first in operator.first.T:
        highest, place = np.zeros(operator.length), pixels + first[epochs]
        np.maximum.at(highest, place, size * ~known)
        worst &= 2 * size >= ndimage.maximum_filter1d(highest, _REACH)[place]
    crowd = (sizes[:, pixels] > _CROWD * size).sum(axis=0)
    chosen = (known | worst) & (crowd <= max(_CROWD * operator.epochs, 1))
    if chosen.sum() == before.size == (chosen & known).sum():
        return fit.mixture, 0.0
    terms = [Outliers(rejected=np.column_stack([epochs, samples])[chosen])] * bool(chosen.any())
    returned = before.size - (chosen & known).sum()
    return fit.mixture.with_terms(Outliers, terms), float(np.sum(size[chosen & ~known] ** 2 - sigmas**2) + returned)
