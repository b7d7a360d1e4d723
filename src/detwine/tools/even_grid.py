"""A separated spectrum on evenly spaced pixels."""

import math

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum

_GAP = 2.5  # pixels
_MOST_PIXELS = 50_000_000


def pieces(spectrum: Spectrum) -> list[Spectrum]:
    """Its good pixels, cut at each gap. Ranges that meet are one piece."""
    good = np.isfinite(spectrum.flux + (0 if spectrum.error is None else spectrum.error))
    sizes = [np.full(o.flux.size, np.ptp(np.log(o.wavelength)) / max(o.flux.size - 1, 1)) for o in spectrum.orders]
    size, position = np.concatenate(sizes)[good], np.log(spectrum.wavelength[good])
    gaps = np.flatnonzero(np.diff(position) > _GAP * np.maximum(size[1:], size[:-1])) + 1
    columns = [spectrum.wavelength, spectrum.flux, *([] if spectrum.error is None else [spectrum.error])]
    runs = np.split(np.flatnonzero(good), gaps)
    return [Spectrum(*(column[run] for column in columns)) for run in runs if run.size > 1]


def on_even_grid(parts: list[Spectrum], logarithmic: bool, step: float | None) -> list[Spectrum]:
    """`step` is in km/s on a logarithmic grid, else in Angstrom; by default a round one within the finest pixel."""
    axes = [SPEED_OF_LIGHT * np.log(part.wavelength) if logarithmic else part.wavelength for part in parts]
    if step is None:
        finest = min(float(np.quantile(np.diff(axis), 0.01)) for axis in axes)
        unit = 10.0 ** (math.floor(math.log10(finest)) - 1)
        step = math.floor(finest / unit + 1e-6) * unit
    if sum(np.ptp(axis) for axis in axes) / step > _MOST_PIXELS:
        raise InputError(f"A step of {step:g} makes over {_MOST_PIXELS:,} pixels. Give a larger one.")
    even = []
    for part, axis in zip(parts, axes, strict=True):
        grid = step * np.arange(math.ceil(axis[0] / step), math.floor(axis[-1] / step) + 1)
        if grid.size > 1:
            error = None if part.error is None else np.interp(grid, axis, part.error)
            wavelength = np.exp(grid / SPEED_OF_LIGHT) if logarithmic else grid
            even.append(Spectrum(wavelength, _sampled(axis, part.flux, grid, step), error))
    if not even:
        raise InputError(f"A step of {step:g} {'km/s' if logarithmic else 'Angstrom'} leaves no spectrum. Lower it.")
    return even


def _sampled(axis: Array, flux: Array, grid: Array, step: float) -> Array:
    """Pixels that grow are averaged over what they gain in width; others are not blurred."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(axis, flux - 1)
    half = np.sqrt(np.maximum(step**2 - np.interp(grid, axis, np.gradient(axis)) ** 2, (0.01 * step) ** 2)) / 2
    low, high, area = np.maximum(grid - half, axis[0]), np.minimum(grid + half, axis[-1]), spline.antiderivative()
    return 1 + (area(high) - area(low)) / (high - low)
