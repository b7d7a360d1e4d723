"""Normal equations for parameters beside the spectra, with the spectra's own freedom projected out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from detwine.core.arrays import Array, Epochs
from detwine.core.segment import Segment
from detwine.model.problem import Problem
from detwine.model.shifts import correlated
from detwine.solvers.base import Inverse
from detwine.solvers.halves import in_halves
from detwine.solvers.iterated import AT_ONCE, IteratedInverse

# basis(epoch, low, high): a few ways in which that epoch's model can change, as rows over those grid pixels.
Basis = Callable[[Epochs, int, int], Array]

_SMALL = 100_000  # pixels of all epochs, for which a basis is computed once and kept
_STRIDE = 32768  # pixels at a time, to keep temporaries small
_TOLERANCE = 3e-3  # the relative tolerance of an iterated curvature


@dataclass(frozen=True)
class EpochTerms:
    """For each epoch's basis U: U'Wr and U'WU, with the spectra held."""

    pull: Array
    curvature: Array


def tabled(basis: Basis, segment: Segment) -> Basis:
    """The same basis, computed only once if that takes little memory. Its rows must not be changed."""
    if segment.weight.size > _SMALL:
        return basis
    table = _of_all_epochs(segment, lambda epoch: basis(epoch, 0, segment.pixels))
    return lambda epoch, low, high: table[epoch, :, low:high]


def _of_all_epochs(segment: Segment, rows: Callable[[Epochs], Array]) -> Array:
    table = np.empty(0)
    for index, epoch in enumerate(segment.blocks):
        own = rows(epoch)
        table = table if index else np.empty((len(segment.epochs), *own.shape[-2:]))
        table[epoch] = own
    return table


def _weighted_basis(problem: Problem, basis: Basis, epoch: Epochs, low: int, high: int) -> tuple[Array, Array]:
    """The basis over some pixels, and R'WR times it."""
    gram = problem.segment.gram[epoch]
    lags, pixels = gram.shape[-2:]
    begin, end = max(low - lags + 1, 0), min(high + lags - 1, pixels)
    rows, gram = basis(epoch, begin, end), gram[..., begin:end]
    weighed = gram[..., :1, :] * rows
    for lag in range(1, lags):
        weighed[..., :-lag] += gram[..., lag, None, :-lag] * rows[..., lag:]
        weighed[..., lag:] += gram[..., lag, None, :-lag] * rows[..., :-lag]
    return rows[..., low - begin : high - begin], weighed[..., low - begin : high - begin]


def epoch_terms(problem: Problem, x: Array, basis: Basis) -> EpochTerms:
    segment = problem.segment

    def products(epoch: Epochs) -> Array:
        residual, total = problem.weighted_residual(x, epoch)[..., None], np.zeros(())
        for low in range(0, segment.pixels, _STRIDE):
            high = min(low + _STRIDE, segment.pixels)
            rows, weighed = _weighted_basis(problem, basis, epoch, low, high)
            total = total + np.concatenate([rows @ residual[..., low:high, :], rows @ weighed.mT], axis=-1)
        return total

    table = _of_all_epochs(segment, products)
    return EpochTerms(table[..., 0], table[..., 1:])


def _overlap(problem: Problem, basis: Basis, mixing: Array, low: int, high: int) -> Array:
    """These pixels' rows of M'R'WR U mixing: how much of each parameter's effect the spectra can mimic."""
    operator, (epochs, size, parameters) = problem.operator, mixing.shape
    starts, count = operator.first.max() - operator.first, high - low
    origin = low - int(operator.first.max()) - operator.tap_count + 1
    weighed = np.zeros((epochs, size, length := count + operator.tap_count - 1 + int(starts.max())))
    begin, end = max(origin, 0), min(origin + length, operator.pixels)
    for epoch in problem.segment.blocks if begin < end else ():
        weighed[epoch, :, begin - origin : end - origin] = _weighted_basis(problem, basis, epoch, begin, end)[1]
    block, spread = np.empty((parameters, count, operator.components)), np.zeros((epochs, size * length))
    span = (size - 1) * length + count  # an epoch's rows are filtered as one
    for component in range(operator.components):
        taps = operator.taps[:, component, ::-1].copy()
        for own, rows, start, kernel in zip(spread, weighed, starts[:, component].tolist(), taps, strict=True):
            own[:span] = correlated(rows.ravel()[start : start + span + kernel.size - 1], kernel)
        block[..., component] = mixing.reshape(epochs * size, parameters).T @ spread.reshape(-1, length)[:, :count]
    return block.reshape(parameters, count * operator.components).T


