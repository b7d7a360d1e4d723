"""Equations for the orbit that rest on the motion of the lines alone.

The marginal likelihood also rewards an orbit for making the spectra look like the prior: independent, and alike
all along. Real stars share their lines and may have few, so where the motion is slight that reward decides, wrongly.

Here the prior only chooses the pattern to look for, the slopes of the smoothed spectra. It is sought in residuals from
which all that any spectra could explain has been taken. At the true orbit those are noise, independent of the
pattern, whatever the stars are like. This is the conditional score of models with errors in their variables.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.fitting.objective import Objective, Task
from detwine.fitting.parameters import Parameters
from detwine.fitting.tuning.continuum import Continuum, share_of_continuum
from detwine.fitting.tuning.tuning import Tuning
from detwine.model.prior import WEAKENING
from detwine.model.problem import flatten
from detwine.optimisers.interface import Evaluation
from detwine.solvers.base import SolverPlan
from detwine.solvers.projection import epoch_terms, motion_basis, reduced_equations


@dataclass(frozen=True)
class _Task:
    task: Task
    absent: tuple[int, ...]
    continuum: Continuum | None
    variance: float
    orbit_size: int


@dataclass(frozen=True)
class MotionObjective:
    """It has a pull and a curvature, but no value of its own."""

    marginal: Objective
    tuning: Tuning
    absent: tuple[int, ...]

    @property
    def parameters(self) -> Parameters:
        return self.marginal.parameters

    def unit(self, value: float) -> float:
        return float(np.mean(self.tuning.noise_scales))

    def allowed_fraction(self, vector: Array, step: Array) -> float:
        return self.marginal.allowed_fraction(vector, step)

    def evaluate(self, vectors: Sequence[Array], derivatives: bool, smooth: bool = False) -> Iterator[Evaluation]:
        for vector in vectors:
            tasks = [
                _Task(task, self.absent, part.continuum, part.noise_scale, self.parameters.orbit_size)
                for task, part in zip(self.marginal.tasks(vector, True), self.tuning.ranges, strict=True)
            ]
            pulls, curvatures = zip(*self.marginal.machine.map(_equations, tasks, len(tasks)), strict=True)
            yield Evaluation(np.nan, np.sum(pulls, axis=0), np.sum(curvatures, axis=0))


def _equations(work: _Task, plan: SolverPlan) -> tuple[Array, Array]:
    problem, stars, mixing = work.task.problem, work.task.stars, work.task.mixing
    assert mixing is not None
    smoothed = solvers.solve(problem, plan.direct()).x
    weakening = np.where(np.isin(np.arange(len(smoothed)), work.absent), 1.0, WEAKENING)
    free = replace(problem, prior=problem.prior.scaled(weakening))
    factor = plan.factor(free.damped())
    x = smoothed + problem.unflatten(factor.solve(flatten(problem.prior.gradient(smoothed))))
    basis = motion_basis(problem, smoothed, stars, mixing.shape[1] - stars)
    pull, curvature = reduced_equations(free, factor, basis, epoch_terms(free, x, basis), mixing)
    del factor
    if work.continuum:
        own = slice(work.orbit_size)
        lost = share_of_continuum(free, x, stars, work.continuum, work.variance, basis, mixing[..., own])
        pull[own] -= lost[0]
        curvature[own, own] -= lost[1]
    return pull, curvature
