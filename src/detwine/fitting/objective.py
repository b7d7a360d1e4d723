"""The number that a fit minimises: chi-square plus penalty of the best spectra, summed over the ranges."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from detwine import solvers
from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError
from detwine.core.result import Preview, Residuals
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.core.spectrum import Spectrum
from detwine.fitting.parameters import Parameters, Point
from detwine.model.mixture import Mixture
from detwine.model.occam import OccamTerm
from detwine.model.problem import Problem
from detwine.optimisers.interface import Evaluation
from detwine.prepare.observations import Observations
from detwine.solvers.base import Solution, SolverPlan
from detwine.solvers.machine import Machine
from detwine.solvers.projection import epoch_terms, motion_basis, reduced_equations

PREVIEW_PIXELS = 1000
_STRAIGHT = 0.02  # the relative deviation from linear, at which a step of 5 sigma ends 0.1 sigma off
_LONGEST_STEP = 0.25  # of the velocities' range: lines that move further no longer overlap their old selves


@dataclass(frozen=True)
class Task:
    """One range at one point."""

    problem: Problem
    stars: int
    # [epoch, shifts and perhaps light, parameter], if derivatives are wanted.
    mixing: Array | None = None
    occam: OccamTerm | None = None
    peak: bool = False
    window: tuple[float, float] | None = None
    preview_names: tuple[str, ...] = ()


class Objective:
    """With `noise_scales`, one per range, the priors are taken to describe the spectra, and the objective is
    their marginal likelihood."""

    def __init__(
        self,
        run: Run,
        data: Observations,
        parameters: Parameters,
        mixtures: Sequence[Mixture],
        machine: Machine,
        noise_scales: Array | None = None,
    ) -> None:
        self.run, self.data, self.parameters, self.mixtures, self.machine = run, data, parameters, mixtures, machine
        self.samples = sum(_samples_within(segment, run.fit.window) for segment in data.segments)
        if not self.samples:
            raise InputError("[fit] window holds no data. Put it inside [data] ranges, clear of the mask.")
        self._smear = parameters.base.smear(data.timetable)  # held: it hardly changes within a round
        self.noise = float(np.median(data.expected_variance) if noise_scales is None else np.mean(noise_scales))
        self._spacings: list[Array | None] = [None] * len(mixtures)
        self._tilt: tuple[Array, Array] | None = None
        self._occam = [
            None if noise_scales is None else OccamTerm.around(problem, noise_scales[index])
            for index, problem in enumerate(self.problems(parameters.base))
        ]

    def problems(self, point: Point) -> list[Problem]:
        context = (self.data.timetable, point.velocities, point.light, self.run.model.interpolation, self._smear)
        ranges = zip(self.data.segments, self.mixtures, self._spacings, strict=True)
        return [replace(mixture.problem(segment, *context), spacings=own) for segment, mixture, own in ranges]

    def on_fewer_knots(self, plan: SolverPlan) -> "Objective":
        """The quicker objective of smooth spectra. Its values cannot be compared with those of any other."""
        other = copy.copy(self)
        if self.run.model.is_automatic:
            other._spacings = [plan.spacings(problem) for problem in self.problems(self.parameters.base)]
        return other

    def tilt_at(self, point: Point) -> None:
        """Add a term, linear in the velocities, that puts the minimum at the base point, which must be `point`."""
        parameters = self.parameters
        pull = next(self.evaluate([parameters.start], derivatives=True)).pull
        slopes = parameters.jacobian(parameters.start)[:, : parameters.stars].reshape(point.velocities.size, -1)
        by_velocity = np.linalg.lstsq((slopes * parameters.scale).T, pull * parameters.scale)[0]
        self._tilt = point.velocities, by_velocity.reshape(point.velocities.shape)

    def unit(self, value: float) -> float:
        return max(value / (1 if self.run.fit.criterion == "peak" else self.samples), 1e-300)

    def allowed_fraction(self, vector: Array, step: Array) -> float:
        parameters, stars = self.parameters, self.parameters.stars
        change = np.abs(parameters.jacobian(vector) @ step)
        swing = np.ptp(parameters.point(vector).velocities, axis=0).max()
        longest = max(_LONGEST_STEP * swing, 5 * self.data.segments[0].step_kms)
        return 1 / max(1, change[:, :stars].max() / longest, change[:, stars : 2 * stars].max() / 0.5)

    def is_linear(self, vector: Array, step: Array) -> bool:
        """Whether a short step changes the velocities as their derivatives predict."""
        parameters = self.parameters
        predicted = parameters.jacobian(vector)[:, : parameters.stars] @ step
        change = parameters.point(vector + step).velocities - parameters.point(vector).velocities
        is_straight = np.linalg.norm(change - predicted) <= _STRAIGHT * np.linalg.norm(predicted)
        return bool(is_straight and self.allowed_fraction(vector, step) == 1)

    def outside(self, vector: Array) -> Evaluation:
        """The objective's term for outside knowledge: errors on the elements, and published velocities."""
        parameters = self.parameters
        if not (parameters.outside and parameters.orbit):
            return Evaluation(0.0, np.zeros(vector.size), np.zeros((vector.size,) * 2))
        value, *arrays = parameters.outside.equations(parameters.orbit, vector[: parameters.orbit_size])
        pull, curvature = (self.noise * np.pad(array, (0, vector.size - parameters.orbit_size)) for array in arrays)
        return Evaluation(self.noise * value, pull, curvature)

    def tasks(self, vector: Array, derivatives: bool) -> list[Task]:
        point, stars, mixing = self.parameters.point(vector), self.parameters.stars, None
        if derivatives:
            jacobian = self.parameters.jacobian(vector)
            jacobian[:, :stars] /= (SPEED_OF_LIGHT + point.velocities)[..., None]
            mixing = jacobian[:, : stars + self.parameters.lights]
        return [Task(p, stars, mixing, occam) for p, occam in zip(self.problems(point), self._occam, strict=True)]

    def evaluate(self, vectors: Sequence[Array], derivatives: bool, smooth: bool = False) -> Iterator[Evaluation]:
        peak = self.run.fit.criterion == "peak"
        window = None if derivatives or (smooth and peak) else self.run.fit.window
        peak = peak and not (smooth or derivatives)

        def all_tasks() -> Iterator[Task]:
            for vector in vectors:
                for index, task in enumerate(self.tasks(vector, derivatives)):
                    names = () if index else self.data.timetable.components[: task.stars]
                    yield replace(task, peak=peak, window=window, preview_names=names)

        outcomes = self.machine.map(_evaluate, all_tasks(), len(vectors) * len(self.mixtures))
        for vector in vectors:
            parts = [next(outcomes) for _ in self.mixtures]
            values = [part.value for part in parts]
            pull, curvature = np.sum([p.pull for p in parts], axis=0), np.sum([p.curvature for p in parts], axis=0)
            value = max(values) if peak else sum(values)
            if self.parameters.outside:
                more = self.outside(vector)
                value += more.value
                pull, curvature = (pull + more.pull, curvature + more.curvature) if derivatives else (pull, curvature)
            if self._tilt:
                origin, slope = self._tilt
                value += 2 * float(np.sum(slope * (self.parameters.point(vector).velocities - origin)))
                if derivatives:
                    pull = pull - np.tensordot(slope, self.parameters.jacobian(vector)[:, : self.parameters.stars])
            yield Evaluation(value, pull, curvature, parts[0].preview)


