"""What is chosen from the data at a good orbit and then held while the orbit moves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.core.settings import ModelSettings
from detwine.fitting.continuum import correction_curve, fit_corrections
from detwine.fitting.evidence import Modes, first_prior
from detwine.fitting.outliers import find_outliers
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.prepare.observations import Observations
from detwine.solvers.base import SolverPlan

_REJECTION_PASSES = 4
_NOTICEABLE = 0.05  # of one epoch's chi-square: a smaller change leaves the statistics as they were
_LEAST_SUPPORT = 30.0  # well above what noise reaches, even with the semi-amplitude fitted to it
_SCALE_LIMIT = 100.0  # on how far one tuning changes an epoch's weights against the others'


@dataclass(frozen=True)
class Tuning:
    """Priors, and changes to the data. Plain arrays with a row per range, so that a checkpoint can hold them."""

    smoothing: Array
    damping: Array
    rejected: Array  # rows of (range, epoch, sample)
    continuum: Array  # [range, epoch, Legendre degree]
    weight_factors: Array  # [range, epoch]
    support: Array  # [range, star]: twice the log likelihood ratio for each star's being there
    noise_scales: Array

    @property
    def priors(self) -> list[Prior]:
        return [Prior(*pair) for pair in zip(self.smoothing, self.damping, strict=True)]

    def to_state(self) -> dict[str, Any]:
        return dict(vars(self))

    def replay(self, data: Observations) -> None:
        """Make the changes to freshly prepared data that `tune` made."""
        for index in range(len(data.segments)):
            _reject(data, index, self.rejected[self.rejected[:, 0] == index, 1:])
            _correct(data, index, self.continuum[index], self.weight_factors[index])


def needs_tuning(model: ModelSettings, data: Observations) -> bool:
    chosen = model.continuum_degree is not None or model.rejection_sigmas or data.estimated.any()
    return bool(chosen or model.smoothing == "auto")


def as_set(model: ModelSettings, chosen: Prior) -> Prior:
    """The chosen strengths where the settings say "auto". Smoothing given as a number comes undamped."""
    ones = np.ones(chosen.damping.size)
    smoothing = chosen.smoothing if isinstance(model.smoothing, str) else ones * model.smoothing
    damping = chosen.damping * (model.smoothing == "auto") if isinstance(model.damping, str) else ones * model.damping
    return Prior(smoothing, damping)


def first_priors(data: Observations, light: Array) -> list[Prior]:
    return [first_prior(s, light, v) for s, v in zip(data.segments, data.expected_variance, strict=True)]


def tune(
    model: ModelSettings, data: Observations, problems: list[Problem], generic: list[Prior], plan: SolverPlan
) -> Tuning:
    """Choose from the solutions of `problems`, one per range, and change `data` accordingly."""
    # These solves only feed statistics, so the quickest solver serves whichever one the run names.
    plan = plan.direct()
    parts = [_tune_range(model, data, index, problems[index], generic[index], plan) for index in range(len(problems))]
    smoothing, damping, rejected, continuum, factors, support, noise_scales = zip(*parts, strict=True)
    return Tuning(
        np.array(smoothing),
        np.array(damping),
        np.concatenate(rejected),
        np.array(continuum),
        np.array(factors),
        np.array(support),
        np.array(noise_scales),
    )


def _tune_range(
    model: ModelSettings, data: Observations, index: int, problem: Problem, generic: Prior, plan: SolverPlan
) -> tuple[Array, ...]:
    rejected = np.empty((0, 2), dtype=int)
    solution = solvers.solve(problem, plan)
    for _ in range(_REJECTION_PASSES if model.rejection_sigmas else 0):
        outliers, more = find_outliers(problem, solution.x, model.rejection_sigmas or 0)
        _reject(data, index, outliers)
        rejected = np.concatenate([rejected, outliers])
        if not more:  # none bent the spectra enough to show in another epoch, so the solution still serves
            break
        del solution
        solution = solvers.solve(problem, plan)

    segment, x, factors = problem.segment, solution.x, np.ones(problem.operator.epochs)
    continuum = np.zeros((problem.operator.epochs, 0))
    if model.continuum_degree is not None and solution.factor:
        variance = float(np.median(data.expected_variance[index]))
        continuum, gain = fit_corrections(problem, x, solution.factor, model.continuum_degree, variance)
        del solution
        _correct(data, index, continuum, factors)
        if gain > _NOTICEABLE * variance * segment.pixels:
            x = solvers.solve(problem, plan).x

    modes = Modes(problem, x, generic)
    prior = as_set(model, modes.best_prior() if model.smoothing == "auto" else generic)
    support = np.array([modes.support(star) for star in range(data.timetable.stars)])
    if data.estimated.any():
        counts = np.count_nonzero([segment.weight[epoch] for epoch in segment.epochs], axis=1)
        misfit = reduced_chi2(problem, x, modes.leverage) / data.expected_variance[index]
        improvable = data.estimated & (counts >= 100) & (misfit > 0)
        if improvable.any():
            relative = np.median(misfit[improvable]) / misfit[improvable]
            factors[improvable] = np.clip(relative, 1 / _SCALE_LIMIT, _SCALE_LIMIT)
            _correct(data, index, continuum[:, :0], factors)
    labelled = np.column_stack([np.full(len(rejected), index), rejected])
    return prior.smoothing, prior.damping, labelled, continuum, factors, support, np.array(modes.noise_scale)


def reduced_chi2(problem: Problem, x: Array, leverage: Array) -> Array:
    """Per epoch."""
    segment = problem.segment
    chi2 = [segment.samples(epoch)[1] @ problem.residual(x, epoch) ** 2 for epoch in segment.epochs]
    counts = [np.count_nonzero(segment.samples(epoch)[1]) for epoch in segment.epochs]
    return chi2 / (np.maximum(counts, 1) * (1 - leverage))


def _reject(data: Observations, index: int, outliers: Array) -> None:
    for epoch in np.unique(outliers[:, 0]):
        samples = outliers[outliers[:, 0] == epoch, 1]
        data.segments[index].reject(epoch, samples)
        data.rejected[epoch] += samples.size


def _correct(data: Observations, index: int, continuum: Array, weight_factors: Array) -> None:
    segment = data.segments[index]
    for epoch in segment.epochs:
        if continuum.size:
            segment.divide(epoch, correction_curve(continuum[epoch], segment.pixels))
        if weight_factors[epoch] != 1:
            segment.scale_weights(epoch, float(weight_factors[epoch]))
            data.expected_variance[index, epoch] *= weight_factors[epoch]


def absent_stars(support: Array) -> list[int]:
    """The stars that the data do not support, from `support` as [range, star]."""
    needed = _LEAST_SUPPORT + 3 * (len(support) - 1)  # each range's prior fits a little of the noise
    return np.flatnonzero(support.sum(axis=0) < needed).tolist()
