"""Keplerian curves through one series of numbers: a grid over period and shape, then least squares.

A shape is (frequency, phase, e, omega), with periastron `phase` cycles after the box's reference time.
Amplitude, of either sign, and offset are always free.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.coordinates import TURN, wrapped
from detwine.orbits.kepler import true_anomaly
from detwine.orbits.space import ShapeBox

_BINS = 64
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
    shapes, cost = _refined(track, box, _grid_shapes(_tamed(track) if robust else track, box), robust)
    ranks = np.argsort(values.size / 2 * np.log(cost + 1e-5) + np.log(shapes[:, 0]), kind="stable")
    curves = _curve(shapes, track.times)[0]
    curves /= np.linalg.norm(curves, axis=1, keepdims=True) + 1e-30
    kept: list[int] = []
    for index in ranks:
        alike = np.abs(curves[kept] @ curves[index]) > 0.997
        if not np.any(alike & (np.abs(shapes[kept, 0] - shapes[index, 0]) * np.ptp(track.times) < 0.25)):
            kept.append(index)
        if len(kept) == count:
            break
    return shapes[kept]


def _tamed(track: Track) -> Track:
    """The track with wild values pulled in, for the grid, which knows only squared residuals."""
    values = track.values - np.median(track.values)
    limit = 1.5 * np.quantile(np.abs(values), 0.8)
    values = values.clip(-limit, limit)
    values -= track.weights @ values
    return replace(track, values=values / (math.sqrt(track.weights @ values**2) or 1.0))


def _curve(shapes: Array, times: Array) -> tuple[Array, Array]:
    """The velocity for K = 1 and the true anomaly, a row per shape."""
    cycles = shapes[:, :1] * times - shapes[:, 1:2]
    # In single precision numpy's sines are vectorised, and these shapes are only starts.
    e, omega = shapes.T[2:4, :, None].astype(np.float32)
    anomaly = true_anomaly((TURN * (cycles - np.rint(cycles))).astype(np.float32), e)
    return np.cos(anomaly + omega) + e * np.cos(omega), anomaly


def _library(box: ShapeBox) -> tuple[Array, Array]:
    """Trial shapes of unit frequency, and for each the number of its family of like shapes."""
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
    return np.array(shapes), np.array(families)


def _grid_shapes(track: Track, box: ShapeBox) -> Array:
    library, families = _library(box)
    table = track.folded(_curve(library, np.arange(_BINS) / _BINS)[0]).T
    table = np.ascontiguousarray(table - table.mean(axis=0), dtype=np.float32)

    squares, block = table**2, max(min(128, 200_000 // track.times.size), 1)
    # Fresh arrays of this size would cost as much in page faults as the products do.
    scratch = np.empty((3, max(block, 2 * _PEAKS), len(library)), np.float32)
    # With omega free, each curve is a mixture of those at 0 and 90 degrees.
    pair = [np.ascontiguousarray(table[:, first::8]) for first in (0, 4)] * (box.omega is None and not track.power)

    def folded(frequencies: Array) -> Iterator[Array]:
        """The weights and the weighted values, by frequency and phase."""
        bins = np.rint(np.outer(frequencies, track.times) * _BINS).astype(np.int64) % _BINS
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
        own, cross = weight @ one**2 - mean**2 + 1e-4, weight @ (one * other) - mean * other_mean
        left = weight @ other**2 - other_mean**2 + 1e-4 - cross**2 / own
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
    members = [np.flatnonzero(families == family) for family in np.unique(families)]
    winners = np.column_stack([group[share[:, group].argmax(axis=1)] for group in members])
    merit = np.take_along_axis(share, winners, axis=1)
    merit[np.arange(frequencies.size), merit.argmax(axis=1)] += 2
    rows, columns = np.unravel_index(np.argsort(-merit, axis=None, kind="stable")[:_SEEDS], merit.shape)
    return np.column_stack([frequencies[rows], library[winners[rows, columns], 1:]])


def _refined(track: Track, box: ShapeBox, shapes: Array, robust: bool) -> tuple[Array, Array]:
    """Levenberg-Marquardt on all shapes at once; `robust` uses Cauchy's loss, narrowed as fits improve."""
    basis = track.folded(_curve(shapes, track.times)[0])
    mean = basis @ track.weights
    amplitude = basis @ (track.weights * track.values) / (basis**2 @ track.weights - mean**2 + 1e-9)
    point = np.column_stack([shapes, amplitude, -amplitude * mean])
    residual, slopes = _linearised(track, point)
    damping = np.full(len(point), 1e-2)
    width = 1.0 if robust else 1e3
    rank = 0.7 * (track.times.size - 1)  # of a quantile; numpy's own takes a sixth of this loop
    beyond = rank % 1

    def loss(residual: Array) -> Array:
        return width**2 * np.log1p((residual / width) ** 2) @ track.weights

    for _ in range(20):
        if robust:
            ordered = np.sort(np.abs(residual), axis=1)
            typical = ((1 - beyond) * ordered[:, int(rank)] + beyond * ordered[:, math.ceil(rank)]).min()
            width = max(0.7 * width, min(2 * typical, width), 0.03)
        weighted = slopes * (track.weights / (1 + (residual / width) ** 2))[:, None]
        gradient = (weighted @ residual[..., None])[..., 0]
        low, high = _limits(box, point)
        moves = ~(((point <= low) & (gradient <= 0)) | ((point >= high) & (gradient >= 0)))
        normal = weighted @ slopes.transpose(0, 2, 1) * moves[:, None] * moves[..., None]
        normal += np.eye(6) * (damping[:, None, None] * normal + 1e-9)
        trial = np.clip(point + np.linalg.solve(normal, (gradient * moves)[..., None])[..., 0], low, high)
        trial_residual, trial_slopes = _linearised(track, trial)
        better = loss(trial_residual) < loss(residual)
        point[better], residual[better] = trial[better], trial_residual[better]
        slopes[better] = trial_slopes[better]
        damping = np.where(better, np.maximum(damping / 5, 1e-9), damping * 8)
    point[:, 1] = wrapped(point[:, 1], 1.0)
    return point[:, :4], loss(residual)


def _limits(box: ShapeBox, point: Array) -> tuple[Array, Array]:
    free = (-np.inf, np.inf)
    limits = np.array([box.frequency, free, box.e, box.omega or free, free, free])
    low, high = (np.tile(side, (len(point), 1)) for side in limits.T)
    reach = box.phase_reach(point[:, 0])
    high[:, 1] = np.where(reach < 0.5, reach, np.inf)
    low[:, 1] = -high[:, 1]
    return low, high


def _linearised(track: Track, point: Array) -> tuple[Array, Array]:
    """Residuals, and the model's derivatives by shape, amplitude and offset as (points, 6, times)."""
    e, omega, amplitude, offset = point.T[2:, :, None].astype(np.float32)
    curve, anomaly = _curve(point, track.times)
    sine, cosine = np.sin(anomaly + omega), np.cos(anomaly)
    by_cycle = -TURN * sine * (1 + e * cosine) ** 2 / (1 - e**2) ** 1.5
    by_e = np.cos(omega) - sine * np.sin(anomaly) * (2 + e * cosine) / (1 - e**2)
    gain = amplitude
    if track.power:
        gain = amplitude * track.power * np.sign(curve) * np.abs(curve) ** (track.power - 1)
    basis = track.folded(curve)
    slopes = [gain * s for s in (by_cycle * track.times, -by_cycle, by_e, -sine - e * np.sin(omega))]
    return track.values - amplitude * basis - offset, np.stack([*slopes, basis, np.ones_like(basis)], axis=1)
