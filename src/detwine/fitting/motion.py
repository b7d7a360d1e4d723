"""Equations for the orbit that rest on the motion of the lines alone.

The marginal likelihood also rewards an orbit for making the spectra look like the prior: independent, and alike
all along. Real stars share their lines and may have few, so where the motion is slight that reward decides, wrongly.

Here the prior only chooses the pattern to look for, the slopes of the smoothed spectra. It is sought in residuals from
which all that any spectra could explain has been taken. At the true orbit those are noise, independent of the
pattern, whatever the stars are like. This is the conditional score of models with errors in their variables.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array, Epochs
from detwine.fitting.agreement import CELL_KMS, Agreement, Profile, agreement, epoch_scatter
from detwine.fitting.hypothesis import Hypothesis
from detwine.fitting.objective import Objective, Task
from detwine.fitting.parameters import Parameters
from detwine.fitting.terms.continuum import continuum_of, share_of_continuum
from detwine.fitting.terms.variation import Variation, with_amplitudes
from detwine.model.mixture import Mixture
from detwine.model.prior import WEAKENING
from detwine.model.problem import Problem, flatten
from detwine.optimisers.interface import Evaluation, inverted
from detwine.solvers.base import Inverse, SolverPlan
from detwine.solvers.projection import Basis, epoch_terms, motion_basis, reduced_equations

_FLATTEST, _STRAIGHT = 0.4, 0.9  # measured slope over predicted: its floor, and below what the valley is probed
_FAR, _RULED_OUT = 4.0, 3.0  # so many errors away, the gradient must be that many times its noise
_VALLEY_STEPS, _SETTLED = 8, 0.05
_MOSTLY_FREE = 0.7  # of a semi-amplitude's curvature: if the spectra leave that much, what they take is spread evenly


@dataclass(frozen=True)
class _Task:
    task: Task
    absent: tuple[int, ...]
    mixture: Mixture
    orbit_size: int
    amplitudes: list[int]  # their places among the parameters


@dataclass(frozen=True)
class MotionObjective:
    """The conditional score: it has a gradient and an information matrix, but no value."""

    marginal: Objective
    hypothesis: Hypothesis
    _profiles: dict[bytes, list[Profile]] = field(default_factory=dict)

    @property
    def parameters(self) -> Parameters:
        return self.marginal.parameters

    def unit(self, value: float) -> float:
        return float(np.mean(self.hypothesis.noise_scales))

    def allowed_fraction(self, vector: Array, step: Array) -> float:
        return self.marginal.allowed_fraction(vector, step)

    def is_linear(self, vector: Array, step: Array) -> bool:
        return self.marginal.is_linear(vector, step)

    def evaluate(self, vectors: Sequence[Array], derivatives: bool, smooth: bool = False) -> Iterator[Evaluation]:
        absent, sizes = tuple(self.hypothesis.absent), (self.parameters.orbit_size, self.parameters.amplitudes)
        for vector in vectors:
            tasks = [
                _Task(_without_zero_points(task), absent, mixture, *sizes)
                for task, mixture in zip(self.marginal.tasks(vector, True), self.hypothesis.mixtures, strict=True)
            ]
            pulls, curvatures, profiles = zip(*self.marginal.machine.map(_equations, tasks, len(tasks)), strict=True)
            self._profiles[vector.tobytes()] = list(profiles)
            more = self.marginal.outside(vector)
            yield Evaluation(np.nan, np.sum(pulls, axis=0) + more.pull, np.sum(curvatures, axis=0) + more.curvature)

    def widening(self, vector: Array, curvature: Array) -> Array:
        """The factor on each K's variance if the gradient changes less over one error than the curvature predicts.

        The curvature counts the noise in the smoothed spectra as lines, which matters if they are faint or blended.
        """
        covariance, factors = inverted(curvature) * self.unit(0.0), []
        for index in self.parameters.amplitudes:
            step = covariance[index] / np.sqrt(covariance[index, index])
            step *= self.allowed_fraction(vector, step)
            ends = [self.parameters.clip(vector + side * step) for side in (-1, 1)]
            below, above = (evaluation.pull for evaluation in self.evaluate(ends, derivatives=True))
            expected = step @ curvature @ (ends[1] - ends[0])
            slope = np.clip(step @ (below - above) / expected, _FLATTEST, 1) if expected > 0 else 1.0
            if slope < _STRAIGHT:
                # Such a gradient may level off along the valley, and then rules out less than its slope here implies.
                far = min(self._misfit_in_valley(vector, side * _FAR / slope * step, index) for side in (-1, 1))
                slope *= np.clip(far / _RULED_OUT, _FLATTEST, 1)
            factors.append(slope**-2)
        return np.array(factors)

    def _misfit_in_valley(self, vector: Array, step: Array, held: int) -> float:
        """The gradient against a step of one parameter, in units of its noise, with the others refitted."""
        if self.allowed_fraction(vector, step) < 1:
            return np.inf
        vector, others, unit = self.parameters.clip(vector + step), np.arange(vector.size) != held, self.unit(0.0)
        for _ in range(_VALLEY_STEPS):
            here, move = next(self.evaluate([vector], derivatives=True)), np.zeros(vector.size)
            move[others] = inverted(here.curvature[np.ix_(others, others)]) @ here.pull[others]
            if move @ here.pull < _SETTLED * unit:
                break
            vector = self.parameters.clip(vector + move * self.allowed_fraction(vector, move))
        row = inverted(here.curvature)[held]
        return float(-np.sign(step[held]) * row @ here.pull / np.sqrt(row[held] * unit)) if row[held] > 0 else np.inf

    def agreement(self, vector: Array) -> Agreement | None:
        swing = float(np.ptp(self.parameters.point(vector).velocities, axis=0).max())
        return agreement(self._profiles_at(vector), swing) if self.parameters.amplitudes else None

    def scatter(self, vector: Array) -> Array | None:
        parameters = self.parameters
        spent = parameters.stars + parameters.orbit_size / parameters.stars
        return epoch_scatter(self._profiles_at(vector), spent) if parameters.amplitudes else None

    def _profiles_at(self, vector: Array) -> list[Profile]:
        if vector.tobytes() not in self._profiles:
            next(self.evaluate([vector], derivatives=True))
        return self._profiles[vector.tobytes()]


def _without_zero_points(task: Task) -> Task:
    """A star's spectrum takes up any constant velocity, so drop the spurious information that the pixels give on it."""
    assert task.mixing is not None
    mixing = task.mixing.copy()
    mixing[:, : task.stars] -= mixing[:, : task.stars].mean(axis=0)
    return replace(task, mixing=mixing)


