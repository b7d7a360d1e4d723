"""How the separated spectra would change if the semi-amplitudes were off by their errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array, log_shift
from detwine.core.epoch_model import Composition, Term
from detwine.core.result import Residuals, Result
from detwine.tools.sources import star_names


def nudged_results(result: Result) -> Iterator[Result]:
    """With the residuals of an orbit that is one error away, along each axis of the amplitudes' covariance.

    Where the lines are always blended, that moves line depth from one star to the other.
    """
    amplitudes = {name: result.orbit.get(f"k_{name}") for name in star_names(result)}
    known = {name: k for name, k in amplitudes.items() if k and k.value and k.error and np.isfinite(k.error)}
    if not known:
        return
    covariance = np.diag([(k.error or 0) ** 2 for k in known.values()])
    if result.covariance and {f"k_{name}" for name in known} <= set(result.covariance.names):
        index = [result.covariance.names.index(f"k_{name}") for name in known]
        covariance = result.covariance.matrix[np.ix_(index, index)]
    terms = Composition(result).terms
    variances, axes = np.linalg.eigh(covariance)
    for changes in (axes * np.sqrt(np.maximum(variances, 0))).T / [k.value for k in known.values()]:
        residuals = [Residuals(part.wavelength, part.values.copy()) for part in result.residuals]
        for name, change in zip(known, changes, strict=True):
            _scale_motion(terms[name], log_shift(result.epochs[f"rv_{name}"]), change, residuals)
        yield replace(result, residuals=residuals)


def _scale_motion(term: Term, motion: Array, change: float, residuals: list[Residuals]) -> None:
    for part in residuals:
        for epoch, nudge in enumerate(change * (motion - motion.mean())):
            before, after = (term.flux(epoch, part.wavelength / np.exp(shift)) for shift in (0, nudge))
            part.values[epoch] -= np.nan_to_num(after - before)
