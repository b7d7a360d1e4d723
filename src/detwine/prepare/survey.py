"""A first pass over the spectra: the log grids that they need, and their fingerprint."""

import hashlib
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.data_settings import DataSettings
from detwine.core.epoch import Series
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.prepare.own_pixels import kernel_reach
from detwine.prepare.resample import grid_offset, stretches

FEWEST_PIXELS = 16
MOST_PIXELS = 20_000_000
_PIECE = 0.08  # in ln(wavelength)


@dataclass(frozen=True)
class _Extent:
    """One gapless run of pixels, in ln(Angstrom)."""

    low: float
    high: float
    pixels: int
    steps: Array  # at five points from low to high
    is_log: bool

    def within(self, low: float, high: float) -> tuple[float, float]:
        """The number of pixels between two bounds, and their step."""
        begin, end = max(low, self.low), min(high, self.high)
        if end <= begin:
            return 0.0, 0.0
        step = np.interp((begin + end) / 2, np.linspace(self.low, self.high, 5), self.steps)
        return (end - begin) / step + 1, float(step)


@dataclass(frozen=True)
class Grid:
    limits: tuple[float, float]  # Angstrom
    start: float
    step: float
    pixels: int
    # Per epoch: how many of its own pixels lie in the range, and their step.
    counts: Array
    steps: Array
    # With own pixels, how many grid pixels one of them may depend on; otherwise 1.
    reach: int


@dataclass(frozen=True)
class Survey:
    grids: list[Grid]
    own_pixels: bool
    # Per epoch, the standard deviation in ln(wavelength) that takes the sharpest instrument to its own.
    blur: Array
    longest: int  # pixels in one file
    flux_digest: str
    wavelength_moments: Array


def survey(series: Series, data: DataSettings) -> Survey:
    digest, extents, moments, longest = hashlib.sha256(), [], [], 0
    for index, epoch in enumerate(series.epochs):
        spectrum = series.load(index)
        extents.append([_extent(interval) for interval in stretches(spectrum)])
        if not extents[-1]:
            raise InputError(f"{epoch.name} has no usable pixels: all are NaN or lack a positive error.")
        if np.nanmin(spectrum.flux) == np.nanmax(spectrum.flux):
            raise InputError(f"{epoch.name} has the same flux in every pixel, so it is no spectrum. Leave it out.")
        for values in (spectrum.flux, spectrum.error):
            if values is not None:
                digest.update(np.where(np.isfinite(values), values, 0).astype("<f8").data)
        moments.append([summary(spectrum.wavelength) for summary in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)])
        longest = max(longest, spectrum.flux.size)
    blur = _blur(series)
    own = data.pixels == "own" or bool(blur.any())
    if blur.any() and data.pixels == "grid":
        raise InputError('Spectra of different resolution need their own pixels: remove [data] pixels = "grid".')
    ranges = sorted(data.ranges) or [_shared_range(series, extents)]
    for before, after in pairwise(ranges):
        if after[0] < before[1]:
            raise InputError(f"[data] ranges {list(before)} and {list(after)} overlap. Join them into one.")
    if data.normalise:
        ranges = [piece for limits in ranges for piece in _pieces(limits, extents, data)]
    grids = [_grid(limits, extents, data.step, blur.max() if own else None) for limits in ranges]
    return Survey(grids, own, blur, longest, digest.hexdigest(), np.array(moments))


def _extent(interval: Spectrum) -> _Extent:
    logs = np.log(interval.wavelength)
    low, high, size = logs[0], logs[-1], logs.size
    mean_step = (high - low) / (size - 1)
    index = np.interp(np.linspace(low, high, 41), logs, np.arange(size))
    steps = (high - low) / 40 / np.diff(index)[[0, 10, 20, 30, 39]]
    return _Extent(low, high, size, steps, grid_offset((logs - low) / mean_step) is not None)


def _blur(series: Series) -> Array:
    widths = np.array([1 / (epoch.resolution or np.inf) for epoch in series.epochs]) / np.sqrt(8 * np.log(2))
    return np.sqrt(widths**2 - widths.min() ** 2)