def _samples_within(segment: Segment, window: tuple[float, float] | None) -> int:
    inside = (segment.wavelength >= window[0]) & (segment.wavelength <= window[1]) if window else None
    return sum(
        int(np.count_nonzero(weight if inside is None else weight * inside[segment.sample_pixels(epoch)]))
        for epoch in segment.epochs
        for weight in segment.samples(epoch)[1:]
    )


def _evaluate(task: Task, plan: SolverPlan) -> Evaluation:
    problem, segment = task.problem, task.problem.segment
    solution = solvers.solve(problem, plan)
    penalty = problem.damped().penalty(solution.x)
    inside = None
    if task.window:
        low, high = (np.log(task.window) - segment.start) / segment.step
        inside = (np.arange(segment.pixels) >= low) & (np.arange(segment.pixels) <= high)
        rest = problem.operator.origin[:, None] + np.arange(problem.operator.length)
        penalty *= (rest >= low) & (rest <= high)
    first = max((segment.pixels - PREVIEW_PIXELS) // 2, 0)
    shown, rows, misfits = slice(first, min(first + PREVIEW_PIXELS, segment.pixels)), [], []
    for epoch in segment.blocks:
        residual = problem.residual(solution.x, epoch)
        weighed = segment.samples(epoch)[1] * residual
        if inside is not None:
            weighed *= inside[segment.sample_pixels(epoch)]
        misfits.append((weighed * residual).max(initial=0) if task.peak else np.vdot(weighed, residual))
        if task.preview_names:
            rows.append(segment.binned(epoch, residual)[..., shown].astype(np.float32))
    value = float(max(misfits) if task.peak else sum(misfits) + penalty.sum())
    preview = _preview(task, solution.x, shown, np.vstack(rows)) if rows else None
    pull, curvature = (np.empty(0), np.empty((0, 0))) if task.mixing is None else derivatives(task, solution, plan)
    if task.occam and not task.peak:
        share = 1.0 if inside is None else float(inside.mean())
        charge, gradient = task.occam.evaluate(problem, task.mixing is not None)
        value += share * charge
        if task.mixing is not None:
            slopes = np.hstack([gradient[0, :, : task.stars], gradient[1]])[:, : task.mixing.shape[1]]
            pull = pull - np.einsum("em,emp->p", slopes, task.mixing) / 2
    return Evaluation(value, pull, curvature, preview)


def derivatives(task: Task, solution: Solution, plan: SolverPlan) -> tuple[Array, Array]:
    """The pull and curvature of the task's parameters, from chi-square and penalty."""
    assert task.mixing is not None
    problem = task.problem
    basis = motion_basis(problem, solution.x, task.stars, task.mixing.shape[1] - task.stars)
    factor = solution.factor or plan.inverse(problem.damped())
    return reduced_equations(problem, factor, basis, epoch_terms(problem, solution.x, basis), task.mixing)


def _preview(task: Task, x: Array, shown: slice, residuals: Array) -> Preview:
    segment, operator = task.problem.segment, task.problem.operator
    pixel = np.arange(shown.start, shown.stop)
    offset = (operator.length - operator.pixels) // 2
    spectra = {
        name: Spectrum(segment.wavelength_at(pixel + offset + origin), 1 + values[pixel + offset])
        for name, origin, values in zip(task.preview_names, operator.origin, x, strict=False)
    }
    residuals[segment.weight[:, shown] == 0] = np.nan
    return Preview(spectra, Residuals(segment.wavelength_at(pixel), residuals))
