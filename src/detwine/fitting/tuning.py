"""What is chosen from the data at a good orbit and then held while the orbit moves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.core.settings import ModelSettings
from detwine.fitting import noise_revision
from detwine.fitting.continuum import fit_corrections
from detwine.fitting.edits import Edits
from detwine.fitting.evidence import Modes, first_prior
from detwine.fitting.outliers import find_outliers
from detwine.fitting.static_lines import static_stretches
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.prepare.observations import Observations
from detwine.solvers.base import SolverPlan

_REJECTION_PASSES = 5
_NOTICEABLE = 0.05  # of one epoch's chi-square: a smaller change leaves the statistics as they were
_LEAST_SUPPORT = 20.0  # noise reaches it twice in a hundred, even with the semi-amplitude fitted to it


@dataclass(frozen=True)
class Tuning:
    """Priors, and changes to the data. Plain arrays with a row per range, so that a checkpoint can hold them."""

    smoothing: Array
    damping: Array
    masked: Array  # rows of (range, first pixel, last pixel)
    rejected: Array  # rows of (range, epoch, sample)
    continuum: Array  # [range, epoch, Legendre degree]
    along: Array  # [range, knot]: factors on all epochs' weights
    # [range, epoch]: the factors on the weights, and on the variance that their residuals should then have.
    weight_factors: Array
    variance_factors: Array
    support: Array  # [range, star]: twice the log likelihood ratio for each star's being there
    noise_scales: Array

    @property
    def priors(self) -> list[Prior]:
        return [Prior(*pair) for pair in zip(self.smoothing, self.damping, strict=True)]

    def to_state(self) -> dict[str, Any]:
        return dict(vars(self))

    def replay(self, edits: Edits) -> None:
        """Change the data as `tune` did."""
        edits.undo()
        edits.mask(self.masked)
        for index in range(len(self.continuum)):
            edits.reject(index, self.rejected[self.rejected[:, 0] == index, 1:])
            edits.correct_continua(index, self.continuum[index])
            edits.reweigh_along(index, self.along[index])
            edits.reweigh(index, self.weight_factors[index], self.variance_factors[index])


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


def masks_static_lines(model: ModelSettings) -> bool:
    return model.static == "none" and model.rejection_sigmas is not None


def find_static_lines(problems: list[Problem], plan: SolverPlan) -> Array:
    """Rows of (range, first pixel, last pixel)."""
    return np.concatenate([_static_rows(i, p, solvers.solve(p, plan.direct()).x) for i, p in enumerate(problems)])


def _static_rows(index: int, problem: Problem, x: Array) -> Array:
    return np.insert(static_stretches(problem, x), 0, index, axis=1)


def tune(model: ModelSettings, edits: Edits, problems: list[Problem], generic: list[Prior], plan: SolverPlan) -> Tuning:
    """Choose from the solutions of `problems`, one per range, and edit the untouched data accordingly."""
    # These solves only feed statistics, so the quickest solver serves whichever one the run names.
    plan = plan.direct()
    parts = [_tune_range(model, edits, index, problems[index], generic[index], plan) for index in range(len(problems))]
    return Tuning(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


def _tune_range(
    model: ModelSettings, edits: Edits, index: int, problem: Problem, generic: Prior, plan: SolverPlan
) -> Tuning:
    data = edits.data
    rejected = pending = np.empty((0, 2), dtype=int)
    solution = solvers.solve(problem, plan)
    masked = _static_rows(index, problem, solution.x) if masks_static_lines(model) else np.empty((0, 3), dtype=int)
    if masked.size:
        del solution
        edits.mask(masked)
        solution = solvers.solve(problem, plan)
    for passes_left in reversed(range(_REJECTION_PASSES if model.rejection_sigmas else 0)):
        pending, more = find_outliers(problem, solution.x, model.rejection_sigmas or 0)
        rejected = np.concatenate([rejected, pending])
        if not (more and passes_left):  # none bent the spectra enough to show elsewhere: the solution still serves
            break
        del solution
        edits.reject(index, pending)
        solution = solvers.solve(problem, plan)

    segment, x = problem.segment, solution.x
    continuum, gain = np.zeros((problem.operator.epochs, 0)), 0.0
    variance = float(np.median(data.expected_variance[index]))
    if model.continuum_degree is not None and solution.factor:
        continuum, gain = fit_corrections(problem, x, solution.factor, model.continuum_degree, variance)
    del solution  # a factor recomputes parts of itself from the data, so it must not outlive a change to them
    edits.reject(index, pending)
    edits.correct_continua(index, continuum)
    if gain > _NOTICEABLE * variance * segment.pixels:
        x = solvers.solve(problem, plan).x

    along = noise_revision.along_range(problem, x) if data.estimated.all() else np.ones(noise_revision.KNOTS)
    edits.reweigh_along(index, along)
    modes = Modes(problem, x, generic)
    relative, common = noise_revision.by_epoch(data, index, problem, x, modes.leverage)
    edits.reweigh(index, common * relative, relative)
    prior = as_set(model, (modes.best_prior() if model.smoothing == "auto" else generic).scaled(common))
    return Tuning(
        smoothing=prior.smoothing[None],
        damping=prior.damping[None],
        masked=masked,
        rejected=np.column_stack([np.full(len(rejected), index), rejected]),
        continuum=continuum[None],
        along=along[None],
        weight_factors=common * relative[None],
        variance_factors=relative[None],
        support=np.array([[modes.support(star) for star in range(data.timetable.stars)]]),
        noise_scales=np.array([common * modes.noise_scale]),
    )


def absent_stars(support: Array) -> list[int]:
    """The stars that the data do not support, from `support` as [range, star]."""
    needed = _LEAST_SUPPORT + 3 * (len(support) - 1)  # each range's prior fits a little of the noise
    return np.flatnonzero(support.sum(axis=0) < needed).tolist()
