"""What one file's own pixels say of its starlight and its noise, before anything is fitted."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.data_settings import DataSettings
from detwine.core.spectrum import Spectrum
from detwine.prepare.noise import estimate_noise, finest_noise, pixel_to_pixel

_FEWEST_PIXELS = 100  # enough to measure the noise to about a fifth
_MOST_PARTS, _PART_PIXELS = 3, 2048
_PATTERN_PIXELS = 512
_NOISELESS = 1e-5  # of the flux


@dataclass(frozen=True)
class FileQuality:
    """Medians within the run's ranges, in the file's unit of flux. They are NaN where too few pixels tell them."""

    flux: float = math.nan
    error: float = math.nan
    # `estimate_noise` and `finest_noise` over the errors. Dense lines raise the first; rebinning lowers the second.
    noise_ratios: tuple[float, float] = (math.nan, math.nan)
    noise: float = math.nan
    # The signs of the noise in some pixels, which only the same exposure repeats. A noiseless spectrum has none.
    pattern: Array | None = None
    digest: bytes = b""

    @property
    def measured_snr(self) -> float:
        return self.flux / self.noise


def file_quality(spectrum: Spectrum, data: DataSettings) -> FileQuality:
    parts = _parts(spectrum, data)
    if not parts:
        return FileQuality()
    rows = [
        (np.median(flux), np.median(error), estimate_noise(flux, flux.size)[0], finest_noise(flux))
        for flux, error in parts
    ]
    flux, error, noise, finest = np.transpose(rows)
    ratios = (float(np.median(noise / error)), float(np.median(finest / error)))
    pattern, digest = None, b""
    if np.median(finest) > _NOISELESS * abs(np.median(flux)):
        used = np.flatnonzero(np.isfinite(spectrum.flux) & (spectrum.flux != 0))
        middle = used[max((used.size - _PATTERN_PIXELS) // 2, 0) :][:_PATTERN_PIXELS]
        pattern = np.sign(pixel_to_pixel(spectrum.flux[middle])).astype(np.int8)
        digest = hashlib.sha256(spectrum.wavelength[middle].tobytes() + spectrum.flux[middle].tobytes()).digest()
    return FileQuality(
        float(np.median(flux)), float(np.median(error)), ratios, float(np.median(noise)), pattern, digest
    )


def _parts(spectrum: Spectrum, data: DataSettings) -> list[tuple[Array, Array]]:
    """The flux and errors of some runs of usable pixels, spread over the orders and ranges."""
    parts = []
    for order in spectrum.orders:
        wavelength, flux, error = order.wavelength, order.flux, order.error
        used = np.isfinite(flux) & (flux != 0)
        if error is not None:
            used &= np.isfinite(error) & (error > 0)
        if data.ranges:
            used &= np.any([(wavelength >= low) & (wavelength <= high) for low, high in data.ranges], axis=0)
        for low, high in data.mask:
            used &= (wavelength < low) | (wavelength > high)
        if (count := int(used.sum())) >= _FEWEST_PIXELS:
            parts += [(order, pixels) for pixels in np.array_split(np.flatnonzero(used), -(-count // _PART_PIXELS))]
    count = min(len(parts), _MOST_PARTS)
    chosen = [parts[(2 * index + 1) * len(parts) // (2 * count)] for index in range(count)]
    return [
        (order.flux[pixels], np.array([np.nan]) if order.error is None else order.error[pixels])
        for order, pixels in chosen
        if np.ptp(order.flux[pixels])
    ]
