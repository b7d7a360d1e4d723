"""How much memory a run will take, worked out before any of it is allocated.

The sizes of the large arrays are exact. The factors for temporaries and libraries are measured;
bench/scaling.py sets the prediction beside the real peak.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT
from detwine.core.run import Run
from detwine.fitting.evaluator import IN_MEMORY, recent_bytes
from detwine.fitting.kinds.choices import Choices
from detwine.fitting.start import given_start
from detwine.model.normal_band import TILE, bandwidth
from detwine.model.shifts import ShiftOperator
from detwine.prepare.binning import binned_survey
from detwine.prepare.survey import Grid, Survey
from detwine.prepare.timetable import Timetable
from detwine.solvers.band_factor import Stretches
from detwine.solvers.base import WIDEST_FOR_ERRORS, bytes_for_knots, bytes_to_iterate, is_too_wide

MB = 1_000_000
METHODS = ("cholesky", "lsqr", "svds", "amg", "dense")

_LIBRARIES = 20 * MB  # parts of numpy, scipy and LAPACK that are loaded or paged in on first use
_REPORT = 75 * MB
_SEARCH = 80 * MB
_LEAST_VECTOR = 2 * MB  # smaller blocks are so many that the heap must serve them
_TERMS = 240  # bytes per pixel
_REFIT = 32  # bytes per pixel and epoch: the residuals and their weights, and copies of them in other frames
_GROWTH = 1.15  # of the shifts during a fit
_UNKNOWN_AMPLITUDE = 100.0  # km/s, for each star of an orbit that is still to be searched


@dataclass(frozen=True)
class RangeSize:
    epochs: int
    components: int
    pixels: int
    samples: int
    reach: int  # grid pixels per sample
    taps: int
    stretches: Stretches

    @property
    def data(self) -> int:
        own = 0 if self.reach == 1 else self.samples * (24 + 12 * self.reach) + 8 * self.reach * self.cells
        return 12 * self.cells + own

    @property
    def cells(self) -> int:
        return self.epochs * self.pixels

    @property
    def result(self) -> int:
        return 4 * self.cells + 24 * self.stretches.unknowns + 8 * self.pixels

    def scratch(self, columns: int, threads: int) -> int:
        """Beside the factor: vectors, the band's assembly, and `columns` derivatives per epoch."""
        stretch = min(self.stretches.columns, self.stretches.unknowns)
        lags = self.epochs * self.reach * (self.taps + self.reach)
        assembly = 8 * TILE * (lags + self.stretches.width) + 8 * self.epochs * self.reach * stretch // self.components
        projection = 16 * self.epochs * columns * (stretch + 3 * self.epochs * columns)
        return 64 * self.stretches.unknowns + 32 * self.samples // self.epochs + threads * assembly + projection

    def iterates(self, run: Run) -> bool:
        """Whether solves do without the band factor. The spectra's errors may still need it."""
        is_held = run.model.smoothing == run.model.damping == "auto" or (
            not run.model.is_plain and self.stretches.width > WIDEST_FOR_ERRORS
        )
        return run.solver.method != "cholesky" and is_held and is_too_wide(self.stretches, self.epochs)

    def inverse(self, run: Run, keep_all: bool, threads: int, fitting: bool) -> int:
        """The band factor, or what stands in for it."""
        factor = self.stretches.bytes_needed(self.stretches.count if keep_all else 1, threads)
        if not self.iterates(run):
            return factor
        iterated = bytes_to_iterate(self.stretches.unknowns, fitting)
        return max(
            iterated,
            bytes_for_knots(self.stretches) * run.model.is_automatic,
            factor * (run.output.errors and self.stretches.width <= WIDEST_FOR_ERRORS),
        )

    def solver(self, method: str, run: Run) -> int:
        """What a solver holds, apart from any band factor."""
        unknowns = self.stretches.unknowns
        penalty_rows = 0 if run.model.is_plain else 2 * unknowns
        rows = self.samples + penalty_rows
        entries = self.samples * self.components * (self.taps + self.reach - 1) + 2 * penalty_rows
        if method in ("lsqr", "svds"):
            seeks_vectors = method == "svds" and run.model.smoothing != "auto"
            return 0 if self.iterates(run) else 8 * unknowns * (8 + 40 * seeks_vectors)
        if method == "amg":
            # Each epoch adds its own diagonals to A'A, and they overlap more as the band fills.
            own, width = 2 * (self.taps + self.reach) - 3, self.stretches.width
            diagonals = own - width * np.expm1(-self.epochs * own * (self.components - 1) / width)
            normal = 12 * unknowns * diagonals
            return _LIBRARIES + int(max(24 * entries + 2.6 * normal, 4.4 * normal))
        if method == "dense":
            left = rows * (rows if run.solver.driver == "full" else unknowns)
            work = (4 if run.solver.driver == "divide-and-conquer" else 1) * unknowns**2
            return 8 * (rows * unknowns + left + work) + 24 * entries
        return 0


