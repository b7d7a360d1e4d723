"""A run with its spectra surveyed and its share of the machine worked out."""

from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.heap import release_freed_memory
from detwine.core.result import Result
from detwine.core.settings import ECLIPSE_NAMES
from detwine.fitting.start import given_start
from detwine.io.checkpoint import stored_binning
from detwine.io.run_file import RunSource, as_run
from detwine.prepare.binning import binned, possible_factors, widest_factor
from detwine.prepare.observations import Observations, observe
from detwine.prepare.screening import Screening, screen
from detwine.prepare.series import open_series
from detwine.prepare.survey import survey
from detwine.prepare.timetable import build_timetable
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine, single_threaded_blas
from detwine.workflows import system
from detwine.workflows.activity import announce
from detwine.workflows.memory import MB, MemoryModel, rounded_up
from detwine.workflows.second_core import read_in_turns

_MOST_THREADS = 4  # the factorisation is a chain, so more would only cost memory
_WORTH_A_THREAD = 2e8  # multiplications in one factorisation
_AMPLE = 8  # the room, in Cholesky factors, from which on freed memory is kept for reuse
_WORTH_KEEPING = _AMPLE * 20 * MB
# Detection statistic per epoch. A weaker star may be only the low Fourier modes of sharp lines, or be lost with them.
_DETECTION_FOR_BINNING = 50.0


class Job:
    def __init__(self, source: RunSource, fitting: bool) -> None:
        self.run = run = as_run(source)
        self.budget = run.solver.memory or system.default_budget()
        announce("reading")
        self._opened = open_series(run, partial(read_in_turns, self.budget))
        self.is_screened = True
        self._use(screen(self._opened, run.data))
        release_freed_memory()
        self._fitting, self._resident = fitting, system.resident_bytes()
        self._observed: Observations | None = None
        self._binning: int | None = None
        self.plan = SolverPlan(run.solver, run.solver.threads or min(system.usable_cores(), _MOST_THREADS))

    def _use(self, screening: Screening) -> None:
        self.files, self.series = screening.files, screening.applied(self._opened)
        self._screening = screening
        try:
            self.timetable = build_timetable(self.series.epochs, self.run.model, self.series.published)
        except InputError as error:
            if len(screening.kept) == len(self.files):
                raise
            raise InputError(" ".join([str(error), *(notice.message for notice in screening.warnings)])) from error
        self.survey = survey(self.series, self.run.data)

    def take_up(self, checkpoint: dict[str, Any]) -> None:
        """Use the grid and the files that a checkpoint was made with. Earlier releases took every file as it was."""
        self.binning, self.is_screened = stored_binning(checkpoint), "screened" in checkpoint["fingerprint"]
        if not self.is_screened and self.run.data.screen and self._screening.warnings:
            self._use(self._screening.waived("An earlier release began this fit; `--fresh` fits without the fault."))
            self._observed = None

    @property
    def binning(self) -> int:
        """How many of the survey's pixels make one of the model. Unless it was set, the lines decide."""
        if self._binning is None:
            factors = possible_factors(self.run, self.survey)
            # Data that cannot even be loaded are refused on any grid.
            if not factors or self._memory_at(1).loading > self.budget:
                return 1
            start = given_start(self.run, self.timetable, prefer_orbit=self._fitting and "orbit" in self.run.fit.vary)
            self._observed = self._observe()
            self._binning = widest_factor(self._observed, factors, start.point.velocities if start else None)
        return self._binning

    @binning.setter
    def binning(self, factor: int) -> None:
        self._binning = factor

    def refine_grid(self, result: Result, velocities: Array) -> bool:
        """Take smaller pixels if a result shows that they are needed. Only now can the stars' frames be searched
        for lines too weak for single spectra. Other light is confined pixel by pixel, so it moves with the grid."""
        before = self.binning
        if result.terms.keys() - ECLIPSE_NAMES.values() or min(
            result.diagnostics["support"].values()
        ) < _DETECTION_FOR_BINNING * len(velocities):
            self.binning = 1
        elif before > 1:
            factors = [factor for factor in possible_factors(self.run, self.survey) if factor <= before]
            self.binning = widest_factor(self._observe(), factors, velocities)
        return self.binning < before

    @property
    def memory(self) -> MemoryModel:
        return self._memory_at(self.binning).within(self.budget)

    def _memory_at(self, binning: int) -> MemoryModel:
        return MemoryModel.of(self.run, self.timetable, self.survey, self._resident, self._fitting, binning)

    def _observe(self) -> Observations:
        announce("preparing")
        with single_threaded_blas():
            return observe(self.run, self.series, self.timetable, self.survey)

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
            data, self._observed = self._observed or self._observe(), None
            if self.binning > 1:
                data = binned(data, self.survey, self.binning)
            release_freed_memory()
            memory = self.memory
            plan = replace(self.plan, settings=memory.run.solver)
            beside = memory.beside_factor(plan.method, plan.threads)
            # What is resident now is known, so the factor's room need not rest on a prediction of it.
            room = max(self.budget - system.resident_bytes() - beside, memory.factor(False, 1))
            plan = replace(plan, room=room, unknowns=max(size.stretches.unknowns for size in memory.ranges))
            # Memory that is kept may lie idle beside other threads' work, so it is a small part of an ample room.
            kept = room // _AMPLE if room > _AMPLE * memory.factor(True, plan.threads) > _WORTH_KEEPING else 0
            largest = memory.largest_vector if 4 * memory.refitting > room and not kept else self.budget
            with system.reusing_freed_memory(kept, largest), _machine(plan, room, beside, memory, executor) as machine:
                yield data, machine


@contextmanager
def _machine(
    plan: SolverPlan, room: int, beside: int, memory: MemoryModel, executor: Executor | None
) -> Iterator[Machine]:
    if executor is not None:
        # Each worker has the whole budget; threads of this process are the caller's to count.
        yield Machine(plan, executor, replace(plan, threads=1))
        return
    each = (room - (plan.threads - 1) * beside) // plan.threads
    work = max(size.stretches.work for size in memory.ranges)
    if plan.threads > 1 and each >= 1.5 * memory.factor(True, 1) and work > _WORTH_A_THREAD:
        with ThreadPoolExecutor(plan.threads) as pool:
            yield Machine(plan, pool, replace(plan, threads=1, room=each))
    else:
        yield Machine(plan)