def reduced_equations(
    problem: Problem, factor: Inverse, basis: Basis, terms: EpochTerms, mixing: Array
) -> tuple[Array, Array]:
    """The pull (minus half the gradient) and curvature of parameters that move the model by basis' @ mixing[epoch].

    Their Gauss-Newton step is solve(curvature, pull), and it lowers the objective by pull @ step.
    """
    epochs, size, parameters = mixing.shape
    stacked = mixing.reshape(epochs * size, parameters)

    held = stacked.T @ (terms.curvature @ mixing).reshape(stacked.shape)
    taken = (
        _absorbed_curvature(factor, basis, mixing, held)
        if isinstance(factor, IteratedInverse)
        else factor.inverse_form(partial(_overlap, problem, basis, mixing))
    )
    return terms.pull.ravel() @ stacked, held - taken


def _absorbed_curvature(inverse: IteratedInverse, basis: Basis, mixing: Array, held: Array) -> Array:
    """The part of the curvature that the spectra absorb. It takes a few parameters at a time, to bound the memory."""
    problem, taken = inverse.problem, np.zeros(held.shape)
    segment, operator = problem.segment, problem.operator

    def weighed_basis(epoch: int) -> Array:
        return _weighted_basis(problem, basis, epoch, 0, segment.pixels)[1]

    def pulls_of(group: range) -> Array:
        pulls = np.zeros((len(group), *problem.shape))
        for epoch in segment.epochs:
            if (shares := mixing[epoch][:, group].T).any():
                rows = weighed_basis(epoch)
                for pull, own in zip(pulls, shares, strict=True):
                    operator.add_adjoint(np.einsum("m,mp->p", own, rows), epoch, pull)
        return pulls

    def overlaps(mimics: list[Array], epochs: range) -> Array:
        total = np.zeros((len(held), len(mimics)))
        for epoch in epochs:
            rows = weighed_basis(epoch)
            total += mixing[epoch].T @ np.array([np.einsum("mp,p", rows, operator.forward(x, epoch)) for x in mimics]).T
        return total

    for first in range(0, len(held), AT_ONCE):
        group = range(first, min(first + AT_ONCE, len(held)))
        mimics = list(chain(*in_halves(pulls_of, group, inverse.threads)))
        for mimic, whole in zip(mimics, np.diag(held)[group], strict=True):
            mimic[:] = inverse.solved(mimic, lambda lost: _TOLERANCE * max(whole - lost, 1e-6 * whole))  # noqa: B023
        taken[:, group] = np.add(*in_halves(partial(overlaps, mimics), segment.epochs, inverse.threads))
        del mimics, mimic
    return (taken + taken.T) / 2


def motion_basis(problem: Problem, x: Array, stars: int, lights: int = 0, lines: Array | None = None) -> Basis:
    """The model's derivatives by each star's shift in ln(wavelength), then by the first components' light.

    `lines` replaces `x` in the derivatives by the light, such as `x` without its continuum.
    """
    operator = problem.operator
    slope_taps = operator.slope_taps / problem.segment.step
    kinds = [(slope_taps, x, star) for star in range(stars)]
    kinds += [(operator.unit_taps, x if lines is None else lines, component) for component in range(lights)]

    def rows(epoch: Epochs, low: int, high: int) -> Array:
        return np.stack([operator.shifted(taps, own, epoch, c, low, high) for taps, own, c in kinds], axis=-2)

    return tabled(rows, problem.segment)
