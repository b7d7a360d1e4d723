"""One range while it is being tuned: the choices so far, the data as they leave them, and a solution."""

from dataclasses import replace
from typing import Any

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.core.run import Run
from detwine.fitting.light.residuals import Trail
from detwine.fitting.parameters import Point
from detwine.fitting.tuning.corrections import Corrections
from detwine.fitting.tuning.evidence import Modes
from detwine.fitting.tuning.tuning import RangeTuning
from detwine.model.mixture import Mixture
from detwine.model.problem import Problem
from detwine.model.term import Term
from detwine.solvers.base import SolverPlan


class Workbench:
    def __init__(
        self, run: Run, corrections: Corrections, index: int, point: Point, tuning: RangeTuning, plan: SolverPlan
    ) -> None:
        self.run, self.data, self.index, self.point, self.tuning = run, corrections.data, index, point, tuning
        # These solves only feed statistics, so the quickest solver serves whichever one the run names.
        self.plan, self._corrections = plan.direct(), corrections
        self.segment = self.data.segments[index]
        self.change()

    @property
    def terms(self) -> list[Term]:
        return list(self.tuning.mixture.terms)

    @property
    def judges_epochs(self) -> bool:
        return self.run.model.rejection_sigmas is not None and self.run.data.weights != "equal"

    def change(self, solve: bool = True, **choices: Any) -> None:
        """Without `solve` the change is too small to matter, or is only looked at: the solution stays."""
        self.tuning = replace(self.tuning, **choices)
        self._corrections.apply_range(self.index, self.tuning)
        if solve:
            self.problem = self._problem(self.tuning.mixture)
            self.x = solvers.solve(self.problem, self.plan).x

    def _problem(self, mixture: Mixture) -> Problem:
        timetable, point, interpolation = self.data.timetable, self.point, self.run.model.interpolation
        return mixture.problem(
            self.segment, timetable, point.velocities, point.light, interpolation, point.smear(timetable)
        )

    def support_for(self, trial: Term) -> float:
        """That which a further term would have, without the cost of solving with it."""
        problem = self._problem(self.tuning.with_terms([*self.terms, trial]).mixture)
        x = np.zeros(problem.shape)
        for component, values in enumerate(self.x):
            x[component] = np.interp(problem.rest_pixels(component), self.problem.rest_pixels(component), values)
        return Modes(problem, x, self.tuning.generic_for(len(x))).support(len(x) - 1)

    def change_terms(self, terms: list[Term], trust: Array | None = None, solve: bool = True) -> None:
        trust = self.tuning.trust if trust is None else trust
        if solve or terms or self.terms or (trust != self.tuning.trust).any():
            self.change(solve, mixture=self.tuning.with_terms(terms).mixture, trust=trust)

    def trail(self) -> Trail:
        variance = self.data.expected_variance[self.index] / self.tuning.trust
        return Trail.of(self.problem, self.x, self.data.timetable, variance)

    def modes(self) -> Modes:
        return Modes(self.problem, self.x, self.tuning.generic_for(self.problem.operator.components))
