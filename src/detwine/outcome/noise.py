"""Each epoch's weight, S/N and chi-square, as a result gives them."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.driver import Fit
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.terms.outliers import Outliers
from detwine.fitting.terms.weights import BAD, epoch_weights

_MOST_OVERRATED = 100.0  # times the noise's variance; residuals below that are of noiseless data


@dataclass(frozen=True)
class EpochNoise:
    weight: Array  # 1, or what is left to an epoch that was down-weighted
    snr: Array
    reduced_chi2: Array  # from before the down-weighting
    rejected: Array
    chi2: float
    freedom: float
    # The factor on all weights. Dense lines make a spectrum look noisier than it is, so where detwine estimated the
    # noise, residuals below the estimate correct it. Residuals above it are left to show as a poor fit.
    common: float

    @classmethod
    def of(cls, fit: Fit, ranges: list[SolvedRange]) -> "EpochNoise":
        data, works, epochs = fit.data, fit.evaluator.apply(fit.hypothesis), len(fit.data.snr)
        factors = np.array([epoch_weights(mixture, epochs) for mixture in fit.hypothesis.mixtures])
        # Noise that detwine estimated may itself be off by a factor BAD, so such an epoch is bad only beyond BAD**2.
        lowered = np.where(factors < np.where(data.estimated, BAD**-2, 1 / BAD), factors, 1.0)
        chi2 = np.array([part.chi2 for part in ranges])
        freedom = np.array([part.freedom * (1 - work.spent) for part, work in zip(ranges, works, strict=True)])
        scaled, common = chi2 / lowered / data.expected_variance, np.ones((len(ranges), 1))
        if data.estimated.all() and fit.state.refits:
            typical = np.ma.median(np.ma.masked_where(freedom < 1, scaled / np.maximum(freedom, 1)), axis=1)
            common[:, 0] = 1 / np.clip(typical.filled(1), 1 / _MOST_OVERRATED, 1)
        rejected = [np.bincount(term.rejected[:, 0], minlength=epochs) for term in fit.hypothesis.of(Outliers)]
        return cls(
            (lowered * (freedom + 1e-9)).sum(axis=0) / (freedom + 1e-9).sum(axis=0),
            data.snr * np.exp(np.log(common * factors / lowered).mean(axis=0) / 2),
            (common * scaled).sum(axis=0) / np.maximum(freedom.sum(axis=0), 1),
            sum(rejected, data.rejected),
            float((common * chi2).sum()),
            float(freedom.sum()),
            float(common.mean()),
        )
