"""Bootstrap replicates: the fit done again with its epochs, or its blocks of wavelength, weighed anew."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.segment import OwnPixels, OwnPixelSegment, Segment
from detwine.errors.finished_objective import HeldFit, descend
from detwine.errors.leverage import epoch_weights, stretch_matrix, velocity_information
from detwine.fitting.objective import Objective, Task
from detwine.model.occam import OccamTerm
from detwine.model.problem import Problem
from detwine.solvers.base import SolverPlan
from detwine.solvers.machine import Machine

_BLOCKS = 24  # aimed at; the errors are then known to about 15%
_FEWEST_BLOCKS = 5
_SHORTEST_BLOCK = 2  # times the range of the shifts: the cuts cost the lines that cross them
_LEAST_FREEDOM = 3
_NUDGE = 1e-4


@dataclass(frozen=True)
class Replicate:
    scheme: "OverEpochs | OverRanges"
    seed: int
    index: int


def refit(replicate: Replicate, plan: SolverPlan) -> Array:
    """The replicate's elements, in the order of the fit's own; NaN if it fails."""
    scheme, held = replicate.scheme, replicate.scheme.held
    weights = scheme.draw(np.random.default_rng([replicate.seed, replicate.index]))
    parameters, found = held.parameters(), _minimum(scheme.objective(weights, plan))
    if found is None:
        return np.full(len(held.best.elements), np.nan)
    elements = parameters.point(parameters.clip(parameters.start + scheme.stretch @ (found - scheme.centre))).elements
    return np.array([elements[name] for name in held.best.elements])


def _minimum(objective: Objective) -> Array | None:
    try:
        state, converged = descend(objective)
    except np.linalg.LinAlgError:
        return None
    return state.best_vector if converged else None


class OverEpochs:
    """A Bayesian bootstrap. No epoch drops out, so no replicate loses the phases that hold the orbit."""

    def __init__(self, held: HeldFit, plan: SolverPlan) -> None:
        parameters, information = held.parameters(), velocity_information(held, plan)
        self.held, self.units, self.centre = held, len(information), parameters.start
        if held.settled and (centre := _minimum(self.objective(np.ones(self.units), plan))) is not None:
            self.centre = centre
        size = parameters.orbit_size
        if np.count_nonzero(information) - size - np.count_nonzero(information.any(axis=0)) < _LEAST_FREEDOM:
            raise InputError(
                f"{self.units} epochs are too few to resample for {size} free elements. "
                "Fix some in [orbit], or use --over ranges."
            )
        scale = parameters.scale[:size]
        slopes = parameters.jacobian(parameters.start)[:, : parameters.stars, :size] * scale
        self.stretch = np.eye(parameters.size)
        self.stretch[:size, :size] = scale[:, None] * stretch_matrix(slopes, information) / scale

    def draw(self, generator: np.random.Generator) -> Array:
        return epoch_weights(generator, self.units)

    def objective(self, weights: Array, plan: SolverPlan) -> Objective:
        held = self.held
        data = replace(held.data, segments=[_reweighed(segment, weights) for segment in held.data.segments])
        objective = _Reweighed(held.run, data, held.parameters(), held.mixtures, Machine(plan), held.noise_scales)
        objective.weights = weights
        return objective


class _Reweighed(Objective):
    weights: Array

    def tasks(self, vector: Array, derivatives: bool) -> list[Task]:
        return [
            replace(task, occam=task.occam and ReweighedOccam(**vars(task.occam), weights=self.weights))
            for task in super().tasks(vector, derivatives)
        ]


@dataclass(frozen=True)
class ReweighedOccam(OccamTerm):
    """An epoch that counts w times is no less noisy for it, so the spectra fit more noise than the plain term expects.

    The excess is trace(A^-1 M'(w^2 - w) W M) for the normal matrix A: the slope of log det A as the weights move
    along w^2 - w. Left out, it would scatter the replicates by an amount that more pixels do not shrink.
    """

    weights: Array

    def evaluate(self, problem: Problem, derivatives: bool) -> tuple[float, Array]:
        nudged = replace(self, root_weights=self.root_weights * np.sqrt(1 + _NUDGE * (self.weights - 1))[:, None, None])
        (value, slope), (moved, moved_slope) = (OccamTerm.evaluate(t, problem, derivatives) for t in (self, nudged))
        return value + (moved - value) / _NUDGE, slope + (moved_slope - slope) / _NUDGE


def _reweighed(segment: Segment, weights: Array) -> Segment:
    """The segment with each epoch's weights multiplied. The depths are not copied."""
    weight = segment.weight * weights[:, None].astype(segment.weight.dtype)
    if isinstance(segment, OwnPixelSegment):
        own = [replace(epoch, weight=epoch.weight * w) for epoch, w in zip(segment.own, weights.tolist(), strict=True)]
        return replace(segment, weight=weight, own=own)
    return replace(segment, weight=weight)


class OverRanges:
    """The plain bootstrap over blocks of wavelength. Each is disentangled on its own, and counts as often as drawn."""

    def __init__(self, held: HeldFit, plan: SolverPlan) -> None:
        segments = held.data.segments
        swing = np.ptp(held.data.timetable.log_shifts(held.best.velocities), axis=0).max()
        length = sum(segment.pixels * segment.step for segment in segments) / _BLOCKS
        blocks, origins = [], []
        for index, segment in enumerate(segments):
            shortest = max(length, _SHORTEST_BLOCK * swing, 64 * segment.step)
            count = max(int(segment.pixels * segment.step / shortest + 1e-6), 1)
            for low, high in itertools.pairwise(np.linspace(0, segment.pixels, count + 1).astype(int).tolist()):
                if segment.weight[:, low:high].any():
                    blocks.append(_block(segment, low, high))
                    origins.append(index)
        if len(blocks) < _FEWEST_BLOCKS:
            raise InputError(
                f"The ranges make only {len(blocks)} blocks that are long beside the stars' shifts, and "
                f"{_FEWEST_BLOCKS} are needed. Widen [data] ranges, or use --over epochs."
            )
        self.held = _with_segments(held, blocks, origins)
        self.units = len(blocks)
        # Cutting moves the minimum a little, so the replicates are measured from where it lies then.
        centre = _minimum(self.objective(np.ones(self.units), plan))
        if centre is None:
            raise InputError("The fit does not converge once it is cut into blocks. Use --over epochs.")
        self.centre, self.stretch = centre, math.sqrt(self.units / (self.units - 1)) * np.eye(centre.size)

    def draw(self, generator: np.random.Generator) -> Array:
        return np.bincount(generator.integers(self.units, size=self.units), minlength=self.units)

    def objective(self, weights: Array, plan: SolverPlan) -> Objective:
        drawn = np.flatnonzero(weights).tolist()
        held = _with_segments(self.held, [self.held.data.segments[index] for index in drawn], drawn)
        machine = _Counting(plan, counts=tuple(weights[drawn].tolist()))
        return Objective(held.run, held.data, held.parameters(), held.mixtures, machine, held.noise_scales)


@dataclass(frozen=True)
class _Counting(Machine):
    """Multiplies each block's evaluation by its count."""

    counts: tuple[float, ...] = ()

    def map(self, work: Callable[[Any, SolverPlan], Any], tasks: Iterable[Any], count: int) -> Iterator[Any]:
        for part, times in zip(super().map(work, tasks, count), itertools.cycle(self.counts)):
            yield replace(part, value=times * part.value, pull=times * part.pull, curvature=times * part.curvature)


def _with_segments(held: HeldFit, segments: list[Segment], origins: list[int]) -> HeldFit:
    """Each segment takes the terms and hyperparameters of the one at its index in `origins`."""
    data = replace(held.data, segments=segments, expected_variance=held.data.expected_variance[origins])
    noise_scales = None if held.noise_scales is None else held.noise_scales[origins]
    return replace(held, data=data, mixtures=[held.mixtures[index] for index in origins], noise_scales=noise_scales)


def _block(segment: Segment, low: int, high: int) -> Segment:
    """Pixels low to high of a segment. The arrays on the grid are not copied."""
    grid = (segment.start + low * segment.step, segment.step, segment.depth[:, low:high], segment.weight[:, low:high])
    if not isinstance(segment, OwnPixelSegment):
        return Segment(*grid)
    own = []
    for epoch in segment.own:
        inside = epoch.sampling[:, low:high].tocsr()
        reach = np.diff(inside.indptr)
        whole = np.flatnonzero((reach == np.diff(epoch.sampling.indptr)) & (reach > 0))
        nearest = np.clip(epoch.nearest[whole] - low, 0, high - low - 1)
        own.append(OwnPixels(epoch.depth[whole], epoch.weight[whole], nearest, inside[whole]))
    return OwnPixelSegment(*grid, own)
