"""Looking beyond a minimum that fits badly, or that lacks a star."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import ndimage

from detwine import solvers
from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting.gauss_newton import quick_minimum
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.start import on_orbit, searched_start
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.prepare.noise import MAD_TO_SIGMA
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

_HIGHEST_AMPLITUDE = 500.0  # km/s, where the run gives no range
_PIXELS = 30_000  # of the longest range, for the scan
_LINE_SIGMAS = (1.5, 5.0, 15.0)  # pixels
_SIGNIFICANCE = 6.0
_STEPS = 6
_BETTER = 25.0  # in chi-square


def better_minimum(
    run: Run, data: Observations, priors: Sequence[Prior], machine: Machine, best: Point, weakest: int, search: bool
) -> Point | None:
    """A clearly better orbit than `best`, from a search around the run's start or a scan of the weakest star's K."""
    run = run.replace(fit={"criterion": None, "window": None})
    machine = replace(machine, plan=machine.plan.direct(), executor=None)
    step = min(segment.step_kms for segment in data.segments)
    noise = np.median(data.expected_variance, axis=1)

    def descended(point: Point, iterations: int) -> tuple[float, Point, float]:
        parameters = Parameters(run, ("orbit",), data.timetable, point, step)
        objective = Objective(run, data, parameters, priors, machine, noise)
        state = quick_minimum(objective, iterations, 1.0)
        return state.best_value, state.best or point, state.best_value / objective.samples

    def try_out(points: list[Point], leader: Point) -> Point:
        apart = [p for p in points if (p.velocities - leader.velocities).std(axis=0).max() > step]
        if not apart:
            return leader
        # A descent that runs off has found no minimum, only more freedom to soak up whatever fits badly.
        outcomes = [(descended(point, _STEPS), point) for point in apart]
        settled = [outcome for outcome, start in outcomes if _stays_near(outcome[1], start, step)]
        if not settled:
            return leader
        value, point, unit = min(settled, key=lambda outcome: outcome[0])
        return point if value < descended(leader, 0)[0] - _BETTER * unit else leader

    leader = best
    if search:
        with suppress(InputError):  # not every run that can be fitted can be searched
            found = searched_start(run, data, {}, lambda: None).point
            leader = try_out([replace(found, light=best.light)], leader)
    leader = try_out(list(_amplitude_peaks(run, data, priors, machine, leader, weakest)), leader)
    return None if leader is best else leader


def _stays_near(end: Point, start: Point, step_kms: float) -> bool:
    moved = (end.velocities - start.velocities).std(axis=0)
    return bool((moved < 0.15 * start.velocities.std(axis=0) + 2 * step_kms).all())


def _amplitude_peaks(
    run: Run, data: Observations, priors: Sequence[Prior], machine: Machine, point: Point, star: int
) -> Iterator[Point]:
    """Where the residuals of a model without the star add up best when shifted by its trial velocities."""
    name, timetable = f"k_{STAR_NAMES[star]}", data.timetable
    if timetable.stars == 1 or name in run.orbit.fixed:
        return
    index = int(np.argmax([segment.pixels for segment in data.segments]))
    segment, dark = data.segments[index].middle(_PIXELS), point.light.copy()
    dark[:, star] = 0
    problem = Problem.at(segment, timetable.log_shifts(point.velocities), dark, priors[index], run.model.interpolation)
    x = solvers.solve(problem, machine.plan).x
    weights = segment.weight * point.light[:, [star]]
    pulls = weights * [problem.residual(x, epoch) for epoch in segment.epochs]
    weights *= point.light[:, [star]]

    low, high = run.orbit.ranges.get(name, (0.0, _HIGHEST_AMPLITUDE))
    amplitudes = np.linspace(low, high, int(np.clip((high - low) / segment.step_kms, 20, 400)))
    trials = [replace(on_orbit(point.elements | {name: float(k)}, timetable), light=point.light) for k in amplitudes]
    power = np.array(
        [_stacked(pulls, weights, timetable.log_shifts(t.velocities)[:, star] / segment.step) for t in trials]
    )
    excess = power - ndimage.median_filter(power, (len(power) // 3 | 1, 1), mode="nearest")
    significance = excess / (MAD_TO_SIGMA * np.median(np.abs(excess), axis=0) + 1e-3 * power.mean(axis=0) + 1e-300)
    significance[:2] = significance[-2:] = 0  # a slope, or lines at rest
    for peak in {int(column.argmax()) for column in significance.T if column.max() > _SIGNIFICANCE}:
        yield trials[peak]


def _stacked(pulls: Array, weights: Array, shifts: Array) -> list[float]:
    """What a spectrum with lines of each width would gain in chi-square, at whole-pixel shifts."""
    starts = np.rint(shifts.max() - shifts).astype(int)
    sums = np.zeros((2, pulls.shape[1] + starts.max()))
    for pull, weight, start in zip(pulls, weights, starts, strict=True):
        sums[0, start : start + pull.size] += pull
        sums[1, start : start + pull.size] += weight
    smoothed = (ndimage.uniform_filter1d(sums, round(3 * sigma), axis=1, mode="constant") for sigma in _LINE_SIGMAS)
    return [float((pull**2 / (weight + 0.1 * weight.max())).sum()) for pull, weight in smoothed]
