"""How good each star's written spectrum is: its S/N, its resolving power, and the depth that its lines have kept.

The penalty acts as a filter. Comparing the written spectrum with the unsmoothed one measures that filter, mode by
mode, and the unsmoothed one tells which Fourier modes the lines are made of.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.fitting.terms.residuals import SLOW_KMS
from detwine.outcome.line_power import line_power
from detwine.outcome.undetected import detected_stars
from detwine.outcome.unsmoothed import Stretch, unsmoothed

_MOST_PIXELS = 16_384  # of a range; more would only take longer
_FEWEST_PIXELS = 64
_BANDS = 40
_FITTED = 8.0  # times the frequency at which the filter closes: beyond, there is only noise
_LEAST_WIDTH = 2.0  # pixels: no profile is sampled by fewer


def signal_to_noise(spectrum: Spectrum) -> float | None:
    """Of a pixel, with the continuum at 1."""
    if spectrum.error is None or not (spectrum.error > 0).any():
        return None
    return float(1 / np.median(spectrum.error[spectrum.error > 0]))


def with_quality(result: Result) -> Result:
    """With `quality` among its diagnostics, for each star that is detected and has pixels enough to tell."""
    instrument, quality = result.diagnostics["instrument"]["resolution"], {}
    for star, stretches in unsmoothed(result, detected_stars(result), _MOST_PIXELS).items():
        measured = {number: found for number, part in enumerate(stretches) if (found := _measured(part, instrument))}
        if not measured:
            continue
        kept, power, resolution = np.transpose(list(measured.values()))
        ends = [np.exp(stretches[number].position[[0, -1]]).tolist() for number in measured]
        quality[star] = {
            "snr": signal_to_noise(result.spectra[star]),
            "resolution": float(np.median(resolution)),
            "depth": float(kept @ power / power.sum()),
            "ranges": [
                {"wavelengths": own, "resolution": row[2], "depth": row[0]}
                for own, row in zip(ends, measured.values(), strict=True)
            ],
        }
    return replace(result, diagnostics=result.diagnostics | {"quality": quality})


def with_new_errors(result: Result) -> Result:
    """After the spectra have been rescaled, which changes only their S/N."""
    quality: dict[str, Any] = result.diagnostics.get("quality") or {}
    renewed = {star: own | {"snr": signal_to_noise(result.spectra[star])} for star, own in quality.items()}
    return replace(result, diagnostics=result.diagnostics | {"quality": renewed}) if quality else result


def _measured(stretch: Stretch, instrument: float | None) -> tuple[float, float, float] | None:
    """The slope of the written depths against the true ones, the power of the lines, and the resolving power."""
    used = stretch.weight > np.median(stretch.weight[stretch.weight > 0]) / 3
    if used.sum() < _FEWEST_PIXELS:
        return None
    span, step_kms = slice(used.argmax(), used.size - used[::-1].argmax()), stretch.step * SPEED_OF_LIGHT
    variance, used, size = np.mean(1 / stretch.weight[used]), used[span], int(SLOW_KMS / step_kms) | 1

    def transform(depth: Array) -> Array:
        level, share = ndimage.uniform_filter1d([depth[span] * used, 1.0 * used], size)
        return fft.dct((depth[span] - level / np.maximum(share, 1e-9)) * used, norm="ortho") / np.sqrt(used.mean())

    free, written = transform(stretch.depth), transform(stretch.written)
    waves = np.pi * np.arange(free.size) / free.size
    colour = np.interp(waves, np.linspace(0, np.pi, stretch.colour.size), stretch.colour)
    noise = variance * (colour + 0.01 * colour.mean())
    starts = np.unique(np.geomspace(1, waves.size, _BANDS).astype(int) // 8 * 8)
    starts = starts[starts < waves.size - 4]
    at, both, seen, count = (
        np.add.reduceat(values, starts) for values in (waves, free * written, free**2, 1 + 0 * waves)
    )
    gain = np.clip(both / (seen + 1e-300), 0, 1)
    # The filter closes where the lines sink into the noise. There their power is known better from a fitted model.
    edge = float((at / count)[np.cumsum(gain - 0.5).argmax()])
    near = waves < max(_FITTED * edge, waves[_FEWEST_PIXELS - 1])
    model = np.zeros(waves.size)
    model[near] = line_power(waves[near], free[near] ** 2, noise[near], 1 + 0 * waves[near], edge)
    model, noise = np.add.reduceat(model, starts), np.add.reduceat(noise, starts)
    lines = np.where(model > 2 * noise, np.maximum(seen - noise, 0), np.minimum(model, seen)) + 1e-300
    width = _full_width(at / count, gain, SPEED_OF_LIGHT / instrument / step_kms if instrument else 0.0)
    return float(gain @ lines / lines.sum()), float(lines.sum()), SPEED_OF_LIGHT / (width * step_kms)


def _full_width(waves: Array, gain: Array, instrument: float) -> float:
    """In pixels, at half maximum: of the profile that the filter makes of the instrument's, which is that wide."""
    fine = np.linspace(0, np.pi, 4097)
    transfer = np.interp(fine, waves, gain) * np.exp(-((instrument * fine) ** 2) / (16 * np.log(2)))
    profile = fft.irfft(transfer, 8 * 2 * (fine.size - 1))  # eight points to a pixel
    end = max(int(np.argmax(profile < profile[0] / 2)), 1)
    half = np.interp(profile[0] / 2, profile[[end, end - 1]], [end, end - 1])
    return max(float(half) / 4, _LEAST_WIDTH)
