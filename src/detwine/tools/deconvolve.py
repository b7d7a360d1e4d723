"""The stars' spectra with the instrument's profile taken out."""

from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.outcome.line_power import line_power
from detwine.outcome.unsmoothed import Stretch, usable_stretches
from detwine.tools.artificial import FWHM_PER_SIGMA
from detwine.tools.checks import Folder
from detwine.tools.sources import as_result, lit_stars


def deconvolve(result: Result | Folder, resolution: Any) -> dict[str, Spectrum]:
    """Each star's spectrum without a Gaussian profile of this resolving power, as far as the noise allows.

    The errors hold the amplified noise, and the detail that is lost in it.
    """
    sigma = SPEED_OF_LIGHT / keys.number(500)(resolution, "resolution") / FWHM_PER_SIGMA
    spectra, result = {}, as_result(result)
    for name, stretches in usable_stretches(result, lit_stars(result)).items():
        orders = []
        for stretch in stretches:
            columns = np.array([np.exp(stretch.position), *_sharpened(stretch, sigma / SPEED_OF_LIGHT / stretch.step)])
            used = np.flatnonzero(stretch.weight)
            orders += [columns[:, run] for run in np.split(used, np.flatnonzero(np.diff(used) > 1) + 1)]
        spectra[name] = Spectrum(*np.hstack(orders), name=name, order_sizes=[order.shape[1] for order in orders])
    return spectra


def _sharpened(stretch: Stretch, sigma: float) -> tuple[Array, Array]:
    """Flux and error by Wiener's filter, for a profile of `sigma` pixels. The DCT needs no periodic ends."""
    from scipy.fft import dct, idct
    from scipy.ndimage import gaussian_filter1d

    used, pixel = stretch.weight > 0, np.arange(stretch.depth.size)
    variance = np.interp(pixel, pixel[used], 1 / stretch.weight[used])
    usual = np.quantile(variance[used], 0.75)
    # The last pixels, which few epochs saw, would ring far into the spectrum.
    steady = np.interp(pixel, pixel[used], stretch.depth[used])
    smooth = gaussian_filter1d(steady, 2 * sigma + 1)
    steady = smooth + (steady - smooth) * np.minimum(3 * usual / variance, 1)

    frequencies, transform = np.pi * pixel / pixel.size, dct(steady, norm="ortho")
    colour = np.interp(frequencies, np.linspace(0, np.pi, stretch.colour.size), stretch.colour)
    # On a grid finer than the data the highest frequencies have no noise, but they hold no lines either.
    colour = np.maximum(colour, 0.3 * colour.mean())
    noise, blur = colour * np.minimum(variance[used], 3 * usual).mean(), np.exp(-0.5 * (sigma * frequencies) ** 2)
    signal = line_power(frequencies, transform**2 / used.mean(), noise, blur)
    gain = signal * blur / (signal * blur**2 + noise)
    depth = idct(gain * transform, norm="ortho")

    # What is lost lies where the filter has most to restore: in the sharp lines, and not between them.
    restored = idct((1 - blur) * blur * gain * transform, norm="ortho") ** 2
    restored = np.maximum(restored, gaussian_filter1d(restored, sigma))
    lost = np.mean((1 - gain * blur) ** 2 * signal) * restored / (restored[used].mean() + 1e-300)
    return 1 + depth, np.sqrt(variance * np.mean(gain**2 * colour) + lost)
