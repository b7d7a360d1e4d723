"""From a solution to the components' spectra, with errors."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from detwine.core.arrays import Array
from detwine.core.spectrum import Spectrum
from detwine.fitting.evidence import Modes
from detwine.fitting.levels import levelled
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.solvers.base import SolverPlan

# Rows of wavelength, flux and perhaps error; only pixels that some epoch saw.
Columns = Array


_STEADY = 0.05  # rms of the light: a smaller change does not stop the stars trading slow waves
_MOST_SHRINKAGE = 0.08  # of a component's line depths


def line_weights(problem: Problem) -> Array:
    """Per component, the inverse variance with which all epochs together see one of its pixels."""
    weight = problem.segment.weight
    return weight.sum(axis=1, dtype=float) / np.count_nonzero(weight.any(axis=0)) @ problem.operator.light**2


def with_true_depths(problem: Problem, kept: list[int]) -> Problem:
    """The likeliest damping halves the lines of a star that barely shows. That suits the orbit, but not anyone
    who measures them, so the spectra that are written get less. The `kept` components are left alone."""
    limit = _MOST_SHRINKAGE * line_weights(problem)
    limit[kept] = np.inf
    if (problem.prior.damping <= limit).all():
        return problem
    return replace(problem, prior=Prior(problem.prior.smoothing, np.minimum(problem.prior.damping, limit)))


def _relative_motion(problem: Problem) -> float:
    shifts = problem.operator.shifts
    return max(float((shifts[:, :, None] - shifts[:, None, :]).std(axis=0).max()), 1.0)


def pixel_variances(problem: Problem, plan: SolverPlan, modes: Modes) -> Array:
    """From the diagonal of the inverse normal matrix, for spectrum values rather than spline coefficients.

    The stars can trade slow waves almost freely. Those would dominate every pixel's variance while moving
    whole lines and their continuum together, so the data's diagonal is inflated just enough to suppress
    waves that decay over more than 8 times the stars' relative motion, or 64 pixels.
    """
    components, (side, centre, _) = problem.operator.components, problem.operator.readout
    inflation = 1 + min(1 / 8, _relative_motion(problem) / 64) ** 2 * (components > 1)
    same, next_to, two_apart = plan.covariances(problem.damped(), inflation)
    variance = centre**2 * same
    variance[:, 1:-1] += side**2 * (same[:, :-2] + same[:, 2:] + 2 * two_apart[:, :-2])
    variance[:, 1:-1] += 2 * side * centre * (next_to[:, :-2] + next_to[:, 1:-1])
    return np.maximum(variance, 0) * modes.variance_factors(problem.damped().prior, inflation)[:, None]


def component_columns(problem: Problem, x: Array, variances: Array | None) -> list[Columns]:
    segment, operator = problem.segment, problem.operator
    seen = problem.coverage() > 0.99
    values = [np.convolve(row, operator.readout, "same")[used] for row, used in zip(x, seen, strict=True)]
    # A component that is confined to its lines has its continuum fixed.
    free = np.ones(len(values), bool) if problem.confinement is None else ~problem.confinement.any(axis=1)
    offsets = np.zeros(len(values))
    light = operator.light[segment.weight.any(axis=1)][:, free]
    offsets[free] = _level_offsets([values[index] for index in np.flatnonzero(free)], light)
    columns = []
    for component, used in enumerate(seen):
        pixel = np.flatnonzero(used) + operator.origin[component]
        flux = 1 + values[component] + offsets[component]
        rows = np.array([flux] if variances is None else [flux, np.sqrt(variances[component, used])])
        columns.append(np.vstack([segment.wavelength_at(pixel), rows]))
    return columns


def with_flat_continua(problem: Problem, columns: list[Columns], own_continuum: bool) -> list[Columns]:
    """Only components of steady light that have lines anywhere can trade waves."""
    light = problem.operator.light[problem.segment.weight.any(axis=1)]
    free = np.ones(len(columns), bool) if problem.confinement is None else ~problem.confinement.any(axis=1)
    steady = light.std(axis=0) < _STEADY * light.mean(axis=0)
    chosen = [index for index in np.flatnonzero(free & (steady | own_continuum)).tolist() if columns[index].size]
    if len(chosen) < 2 - own_continuum:
        return columns
    flat = levelled([columns[index] for index in chosen], light.mean(axis=0)[chosen], own_continuum)
    return [dict(zip(chosen, flat, strict=True)).get(index, rows) for index, rows in enumerate(columns)]


def _level_offsets(depths: list[Array], light: Array) -> Array:
    """At constant light the components can trade a constant. Take the trade that puts their continua nearest 1."""
    trades = linalg.null_space(light, rcond=1e-7)
    return -trades @ (trades.T @ [_mode(depth) for depth in depths])


def _mode(values: Array) -> float:
    """The mode, by mean shift from the median: it is the continuum for absorption and emission alike."""
    values = values[:: max(1, values.size // 5000)]
    if not values.size:
        return 0.0
    low, level, high = np.quantile(values, [0.16, 0.5, 0.84])
    for _ in range(30):
        nearness = np.exp(-0.5 * ((values - level) / (0.2 * (high - low) + 1e-9)) ** 2) + 1e-300
        level = nearness @ values / nearness.sum()
    return float(level)


def joined(parts: list[Columns], steps: list[float], name: str) -> Spectrum:
    """One component over all ranges. Where neighbours reach into each other they meet half way."""
    steps = [step for step, part in zip(steps, parts, strict=True) if part.size]
    parts = [part for part in parts if part.size]
    for index, (before, after) in enumerate(pairwise(list(parts))):
        middle = (before[0, -1] + after[0, 0]) / 2
        parts[index] = parts[index][:, : np.searchsorted(parts[index][0], middle)]
        parts[index + 1] = after[:, np.searchsorted(after[0], middle) :]
    sizes = []
    for part, step in zip(parts, steps, strict=True):
        gaps = np.flatnonzero(np.diff(np.log(part[0])) > 1.5 * step) + 1
        sizes += [size for size in np.diff([0, *gaps, part.shape[1]]) if size]
    return Spectrum(*(parts[0] if len(parts) == 1 else np.hstack(parts)), name=name, order_sizes=sizes)
