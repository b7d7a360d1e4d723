"""Normal equations for parameters beside the spectra, with the spectra's own freedom projected out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from detwine.core.arrays import Array
from detwine.model.problem import Problem
from detwine.solvers.base import Inverse
from detwine.solvers.halves import in_halves
from detwine.solvers.iterated import IteratedInverse

# basis(epoch, low, high): a few ways in which that epoch's model can change, as rows over those grid pixels.
Basis = Callable[[int, int, int], Array]

_STRIDE = 32768  # pixels at a time, to keep temporaries small
AT_ONCE = 6  # parameters that the iterative solver projects together
_TOLERANCE = 1e-3  # the relative tolerance of an iterated curvature


@dataclass(frozen=True)
class EpochTerms:
    """For each epoch's basis U: U'Wr and U'WU, with the spectra held."""

    pull: Array
    curvature: Array


def _weighted_basis(problem: Problem, basis: Basis, epoch: int, low: int, high: int) -> tuple[Array, Array]:
    """The basis over some pixels, and R'WR times it."""
    gram = problem.segment.gram[epoch]
    begin, end = max(low - len(gram) + 1, 0), min(high + len(gram) - 1, gram.shape[1])
    rows, gram = basis(epoch, begin, end), gram[:, begin:end]
    weighed = gram[0] * rows
    for lag in range(1, len(gram)):
        weighed[:, :-lag] += gram[lag, :-lag] * rows[:, lag:]
        weighed[:, lag:] += gram[lag, :-lag] * rows[:, :-lag]
    return rows[:, low - begin : high - begin], weighed[:, low - begin : high - begin]


def epoch_terms(problem: Problem, x: Array, basis: Basis) -> EpochTerms:
    segment, pulls, curvatures = problem.segment, [], []
    for epoch in segment.epochs:
        residual = problem.weighted_residual(x, epoch)
        pull, curvature = np.zeros(()), np.zeros(())
        for low in range(0, segment.pixels, _STRIDE):
            high = min(low + _STRIDE, segment.pixels)
            rows, weighed = _weighted_basis(problem, basis, epoch, low, high)
            pull, curvature = pull + rows @ residual[low:high], curvature + rows @ weighed.T
        pulls.append(pull)
        curvatures.append(curvature)
    return EpochTerms(np.array(pulls), np.array(curvatures))


def reduced_equations(
    problem: Problem, factor: Inverse, basis: Basis, terms: EpochTerms, mixing: Array
) -> tuple[Array, Array]:
    """The pull (minus half the gradient) and curvature of parameters that move the model by basis' @ mixing[epoch].

    Their Gauss-Newton step is solve(curvature, pull), and it lowers the objective by pull @ step.
    """
    operator, (epochs, size, parameters) = problem.operator, mixing.shape
    stacked = mixing.reshape(epochs * size, parameters)

    def overlap(low: int, high: int) -> Array:
        """Rows of M'R'WR U mixing: how much of each parameter's effect the spectra can mimic."""
        block = np.zeros((epochs, size, high - low, operator.components))
        for epoch, first in enumerate(operator.first):
            begin = max(low - first.max() - operator.tap_count + 1, 0)
            end = min(high - first.min(), operator.pixels)
            if begin >= end:
                continue
            _, weighed = _weighted_basis(problem, basis, epoch, begin, end)
            for component, start in enumerate(first + begin - low):
                for target, row in zip(block[epoch, :, :, component], weighed, strict=True):
                    spread = np.convolve(row, operator.taps[epoch, component])
                    spread = spread[max(-start, 0) : max(high - low - start, 0)]
                    target[max(start, 0) :][: spread.size] = spread
        return block.reshape(len(stacked), -1).T @ stacked

    held = stacked.T @ (terms.curvature @ mixing).reshape(stacked.shape)
    taken = (
        _absorbed_curvature(factor, basis, mixing, held)
        if isinstance(factor, IteratedInverse)
        else factor.inverse_form(overlap)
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
    return lambda epoch, low, high: np.array([operator.shifted(t, own, epoch, c, low, high) for t, own, c in kinds])
