"""What every solver takes and returns."""

from dataclasses import dataclass, field, replace
from typing import Any

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.settings import SolverSettings
from detwine.model.normal_band import NormalBand
from detwine.model.problem import Problem
from detwine.solvers.band_factor import BandFactor, Stretches


@dataclass(frozen=True)
class SolverPlan:
    """The settings, and the share of the machine that one solve may use."""

    settings: SolverSettings = field(default_factory=SolverSettings)
    threads: int = 1
    # Bytes for the factor and whatever else outgrows the data; None for no limit.
    room: int | None = None

    @property
    def method(self) -> str:
        return "cholesky" if self.settings.method == "auto" else self.settings.method

    def direct(self) -> "SolverPlan":
        return replace(self, settings=replace(self.settings, method="cholesky"))

    def factor(self, problem: Problem, inflation: float = 1.0) -> BandFactor:
        """The factor of a damped problem, with as much of it stored as there is room for."""
        normal = NormalBand(problem, inflation)
        stretches = Stretches(problem.unknowns, normal.width)
        if self.room is None or stretches.bytes_needed(stretches.count, self.threads) <= self.room:
            return BandFactor(normal, None, self.threads)
        threads = self.threads
        while threads > 1 and stretches.bytes_needed(1, threads) > self.room:
            threads -= 1
        if (least := stretches.bytes_needed(1, threads)) > self.room:
            raise InputError(
                "With the stars as far apart as they are now, and any other light that was found, "
                f"the solve needs {(least - self.room) / 1e6 + 1:.0f} MB more "
                "than [solver] memory allows. Raise it, or use a larger [data] step, or forbid that light in [terms]."
            )
        return BandFactor(normal, (self.room - stretches.bytes_needed(0, threads)) // stretches.bytes_each, threads)


@dataclass(frozen=True)
class Solution:
    x: Array
    # False if an iterative solver stopped short of its tolerance.
    converged: bool = True
    # Plain data for the result: iterations, what was dropped, and the like.
    details: dict[str, Any] = field(default_factory=dict)
    # The factor of problem.damped(), if the solver made it.
    factor: BandFactor | None = None
