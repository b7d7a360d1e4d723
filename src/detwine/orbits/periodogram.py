"""Keplerian curves through one series of numbers: a grid over period and shape, then least squares.

A shape is (frequency, phase, e, omega), with periastron `phase` cycles after the box's reference time.
Amplitude, of either sign, and offset are always free.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.coordinates import TURN, wrapped
from detwine.orbits.kepler import curve_and_slopes
from detwine.orbits.space import ShapeBox

_BINS = 64  # a power of two
_STEPS_PER_CYCLE = 12
_PEAKS = 60
_SEEDS = 160


@dataclass(frozen=True)
class Track:
    """Values that follow the velocity curve f, or |f| ** `power` where the sign of f does not show."""

    times: Array
    values: Array
    weights: Array
    power: int = 0

    def folded(self, curve: Array) -> Array:
        return np.abs(curve) ** self.power if self.power else curve


def best_shapes(track: Track, box: ShapeBox, count: int, *, robust: bool) -> Array:
    """Up to `count` distinct shapes, a row each, best first; of equally good aliases the longest leads."""
    weights = track.weights / track.weights.sum()
    values = track.values - weights @ track.values
    values = values / (math.sqrt(weights @ values**2) or 1.0)
    track = Track(track.times - box.reference, values, weights, track.power)
    shapes, cost = _refined(track, box, _grid_shapes(_winsorised(track) if robust else track, box), robust)
    ranks = np.argsort(values.size / 2 * np.log(cost + 1e-5) + np.log(shapes[:, 0]), kind="stable")
    curves = _curve(shapes, track.times)[0].T
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-30
    kept: list[int] = []
    while ranks.size and len(kept) < count:
        best, ranks = ranks[0], ranks[1:]
        kept.append(best)
        alike = np.abs(curves[ranks] @ curves[best]) > 0.997
        ranks = ranks[~(alike & (np.abs(shapes[ranks, 0] - shapes[best, 0]) * np.ptp(track.times) < 0.25))]
    return shapes[kept]


def _winsorised(track: Track) -> Track:
    """The track with wild values pulled in, for the grid, which knows only squared residuals."""
    values = track.values - np.median(track.values)
    limit = 1.5 * np.quantile(np.abs(values), 0.8)
    values = values.clip(-limit, limit)
    values -= track.weights @ values
    return replace(track, values=values / (math.sqrt(track.weights @ values**2) or 1.0))


def _curve(shapes: Array, times: Array) -> tuple[Array, Array, Array, Array]:
    """As `curve_and_slopes`, a column per shape."""
    cycles = times[:, None] * shapes[:, 0] - shapes[:, 1]
    # In single precision numpy's sines are vectorised, and these shapes are only starts.
    e, omega = shapes.T[2:4].astype(np.float32, order="C")
    return curve_and_slopes((TURN * (cycles - np.rint(cycles))).astype(np.float32), e, omega)


@lru_cache(1)  # a search asks for the same with each of its series
def _library(box: ShapeBox) -> tuple[Array, Array, Array]:
    """Trial shapes of unit frequency, their curves by phase, and the edges of each family of like shapes."""
    reach = min(float(box.phase_reach(np.array(box.frequency[1]))), 0.5)
    if box.omega is None:
        omegas = np.arange(8) * math.pi / 8
    else:
        omegas = np.linspace(*box.omega, 1 + math.ceil((box.omega[1] - box.omega[0]) / 0.3))
    shapes, families = [], []
    for level, e in enumerate(np.unique(np.clip([0.06, 0.25, 0.45, 0.6, 0.72, 0.84], *box.e))):
        density = min(10 / (1 - e), 48) if box.omega is None else 48
        half = math.ceil(density * reach)
        for phase in np.linspace(-reach, reach, 2 * half + 1)[: -1 if reach == 0.5 else None]:
            shapes += [(1.0, phase, e, omega) for omega in omegas]
            families += [6 * level + int(6 * (phase + 0.5))] * omegas.size
    library, edges = np.array(shapes), np.flatnonzero(np.diff(families, prepend=-1, append=-1))
    return library, _curve(library, np.arange(_BINS) / _BINS)[0], edges


def _grid_shapes(track: Track, box: ShapeBox) -> Array:
    library, curves, edges = _library(box)
    table = track.folded(curves)
    table = table - table.mean(axis=0)

    squares, block = table**2, max(min(128, 200_000 // track.times.size), 1)
    # Fresh arrays of this size would cost as much in page faults as the products do.
    scratch = np.empty((3, max(block, 2 * _PEAKS), len(library)), np.float32)
    # With omega free, each curve is a mixture of those at 0 and 90 degrees.
    pair = [np.ascontiguousarray(table[:, first::8]) for first in (0, 4)] * (box.omega is None and not track.power)
    products = [one * other for one, other in combinations_with_replacement(pair, 2)]

    def folded(frequencies: Array) -> Iterator[Array]:
        """The weights and the weighted values, by frequency and phase."""
        bins = np.rint(np.outer(frequencies, track.times) * _BINS).astype(np.int64) & (_BINS - 1)
        bins += _BINS * np.arange(frequencies.size)[:, None]
        for values in (track.weights, track.weights * track.values):
            sums = np.bincount(bins.ravel(), np.tile(values, frequencies.size), frequencies.size * _BINS)
            yield sums.reshape(-1, _BINS).astype(np.float32)

    def allowed(share: Array, phases: Array, frequencies: Array) -> Array:
        if box.days:
            share[np.abs(phases) > box.phase_reach(frequencies)[:, None] + 1e-9] = -1
        return share

    def explained(frequencies: Array) -> Array:
        """The share of the variance that each trial shape explains at each frequency."""
        weight, signal = folded(frequencies)
        share, mean, variance = scratch[:, : frequencies.size]
        np.matmul(signal, table, out=share)
        np.matmul(weight, table, out=mean)
        np.matmul(weight, squares, out=variance)
        variance -= np.square(mean, out=mean)
        variance += 1e-4
        return allowed(np.divide(np.square(share, out=share), variance, out=share), library[:, 1], frequencies)

    def at_best_omega(frequencies: Array) -> Array:
        (weight, signal), (one, other) = folded(frequencies), pair
        first, second, mean, other_mean = signal @ one, signal @ other, weight @ one, weight @ other
        own, cross = weight @ products[0] - mean**2 + 1e-4, weight @ products[1] - mean * other_mean
        left = weight @ products[2] - other_mean**2 + 1e-4 - cross**2 / own
        return allowed(first**2 / own + (second - cross / own * first) ** 2 / left, library[::8, 1], frequencies)

    low, high = box.frequency
    steps = (high - low) * 2 * np.abs(track.times).max() * _STEPS_PER_CYCLE
    grid = np.linspace(low, high, 1 + max(math.ceil(steps), math.ceil(20 * math.log(high / low))))
    shares = at_best_omega if pair else explained
    power = np.concatenate([shares(grid[i : i + block]).max(axis=1) for i in range(0, grid.size, block)])
    padded = np.pad(power, 1, constant_values=-2)
    peaks = np.flatnonzero((power >= padded[:-2]) & (power > padded[2:]))
    peaks = peaks[np.argsort(-power[peaks], kind="stable")]
    # Short aliases outnumber long ones, so every octave keeps its best peak.
    by_octave = np.unique(np.floor(np.log2(grid[peaks])), return_index=True)[1]
    frequencies = grid[peaks[np.union1d(np.arange(min(_PEAKS, peaks.size)), by_octave)]]
    share = explained(frequencies)
    winners = np.column_stack([low + share[:, low:high].argmax(axis=1) for low, high in pairwise(edges)])
    merit = np.take_along_axis(share, winners, axis=1)
    merit[np.arange(frequencies.size), merit.argmax(axis=1)] += 2
    rows, columns = np.unravel_index(np.argsort(-merit, axis=None, kind="stable")[:_SEEDS], merit.shape)
    return np.column_stack([frequencies[rows], library[winners[rows, columns], 1:]])


def _refined(track: Track, box: ShapeBox, shapes: Array, robust: bool) -> tuple[Array, Array]:
    """Levenberg-Marquardt on all shapes at once; `robust` uses Cauchy's loss, narrowed as fits improve.

    The shapes are the last axis of each array, as numpy is slow along a short one.
    """
    basis = track.folded(_curve(shapes, track.times)[0])
    mean = track.weights @ basis
    amplitude = (track.weights * track.values) @ basis / (track.weights @ basis**2 - mean**2 + 1e-9)
    point = np.vstack([shapes.T, amplitude, -amplitude * mean])
    terms = _linearised(track, point)
    damping = np.full(len(shapes), 1e-2)
    width = 1.0 if robust else 1e3
    rank = 0.7 * (track.times.size - 1)  # of a quantile; numpy's own takes a sixth of this loop
    beyond, free = rank % 1, (-np.inf, np.inf)
    low, high = (
        np.array([box.frequency, free, box.e, box.omega or free, free, free]).T[..., None].repeat(len(shapes), 2)
    )

    def loss(residual: Array) -> Array:
        return width**2 * track.weights @ np.log1p((residual / width) ** 2)

    for _ in range(20):
        residual = terms[-1]
        if robust:
            ordered = np.sort(np.abs(residual.T, order="C"))
            typical = ((1 - beyond) * ordered[:, int(rank)] + beyond * ordered[:, math.ceil(rank)]).min()
            width = max(0.7 * width, min(2 * typical, width), 0.03)
        weighted = terms[:-1] * (track.weights[:, None] / (1 + (residual / width) ** 2))
        sums = np.einsum("its,jts->ijs", weighted, terms)
        gradient, reach = sums[:, -1], box.phase_reach(point[0])
        high[1] = np.where(reach < 0.5, reach, np.inf)
        low[1] = -high[1]
        moves = ~(((point <= low) & (gradient <= 0)) | ((point >= high) & (gradient >= 0)))
        sums *= moves[:, None]
        sums[:, :-1] *= moves
        diagonal = np.einsum("iis->is", sums[:, :-1])
        diagonal += damping * diagonal + 1e-9
        trial = np.minimum(np.maximum(point + _solved(sums), low), high)
        trial_terms = _linearised(track, trial)
        better = loss(trial_terms[-1]) < loss(residual)
        point, terms = np.where(better, trial, point), np.where(better, trial_terms, terms)
        damping = np.where(better, np.maximum(damping / 5, 1e-9), damping * 8)
    point[1] = wrapped(point[1], 1.0)
    return point[:4].T, loss(terms[-1])


def _solved(system: Array) -> Array:
    """Positive definite equations as (rows, columns and right side, systems), by Gauss-Jordan in place."""
    for index in range(len(system)):
        row = system[index, index + 1 :] / system[index, index]
        system[:, index + 1 :] -= system[:, index, None] * row
        system[index, index + 1 :] = row
    return system[:, -1]


def _linearised(track: Track, point: Array) -> Array:
    """The model's derivatives by shape, amplitude and offset, and last the residuals, as (7, times, points)."""
    amplitude, offset = point[4:].astype(np.float32)
    curve, by_mean, by_e, by_omega = _curve(point.T, track.times)
    gain = amplitude
    if track.power:
        gain = amplitude * track.power * np.sign(curve) * np.abs(curve) ** (track.power - 1)
    basis, by_phase = track.folded(curve), -TURN * gain * by_mean
    terms = np.empty((7, *curve.shape))
    terms[1], terms[2], terms[3], terms[4], terms[5] = by_phase, gain * by_e, gain * by_omega, basis, 1
    np.multiply(terms[1], -track.times[:, None], out=terms[0])
    np.subtract(track.values[:, None] - amplitude * basis, offset, out=terms[6])
    return terms
