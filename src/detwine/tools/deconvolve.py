"""The stars' spectra with the instrument's profile taken out."""

from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.tools.artificial import FWHM_PER_SIGMA
from detwine.tools.checks import Folder
from detwine.tools.sources import as_result
from detwine.tools.unsmoothed import Stretch, unsmoothed

_BANDS = 60


def deconvolve(result: Result | Folder, resolution: Any) -> dict[str, Spectrum]:
    """Each star's spectrum without a Gaussian profile of this resolving power, as far as the noise allows.

    The errors hold the amplified noise, and the detail that is lost in it.
    """
    sigma = SPEED_OF_LIGHT / keys.number(500)(resolution, "resolution") / FWHM_PER_SIGMA
    spectra = {}
    for name, stretches in unsmoothed(as_result(result)).items():
        orders = []
        for stretch in stretches:
            columns = np.array([np.exp(stretch.position), *_sharpened(stretch, sigma / SPEED_OF_LIGHT / stretch.step)])
            used = np.flatnonzero(stretch.weight)
            orders += [columns[:, run] for run in np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)]
        spectra[name] = Spectrum(*np.hstack(orders), name=name, order_sizes=[order.shape[1] for order in orders])
    return spectra


def _sharpened(stretch: Stretch, sigma: float) -> tuple[Array, Array]:
    """Flux and error by Wiener's filter, for a profile of `sigma` pixels. Cosine waves need no joined ends."""
    from scipy.fft import dct, idct
    from scipy.ndimage import gaussian_filter1d

    used, pixel = stretch.weight > 0, np.arange(stretch.depth.size)
    variance = np.interp(pixel, pixel[used], 1 / stretch.weight[used])
    usual = np.quantile(variance[used], 0.75)
    # The last pixels, which few epochs saw, would ring far into the spectrum.
    steady = np.interp(pixel, pixel[used], stretch.depth[used])
    smooth = gaussian_filter1d(steady, 2 * sigma + 1)
    steady = smooth + (steady - smooth) * np.minimum(3 * usual / variance, 1)

    waves, transform = np.pi * pixel / pixel.size, dct(steady, norm="ortho")
    colour = np.interp(waves, np.linspace(0, np.pi, stretch.colour.size), stretch.colour)
    # On a grid finer than the data the shortest waves have no noise, but they hold no lines either.
    colour = np.maximum(colour, 0.3 * colour.mean())
    noise, blur = colour * np.minimum(variance[used], 3 * usual).mean(), np.exp(-0.5 * (sigma * waves) ** 2)
    signal = _line_power(waves, transform**2 / used.mean(), noise, blur)
    gain = signal * blur / (signal * blur**2 + noise)
    depth = idct(gain * transform, norm="ortho")

    # What is lost lies where the filter has most to restore: in the sharp lines, and not between them.
    restored = idct((1 - blur) * blur * gain * transform, norm="ortho") ** 2
    restored = np.maximum(restored, gaussian_filter1d(restored, sigma))
    lost = np.mean((1 - gain * blur) ** 2 * signal) * restored / (restored[used].mean() + 1e-300)
    return 1 + depth, np.sqrt(variance * np.mean(gain**2 * colour) + lost)


def _line_power(waves: Array, power: Array, noise: Array, blur: Array) -> Array:
    """The power of the unblurred lines in each wave: that of Voigt profiles, fitted where it sinks into the noise."""
    from scipy.optimize import minimize

    starts = np.unique(np.geomspace(1, waves.size + 8, _BANDS).astype(int) // 8 * 8)
    starts = starts[starts < waves.size]
    counts = np.diff(starts, append=waves.size)
    at, seen, floor, kept = (np.add.reduceat(v, starts) / counts for v in (waves, power, noise, blur**2))
    edge = at[np.cumsum(np.where(seen > floor * (2 + 6 / np.sqrt(counts)), 2, -1)).argmax()]
    near = at >= edge / 4
    at, seen, floor, kept, counts = (values[near] for values in (at / edge, seen, floor, kept, counts))

    def voigt(shape: Array, wave: Array) -> Array:
        return np.exp(shape[0] - shape[1] * wave - shape[2] * wave**2)

    def cost(shape: Array) -> float:
        """Whittle's likelihood, with the noise's level free."""
        expected = voigt(shape, at) * kept + floor * np.exp(shape[3])
        return float(counts @ (np.log(expected) + seen / expected))

    level = float(np.log(seen[0] + 1e-30))
    bounds = [(level - 20, level + 20), (0, 50), (0, 50), (-0.5, 0.5)]
    return voigt(minimize(cost, [level, 1, 1, 0], bounds=bounds).x, waves / edge)
