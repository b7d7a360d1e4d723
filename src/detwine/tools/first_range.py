"""The wavelengths for a first fit of spectra that span too many."""

import math
from collections.abc import Iterable

import numpy as np

from detwine.core.spectrum import Spectrum

Interval = tuple[float, float]

# Angstrom: an interval with many stellar lines and few telluric ones.
_USUAL = (5100.0, 5500.0)
_BETWEEN_ARMS = 1.03  # a ratio of wavelengths; the gaps between echelle orders are narrower
_NOISY_END = 0.1  # of an arm, in ln(wavelength)
_WIDEST_END = 0.03


def arms_of(spectrum: Spectrum) -> list[Interval]:
    """The intervals that have usable pixels, apart from small gaps."""
    has_data = np.isfinite(spectrum.flux) & (spectrum.flux != 0) & (spectrum.wavelength > 0)
    wavelength = np.sort(spectrum.wavelength[has_data])
    gaps = np.flatnonzero(wavelength[1:] > _BETWEEN_ARMS * wavelength[:-1]) + 1
    return [(float(arm[0]), float(arm[-1])) for arm in np.split(wavelength, gaps) if arm.size]


def shared_arms(spectra: Iterable[list[Interval]]) -> list[Interval]:
    each = iter(spectra)
    shared = next(each, [])
    for arms in each:
        overlaps = ((max(low, start), min(high, end)) for low, high in shared for start, end in arms)
        shared = [(low, high) for low, high in overlaps if low < high]
    return shared


def first_range(arms: list[Interval]) -> list[float]:
    """The usual range, moved or cut to lie within one arm and clear of its noisy ends."""
    usual, ranges = np.log(_USUAL), []
    for low, high in np.log(arms):
        end = min(_NOISY_END * (high - low), _WIDEST_END)
        width = min(usual[1] - usual[0], high - low - 2 * end)
        start = min(max(usual[0], low + end), high - end - width)
        ranges.append((start, start + width))
    widest = max(high - low for low, high in ranges)
    start, stop = min((r for r in ranges if r[1] - r[0] > widest / 2), key=lambda r: abs(sum(r) - usual.sum()))
    digits = 1 - math.floor(math.log10(math.exp(stop) - math.exp(start)))
    return [round(math.exp(start), digits), round(math.exp(stop), digits)]
