"""Searching a single-lined fit for a companion, and finding how bright an injected one must be to show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.errors.companion_search import RangeSearch
from detwine.errors.finished_objective import HeldFit
from detwine.fitting.driver import Fit
from detwine.fitting.objective import Objective
from detwine.fitting.terms.continuum import Continuum, continuum_of
from detwine.model.shifts import ShiftOperator
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine

_LIGHTS = np.geomspace(1e-4, 1, 49)


@dataclass(frozen=True)
class SingleLined:
    """A fit in which star B, if it has one, gives no light."""

    held: HeldFit
    continua: list[Continuum | None]
    fastest: float  # the largest semi-amplitude that is tried
    turns: Array  # [trial, epoch]

    @classmethod
    def of(cls, fit: Fit, fastest: float, trials: int, seed: int) -> "SingleLined":
        held = HeldFit.of(fit)
        best = held.best
        if held.data.timetable.stars > 1:
            dark = replace(best, light=best.light * (np.arange(best.light.shape[1]) != 1))
            held = replace(held, best=dark, absent=tuple({*held.absent, 1}))
        mixtures = [mixture.with_prior(mixture.generic_prior) for mixture in held.mixtures]
        turns = np.exp(2j * np.pi * np.random.default_rng(seed).random((trials, len(best.light))))
        return cls(replace(held, mixtures=mixtures), [*map(continuum_of, mixtures)], fastest, turns)

    def motion(self, amplitude: float) -> tuple[Array, Array]:
        """The companion's shifts in ln(wavelength) by epoch, and from those through each exposure."""
        best, timetable = self.held.best, self.held.data.timetable
        # Star A itself, on an orbit of negative size, has any outer orbit and zero points too.
        mirrored = best.on_orbit(best.elements | {"k_a": -amplitude}, timetable)
        smear = mirrored.smear(timetable)
        smear = np.zeros((len(best.light), 1)) if smear is None else smear[:, 0] / SPEED_OF_LIGHT
        return timetable.log_shifts(mirrored.velocities)[:, 0], smear

    def searches(self, plan: SolverPlan) -> Iterator[tuple[float, RangeSearch]]:
        """Each range's step in ln(wavelength), and its search."""
        held, swing = self.held, np.ptp(self.motion(self.fastest)[0])
        parameters = held.parameters(vary=("orbit",))
        objective = Objective(held.run, held.data, parameters, held.mixtures, Machine(plan))
        for task, continuum in zip(objective.tasks(parameters.start, True), self.continua, strict=True):
            step = task.problem.segment.step
            yield step, RangeSearch(task, continuum, swing / step, self.turns, plan)


@dataclass(frozen=True)
class Search:
    system: SingleLined
    amplitudes: Array


def searched(search: Search, plan: SolverPlan) -> Array:
    """The detection statistic, [amplitude, data and then trials]."""
    shifts = [search.system.motion(amplitude)[0] for amplitude in search.amplitudes.tolist()]
    total = np.zeros(())
    for step, part in search.system.searches(plan):
        total = total + [part.supports(own / step) for own in shifts]
        del part  # there may be room for one factor only
    return total


@dataclass(frozen=True)
class Lines:
    """The companion's depths in one range, a row for each v sin i."""

    pixels: Array  # in its rest frame, counted from the range's first
    depths: Array


@dataclass(frozen=True)
class Injection:
    system: SingleLined
    lines: list[Lines]
    amplitude: float
    # The nearest semi-amplitude that the search tried, and the detection statistic to exceed there.
    searched_at: float
    threshold: float


def needed_light(injection: Injection, plan: SolverPlan) -> Array:
    """[v sin i, trial]: from what light fraction on the companion is detected; inf if it never is."""
    system, total = injection.system, np.zeros(())
    (shifts, smear), tried = system.motion(injection.amplitude), system.motion(injection.searched_at)[0]
    ranges = system.searches(plan)
    for segment, lines in zip(system.held.data.segments, injection.lines, strict=True):
        step, part = next(ranges)
        ones = np.ones((shifts.size, 1))
        operator = ShiftOperator(shifts[:, None] / step, ones, segment.pixels, "cubic", smear=smear[:, None] / step)
        places = operator.origin[0] + np.arange(operator.length)
        spectra = [ndimage.spline_filter1d(np.interp(places, lines.pixels, row))[None] for row in lines.depths]
        companions = ([segment.to_samples(e, operator.forward(x, e)) for e in segment.epochs] for x in spectra)
        total = total + part.supports_with(tried / step, companions, _LIGHTS)
        del part
    return np.array([[_crossing(trial, injection.threshold) for trial in own.T] for own in total])


def _crossing(support: Array, threshold: float) -> float:
    last = np.flatnonzero(support <= threshold).max(initial=-1)
    if last == _LIGHTS.size - 1:
        return np.inf
    pair = slice(max(last, 0), last + 2)
    return float(np.exp(np.interp(np.sqrt(threshold), np.sqrt(support[pair]), np.log(_LIGHTS[pair]))))
