"""Spectra that can be evaluated at any wavelength: analytic lines and broadened templates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, in_unit
from detwine.core.errors import InputError

# Normalised flux at rest wavelengths in Angstrom.
Flux = Callable[[Any], Array]
# A whole disc's coefficient of limb darkening, or the light in equal strips from the approaching to the receding limb.
Disc = float | Array

FWHM_PER_SIGMA = 2.3548200450309493
LIMB_DARKENING = 0.6
_LINE_SPACING = 40.0  # km/s, on average
_BLOCK = 0.1  # in ln(wavelength); each block has its own random stream, so lines do not depend on the range
_DEEPEST_BLEND = 0.9
_EVALUATIONS_AT_ONCE = 200_000


def _transfer(count: int, spacing: float, vsini: float, sigma: float, disc: Disc) -> Array:
    """The real FFT of a rotational profile convolved with a Gaussian; all in km/s."""
    from scipy.special import j1, spherical_jn

    frequency = 2 * np.pi * np.fft.rfftfreq(count, spacing)
    u, gaussian = np.maximum(frequency * vsini, 1e-6), np.exp(-0.5 * (frequency * sigma) ** 2)
    if isinstance(disc, np.ndarray):
        transfer, kept = np.zeros(u.size, dtype=complex), gaussian > 1e-16
        half = u[kept] / disc.size  # the phase across half a strip
        strips = np.polynomial.polynomial.polyval(np.exp(-2j * half), disc / disc.sum())
        transfer[kept] = strips * np.exp(1j * (u[kept] - half)) * np.sinc(half / np.pi)
        return transfer * gaussian
    rotation = (1 - disc) * j1(u) + disc * spherical_jn(1, u)
    return 2 * rotation / u / (1 - disc / 3) * gaussian


class Lines:
    """Gaussian lines of one FWHM, broadened by rotation and a Gaussian instrument; widths in km/s.

    `centres` are ascending ln(Angstrom). `depths` hold before broadening, and are negative for emission.
    """

    def __init__(
        self,
        centres: Array,
        depths: Array,
        width: float,
        vsini: float = 0,
        blur: float = 0,
        disc: Disc = LIMB_DARKENING,
    ):
        self._centres, self._depths = centres * SPEED_OF_LIGHT, depths
        sigma = np.hypot(width, blur) / FWHM_PER_SIGMA
        self._reach = vsini + 5.5 * sigma
        # The one profile is tabulated so finely that interpolating in it is right to 1e-6.
        count = 2 ** int(np.ceil(np.log2(800 * self._reach / sigma)))
        self._spacing = 2 * self._reach / count
        shape = np.fft.fftshift(np.fft.irfft(_transfer(count, self._spacing, vsini, sigma, disc)))
        area = np.sqrt(2 * np.pi) * width / FWHM_PER_SIGMA
        self._profile = np.append(shape, [0, 0]) * area / self._spacing
        self._slope = np.diff(self._profile)

    def __call__(self, wavelength: Any) -> Array:
        wavelength = in_unit(wavelength, "Angstrom", "wavelength")
        position = np.log(wavelength).ravel() * SPEED_OF_LIGHT
        order = np.argsort(position, kind="stable")
        flux = np.empty_like(position)
        flux[order] = 1 - self._depth(position[order])
        return flux.reshape(wavelength.shape)

    def _depth(self, position: Array) -> Array:
        first = np.searchsorted(position, self._centres - self._reach)
        counts = np.searchsorted(position, self._centres + self._reach) - first
        seen = np.flatnonzero(counts)
        depth = np.zeros_like(position)
        for lines in np.array_split(seen, min(len(seen), counts.sum() // _EVALUATIONS_AT_ONCE) + 1):
            if not lines.size:
                continue
            sizes, low = counts[lines], first[lines[0]]
            pixel = np.arange(sizes.sum()) + np.repeat(first[lines] - np.cumsum(sizes) + sizes, sizes)
            place = (position[pixel] - np.repeat(self._centres[lines] - self._reach, sizes)) / self._spacing
            node = place.astype(np.intp)
            shape = self._profile[node] + (place - node) * self._slope[node]
            total = np.bincount(pixel - low, shape * np.repeat(self._depths[lines], sizes))
            depth[low : low + total.size] += total
        return depth


def random_lines(
    low: float, high: float, width: float, *, seed: int, stream: int, position_stream: int, spacing: float = 1
) -> tuple[Array, Array]:
    """Centres and depths for `Lines`, reaching 10% beyond the wavelengths `low` and `high`.

    Lists with one `position_stream` share their centres, and their depths are correlated.
    `spacing` is the mean distance of lines relative to that in a star.
    """
    count = max(1, round(_BLOCK * SPEED_OF_LIGHT / (_LINE_SPACING * spacing)))
    all_centres, all_depths = [], []
    for block in range(int(np.log(low) // _BLOCK) - 1, int(np.log(high) // _BLOCK) + 2):
        common = np.random.default_rng([seed, 0, position_stream, block % 2**32])
        own = np.random.default_rng([seed, 1, stream, block % 2**32])
        all_centres.append(_BLOCK * (block + np.sort(common.random(count))))
        all_depths.append(0.04 * 15 ** common.random(count) * own.uniform(0.6, 1.3, count))
    centres, depths = np.concatenate(all_centres), np.concatenate(all_depths)
    blend = 1 - Lines(centres, depths, width)(np.exp(centres))
    return centres, depths / np.maximum(1, blend / _DEEPEST_BLEND)


def broadened(
    template: Flux, low: float, high: float, spacing: float, vsini: float, blur: float, disc: Disc = LIMB_DARKENING
) -> Flux:
    """A template between two wavelengths, sampled every `spacing` km/s, broadened, and splined."""
    from scipy.fft import next_fast_len
    from scipy.interpolate import CubicSpline

    count = int(np.log(high / low) * SPEED_OF_LIGHT / spacing) + 4
    if count > 10**8:
        raise InputError(f"Broadening this template needs {count} points. Simulate a shorter range.")
    wavelength = np.geomspace(low, high, count)
    spacing = np.log(high / low) * SPEED_OF_LIGHT / (count - 1)
    margin = int((vsini + 3 * blur) / spacing) + 16
    padded_count = next_fast_len(count + 2 * margin, real=True)
    padded = np.pad(template(wavelength), (margin, padded_count - count - margin), mode="edge")
    transform = np.fft.rfft(padded) * _transfer(padded_count, spacing, vsini, blur / FWHM_PER_SIGMA, disc)
    spline = CubicSpline(wavelength, np.fft.irfft(transform, padded_count)[margin : margin + count], extrapolate=False)
    return lambda at: spline(in_unit(at, "Angstrom", "wavelength"))