def freed(
    problem: Problem, smoothed: Array, absent: Sequence[int], plan: SolverPlan, share: float = WEAKENING
) -> tuple[Problem, Inverse, Array]:
    """The problem with its prior weakened, its factor, and `smoothed` refitted to the residuals under that prior."""
    weakening = np.where(np.isin(np.arange(len(smoothed)), absent), 1.0, share)
    free = replace(problem, prior=problem.prior.scaled(weakening))
    factor = plan.inverse(free.damped())
    return free, factor, smoothed + problem.unflatten(factor.solve(flatten(problem.prior.gradient(smoothed))))


def _equations(work: _Task, plan: SolverPlan) -> tuple[Array, Array, Profile]:
    problem, stars, mixing = work.task.problem, work.task.stars, work.task.mixing
    assert mixing is not None
    smoothed = solvers.solve(problem, plan.direct()).x
    faint = [component for component, term in enumerate(work.mixture.solved, stars) if term.faint]
    free, factor, x = freed(problem, smoothed, [*work.absent, *faint], plan)
    lights, continuum, variance = mixing.shape[1] - stars, continuum_of(work.mixture), work.mixture.noise_scale
    # The corrected continua have taken up the slow part of a change of light, and would hold the light where it is.
    lines = continuum.unmatched(smoothed) if lights and continuum else smoothed
    basis = motion_basis(problem, smoothed, stars, lights, lines)
    shifts = motion_basis(problem, smoothed, stars) if lights else basis
    size, (basis, mixing) = mixing.shape[2], with_amplitudes(problem, basis, mixing, work.mixture.of(Variation))
    terms = epoch_terms(free, x, basis)
    pull, curvature = reduced_equations(free, factor, basis, terms, mixing)
    own = mixing[:, :stars, work.amplitudes]
    held = np.einsum("eik,eij,ejk->k", own, terms.curvature[:, :stars, :stars], own)
    left = np.diag(curvature)[work.amplitudes] / (held + 1e-300)
    blended = (left < _MOSTLY_FREE).any()
    profile = _profile(free, x, shifts, own, factor if blended else left)
    del factor
    if continuum:
        own = np.r_[: work.orbit_size, size : pull.size]
        lost = share_of_continuum(free, x, stars, continuum, variance, basis, mixing[..., own])
        pull[own] -= lost[0]
        curvature[np.ix_(own, own)] -= lost[1]
    taken = curvature[:size, size:] @ np.linalg.inv(curvature[size:, size:] + np.eye(pull.size - size) / len(mixing))
    return (
        pull[:size] - taken @ pull[size:],
        curvature[:size, :size] - taken @ curvature[size:, :size],
        profile.over(variance),
    )


