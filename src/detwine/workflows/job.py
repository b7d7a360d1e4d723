"""A run with its spectra surveyed and its share of the machine worked out."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

from detwine.core.errors import InputError
from detwine.io.run_file import RunSource, as_run
from detwine.prepare.observations import Observations, observe
from detwine.prepare.series import open_series
from detwine.prepare.survey import survey
from detwine.prepare.timetable import build_timetable
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine, single_threaded_blas
from detwine.workflows import system
from detwine.workflows.memory import MB, MemoryModel, rounded_up

_MOST_THREADS = 4  # the factorisation is a chain, so more would only cost memory
_WORTH_A_THREAD = 2e8  # multiplications in one factorisation


class Job:
    def __init__(self, source: RunSource, fitting: bool) -> None:
        self.run = run = as_run(source)
        self.series = open_series(run)
        self.timetable = build_timetable(self.series.epochs, run.model)
        self.survey = survey(self.series, run.data)
        self.memory = MemoryModel.of(run, self.timetable, self.survey, system.resident_bytes(), fitting)
        self.budget = run.solver.memory or system.default_budget()
        self.plan = SolverPlan(run.solver, run.solver.threads or min(system.usable_cores(), _MOST_THREADS))

    def check_budget(self) -> None:
        method, least = self.plan.method, self.memory.least(self.plan.method)
        if least <= self.budget:
            return
        limit = "[solver] memory allows" if self.run.solver.memory else "this machine has free"
        leanest = self.memory.least("cholesky")
        other = f' With [solver] method = "auto" {rounded_up(leanest)} MB would do.' if leanest < least else ""
        raise InputError(
            f"The {method} solver needs at least {rounded_up(least)} MB for this run, and {limit} "
            f"{self.budget / MB:.0f} MB. Raise [solver] memory, or use shorter ranges or a larger step.{other}"
        )

    @contextmanager
    def prepared(self, executor: Executor | None) -> Iterator[tuple[Observations, Machine]]:
        self.check_budget()
        with single_threaded_blas():
            data = observe(self.run, self.series, self.timetable, self.survey)
            system.release_freed_memory()
            memory, plan = self.memory, self.plan
            beside = memory.beside_factor(plan.method, plan.threads)
            # What is resident now is known, so the factor's room need not rest on a prediction of it.
            room = max(self.budget - system.resident_bytes() - beside, memory.factor(False, 1))
            plan = replace(plan, room=room)
            if executor is not None:
                # Each worker has the whole budget; threads of this process are the caller's to count.
                yield data, Machine(plan, executor, replace(plan, threads=1))
                return
            each = (room - (plan.threads - 1) * beside) // plan.threads
            work = max(size.stretches.unknowns * size.stretches.width**2 for size in memory.ranges)
            if plan.threads > 1 and each >= 1.5 * memory.factor(True, 1) and work > _WORTH_A_THREAD:
                with ThreadPoolExecutor(plan.threads) as pool:
                    yield data, Machine(plan, pool, replace(plan, threads=1, room=each))
            else:
                yield data, Machine(plan)
