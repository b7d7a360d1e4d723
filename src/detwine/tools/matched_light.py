"""The stars' light fractions, from the strengths with which their templates fit."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Estimate
from detwine.tools.template_fit import STRENGTH, TemplateFit


def light_fractions(fit: TemplateFit, given: dict[str, float]) -> tuple[dict[str, Estimate], list[Estimate], Array]:
    """The fractions of the light that the result gave to its stars, what each star's lines give by themselves, and
    the fractions' covariance. The stars that have a template come first in `given`."""
    count, total = len(fit.mismatch), sum(given.values())
    used = np.array(list(given.values()))
    alone = used[:count] * fit.of(STRENGTH)
    # A systematic error: the mean of star / template and that of template / star disagree by the ratios' variance.
    systematic = np.array(fit.mismatch) ** 2

    def estimate(value: float, slopes: Array) -> Estimate:
        shared = np.linalg.norm(slopes * alone * systematic)
        return Estimate(float(value), float(np.hypot(fit.error(STRENGTH, slopes * used[:count]), shared)) or None)

    each, ones, summed = np.eye(count), np.ones(count), {}
    singles = [estimate(value, row) for value, row in zip(alone, each, strict=True)]
    if count < len(given):  # the stars without a template share what is left
        shares = used[count:] / used[count:].sum()
        values, slopes = np.append(alone, shares * (total - alone.sum())), np.vstack([each, -np.outer(shares, ones)])
    else:
        summed["light_sum"] = estimate(alone.sum(), ones)
        # A sum that is off shows that whole templates are too strong or weak, which their scatter cannot.
        excess = max((alone.sum() - total) ** 2 - (summed["light_sum"].error or 0) ** 2, 0)
        systematic = np.sqrt(systematic**2 + excess / (alone @ alone))
        shares = alone / alone.sum()
        values, slopes = total * shares, total * (each - shares[:, None]) / alone.sum()
    estimates = {
        f"light_{name}": estimate(*own) for name, own in zip(given, zip(values, slopes, strict=True), strict=True)
    }
    singly = fit.covariance(STRENGTH) * np.outer(used[:count], used[:count]) + np.diag((alone * systematic) ** 2)
    covariance = slopes @ singly @ slopes.T
    scale = np.array([own.error or 0.0 for own in estimates.values()]) / np.sqrt(np.diag(covariance) + 1e-300)
    return estimates | summed, singles, covariance * np.outer(scale, scale)