def _shared_range(series: Series, extents: list[list[_Extent]]) -> tuple[float, float]:
    lows = np.exp([min(extent.low for extent in epoch) for epoch in extents])
    highs = np.exp([max(extent.high for extent in epoch) for epoch in extents])
    late, early = int(lows.argmax()), int(highs.argmin())
    if lows[late] >= highs[early]:
        raise InputError(
            f"The spectra have no wavelength range in common: {series.epochs[early].name} ends at "
            f"{highs[early]:.1f} Angstrom and {series.epochs[late].name} starts at {lows[late]:.1f}. "
            "Check their units, leave one out, or give [data] ranges."
        )
    return float(lows[late]), float(highs[early])


def _pieces(limits: tuple[float, float], extents: list[list[_Extent]], data: DataSettings) -> list[tuple[float, float]]:
    """Lines and S/N change along raw spectra of a wide range. Under one prior for all of it, intervals where a
    faint star has no lines would drown those where it has. A range with a piece that lacks data stays whole."""
    low, high = np.log(limits)
    if high - low < 1.5 * _PIECE:
        return [limits]
    edges = np.linspace(low, high, int(np.ceil((high - low) / _PIECE)) + 1)
    for begin, end in pairwise(edges):
        masked = sum(max(min(end, np.log(b)) - max(begin, np.log(a)), 0) for a, b in data.mask)
        covered = [sum(np.prod(extent.within(begin, end)) for extent in epoch) for epoch in extents]
        if min(covered) - masked < 0.1 * (end - begin):
            return [limits]
    cuts = np.exp(edges[1:-1])
    return list(zip([limits[0], *cuts * (1 + 1e-7)], [*cuts, limits[1]], strict=True))


def _grid(
    limits: tuple[float, float], extents: list[list[_Extent]], step_kms: float | None, blur: float | None
) -> Grid:
    """`blur` is None unless the spectra keep their own pixels."""
    low, high = np.log(limits)
    inside = [np.array([extent.within(low, high) for extent in epoch]) for epoch in extents]
    counts = np.array([parts[:, 0].sum() for parts in inside])
    steps = np.array([parts[:, 0] @ parts[:, 1] for parts in inside]) / np.maximum(counts, 1)
    every = [extent for epoch in extents for extent in epoch]
    present = [extent for extent in every if extent.within(low, high)[0]]
    if not present:
        first, last = np.exp([min(e.low for e in every), max(e.high for e in every)])
        raise InputError(
            f"[data] ranges: no spectrum has pixels in {limits[0]:g} to {limits[1]:g} Angstrom. "
            f"The spectra lie between {first:.1f} and {last:.1f}."
        )
    low, high = max(low, min(e.low for e in present)), min(high, max(e.high for e in present))
    sharpest = (counts > 0) if blur is None or not blur else (counts > 0) & (steps <= 1.5 * steps[counts > 0].min())
    step = step_kms / SPEED_OF_LIGHT if step_kms else float(np.median(steps[sharpest]))
    anchor, model = low, present[0]
    own_step = (model.high - model.low) / (model.pixels - 1)
    if model.is_log and abs(own_step / step - 1) < (1e-4 if step_kms else 0.02):
        anchor, step = model.low, own_step  # spectra that share this grid are then used as they are
    first, last = int(np.ceil((low - anchor) / step - 0.05)), int(np.floor((high - anchor) / step + 0.05))
    if not FEWEST_PIXELS <= last - first + 1 <= MOST_PIXELS:
        raise InputError(
            f"{limits[0]:g} to {limits[1]:g} Angstrom at {step * SPEED_OF_LIGHT:.3g} km/s is {last - first + 1} "
            f"pixels; a range needs {FEWEST_PIXELS} to {MOST_PIXELS:,}. Change [data] ranges or step."
        )
    reach = 1 if blur is None else kernel_reach(blur / step)
    margin = 0 if blur is None else reach // 2 + 1
    return Grid(limits, anchor + (first - margin) * step, step, last - first + 1 + 2 * margin, counts, steps, reach)