def _profile(problem: Problem, x: Array, basis: Basis, mixing: Array, freedom: Inverse | Array) -> Profile:
    """`freedom` removes what the spectra can mimic: exactly if it is their factor, else as the share that is left."""
    segment, operator, count = problem.segment, problem.operator, mixing.shape[2]

    def patterns(epoch: Epochs) -> Array:
        """[amplitude, ..., pixel]"""
        return (mixing[epoch].mT @ basis(epoch, 0, segment.pixels)).swapaxes(0, -2)

    mimics = np.zeros((count if isinstance(freedom, Inverse) else 0, *problem.shape))
    if isinstance(freedom, Inverse):
        for epoch in segment.blocks:
            for pattern, mimic in zip(patterns(epoch), mimics, strict=True):
                operator.add_adjoint(segment.weight[epoch] * pattern, epoch, mimic)
        mimics = np.array([problem.unflatten(freedom.solve(flatten(mimic))) for mimic in mimics])
    starts = np.arange(0, segment.pixels, max(round(CELL_KMS / segment.step_kms), 1))
    pull, curvature = np.zeros((count, segment.pixels)), np.zeros((count, count, segment.pixels))
    left = np.ones((count, count)) if isinstance(freedom, Inverse) else np.sqrt(np.outer(freedom, freedom))
    epoch_pulls, epoch_curvatures = np.empty((operator.epochs, count)), np.empty((operator.epochs, count, count))
    for epoch in segment.blocks:
        rows = patterns(epoch) - ([operator.forward(mimic, epoch) for mimic in mimics] or 0)
        own_pull = rows * problem.weighted_residual(x, epoch)
        own_curvature = (rows * segment.weight[epoch])[:, None] * rows
        epoch_pulls[epoch], epoch_curvatures[epoch] = own_pull.sum(axis=-1).T, own_curvature.sum(axis=-1).T * left
        for total, own in ((pull, own_pull), (curvature, own_curvature)):
            total += own.sum(axis=-2) if isinstance(epoch, slice) else own
    curvature *= left[..., None]
    edges = np.exp(segment.start + segment.step * np.append(starts, segment.pixels - 1))
    cells = np.add.reduceat(pull, starts, axis=1).T, np.add.reduceat(curvature, starts, axis=2).T
    return Profile(edges, *cells, epoch_pulls, epoch_curvatures)
