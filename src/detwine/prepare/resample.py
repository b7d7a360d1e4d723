"""Putting a spectrum on a log-wavelength grid."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.spectrum import Spectrum
from detwine.prepare.noise import median

GAP = 4.0  # a step this many times its neighbours' counts as a gap
_PADDING = 12


def stretches(spectrum: Spectrum) -> Iterator[Spectrum]:
    """The spectrum's runs of ascending pixels without a gap; unusable pixels have NaN flux."""
    for order in spectrum.orders:
        wavelength, flux, error = order.wavelength, order.flux, order.error
        if not (wavelength.size > 1 and wavelength[0] > 0 and (np.diff(wavelength) > 0).all()):
            usable = np.flatnonzero(np.isfinite(wavelength) & (wavelength > 0))
            wavelength, first = np.unique(wavelength[usable], return_index=True)
            flux, error = flux[usable[first]], None if error is None else error[usable[first]]
        if wavelength.size < 2:
            continue
        good = np.isfinite(flux) if error is None else np.isfinite(flux) & np.isfinite(error) & (error > 0)
        flux = np.where(good, flux, np.nan)
        steps = np.diff(wavelength)
        cuts: list[int] = []
        if steps.max() > GAP * steps.min():
            around = np.pad(steps, 1, mode="reflect")
            cuts = (np.flatnonzero(steps > GAP * np.minimum(around[:-2], around[2:])) + 1).tolist()
        for low, high in zip([0, *cuts], [*cuts, wavelength.size], strict=True):
            if good[low:high].sum() >= 2:
                yield part_of(Spectrum(wavelength, flux, error, name=spectrum.name), low, high)


def part_of(interval: Spectrum, low: int, high: int) -> Spectrum:
    error = None if interval.error is None else interval.error[low:high]
    return Spectrum(interval.wavelength[low:high], interval.flux[low:high], error, name=interval.name)


def grid_offset(position: Array) -> int | None:
    """The first pixel, if these grid positions are consecutive pixels but for rounded wavelengths."""
    first = round(float(position[0]))
    miss = position - np.arange(first, first + position.size)
    drift = max(abs(half.mean()) for half in np.array_split(miss, 2))
    return first if np.abs(miss).max() < 0.05 and drift < 2e-3 else None


def resample(spectrum: Spectrum, start: float, step: float, pixels: int) -> tuple[Array, Array]:
    """Flux and inverse variance at ln(Angstrom) = start + step * arange(pixels); both are 0 without data.

    Overlapping orders are averaged by weight, and missing errors count as 1. On a grid finer than the data
    a pixel's weight is its share of the original pixel's, so that no information is counted twice.
    """
    total, weight = np.zeros(pixels), np.zeros(pixels)
    for interval in stretches(spectrum):
        position = (np.log(interval.wavelength) - start) / step
        low, high = np.searchsorted(position, [-1, pixels])
        if low == high:
            continue
        low, high = max(low - _PADDING, 0), high + _PADDING
        first, flux, share = _on_grid(part_of(interval, low, high), position[low:high])
        begin, end = max(first, 0), min(first + flux.size, pixels)
        if begin < end:
            inside = slice(begin - first, end - first)
            total[begin:end] += flux[inside] * share[inside]
            weight[begin:end] += share[inside]
    return np.divide(total, weight, out=total, where=weight > 0), weight


def _on_grid(interval: Spectrum, position: Array) -> tuple[int, Array, Array]:
    """The first grid pixel that a gapless interval covers, and the flux and weight from there on."""
    good = np.isfinite(interval.flux)
    if not good.any():
        return 0, np.empty(0), np.empty(0)
    variance = np.ones(position.size) if interval.error is None else interval.error**2
    first = grid_offset(position)
    if first is not None:
        return (
            first,
            np.where(good, interval.flux, 0),
            np.divide(1, variance, out=np.zeros(good.size), where=good),
        )
    # Pipelines flag pixels with absurd values, which would swamp the running sums below.
    good &= variance < 1e6 * median(variance[good])
    good &= np.abs(interval.flux) <= 1e6 * np.median(np.abs(interval.flux[good])) + 1e6 * np.sqrt(variance)
    index = np.arange(position.size)
    flux = np.interp(index, index[good], interval.flux[good])
    borders = np.concatenate([[1.5 * position[0] - position[1] / 2], position[:-1] + np.diff(position) / 2])
    borders = np.append(borders, 1.5 * position[-1] - position[-2] / 2)
    first, last = int(np.ceil(borders[0] + 0.5 - 1e-6)), int(np.floor(borders[-1] - 0.5 + 1e-6))
    if last < first:
        return 0, np.empty(0), np.empty(0)
    # The new pixels' borders, counted in old pixels. A spline through the running sum conserves the flux.
    edges = np.interp(np.arange(first - 0.5, last + 1), borders, np.arange(borders.size))
    level, widths = flux.mean(), np.diff(edges)
    running = np.concatenate([[0], np.cumsum(np.pad(flux - level, _PADDING, mode="edge"))])
    sums = np.diff(ndimage.map_coordinates(running, [edges + _PADDING], order=5, mode="nearest"))

    def summed(values: Array) -> Array:
        return np.diff(np.interp(edges, np.arange(borders.size), np.concatenate([[0], np.cumsum(values)])))

    clean = summed(~good) < 1e-6
    weight = np.divide(widths**2, summed(np.where(good, variance, 0)), out=np.zeros(clean.size), where=clean)
    return first, level + sums / widths, weight