@dataclass(frozen=True)
class MemoryModel:
    run: Run
    ranges: list[RangeSize]
    resident: int  # now, before the data are prepared
    preparing: int
    fitting: bool
    searching: bool

    @classmethod
    def of(
        cls, run: Run, timetable: Timetable, survey: Survey, resident: int, fitting: bool, binning: int = 1
    ) -> "MemoryModel":
        start = given_start(run, timetable, prefer_orbit=fitting and "orbit" in run.fit.vary)
        if start:
            static = [] if timetable.static_velocity is None else [timetable.static_velocity]
            shifts = timetable.log_shifts(np.column_stack([start.point.velocities, *static])) * (
                _GROWTH if fitting else 1
            )
        else:
            highest = [np.max(getattr(run.orbit, name) or _UNKNOWN_AMPLITUDE) for name in ("k_a", "k_b", "k_c")]
            curve = np.resize([1.0, -1.0], len(timetable.files))
            shifts = np.outer(curve, [highest[0], -highest[1], 0, 0, 0][: len(timetable.components)]) / SPEED_OF_LIGHT
        sizes = [_size(grid, shifts, timetable, run) for grid in binned_survey(survey, binning).grids]
        preparing = 60 * survey.longest + 150 * int(max(max(g.pixels, g.counts.max()) for g in survey.grids))
        if binning > 1:
            preparing += sum(_size(grid, shifts, timetable, run).data for grid in survey.grids)
        return cls(run, sizes, resident, preparing, fitting, fitting and (start is None or not run.model.is_plain))

    def within(self, budget: int) -> "MemoryModel":
        """Where `auto` has no room to iterate, a factor that is recomputed may need less."""
        if self.run.solver.method != "auto" or self.least("cholesky") <= budget:
            return self
        direct = replace(self, run=self.run.replace(solver={"method": "cholesky"}))
        return direct if direct.least("cholesky") < self.least("cholesky") else self

    @property
    def data(self) -> int:
        return sum(size.data for size in self.ranges)

    @property
    def loading(self) -> int:
        return self.resident + self.data + self.preparing

    def beside_factor(self, method: str, threads: int) -> int:
        """What the solves and the result add to the prepared data, apart from the band factor."""
        model = self.run.model
        degree = -1 if model.continuum_degree is None else model.continuum_degree
        varies_light = bool({"light", "static"} & set(self.run.fit.vary))
        columns = max(degree + 1, self.fitting * (model.stars + varies_light * self.ranges[0].components))
        # amg and dense have no factor of their own; one is made before or after them, for hyperparameters and errors.
        shares_time = method not in ("amg", "dense")
        largest = max(s.scratch(columns, threads) + shares_time * s.solver(method, self.run) for s in self.ranges)
        # The data before any term was taken out and in recent states, and the terms of the best hypothesis and a trial.
        terms = min(self.data, IN_MEMORY) + recent_bytes([size.data for size in self.ranges])
        terms += _TERMS * sum(size.pixels for size in self.ranges)
        return _LIBRARIES + sum(size.result for size in self.ranges) + largest + terms * (not model.is_plain)

    @property
    def refitting(self) -> int:
        """What the refit of one range's terms needs. No factor is held meanwhile."""
        return max(_REFIT * size.cells for size in self.ranges) * (not self.run.model.is_plain)

    @property
    def largest_vector(self) -> int:
        """A little more than the spectra of one range take, with two further ones at rest."""
        return max(_LEAST_VECTOR, *(10 * (size.components + 2) * size.pixels for size in self.ranges))

    def factor(self, keep_all: bool, threads: int) -> int:
        return max(size.inverse(self.run, keep_all, threads, self.fitting) for size in self.ranges)

    def peak(self, method: str, threads: int, factor: int) -> int:
        results = sum(size.result for size in self.ranges)
        alone = _LIBRARIES + results + max(size.solver(method, self.run) for size in self.ranges)
        bare = self.run.model.is_plain and not (self.fitting or self.run.output.errors) and method in ("amg", "dense")
        banded = self.beside_factor(method, threads) + factor * (not bare)
        solving = max(banded, alone, 2 * _LIBRARIES + self.refitting, self.preparing, _SEARCH * self.searching)
        return self.resident + max(self.data + solving, _LIBRARIES + results + _REPORT * self.run.output.report)

    def least(self, method: str) -> int:
        return self.peak(method, 1, self.factor(False, 1))

    def predicted(self, method: str, threads: int, budget: int) -> int:
        """The peak under a budget; above the budget if that cannot be kept."""
        return max(self.least(method), min(budget, self.peak(method, threads, self.factor(True, threads))))


def _size(grid: Grid, log_shifts: np.ndarray, timetable: Timetable, run: Run) -> RangeSize:
    choices = Choices.of(run, timetable)
    named = len(choices.declared) - choices.static_is_given
    shifts, light = (np.pad(values, ((0, 0), (0, named))) for values in (log_shifts / grid.step, timetable.light))
    operator = ShiftOperator(shifts, light, grid.pixels, run.model.interpolation, 64)
    epochs, components = light.shape
    samples = epochs * grid.pixels if grid.reach == 1 else int(grid.counts.sum())
    stretches = Stretches(components * operator.length, bandwidth(operator, grid.reach))
    return RangeSize(epochs, components, grid.pixels, samples, grid.reach, operator.tap_count, stretches)


def rounded_up(size: int) -> int:
    """In MB, with a little to spare: the process is never quite the same size twice."""
    return 5 * math.ceil(1.02 * size / MB / 5) + 5
