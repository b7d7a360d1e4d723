"""Where one or two templates lie in a spectrum: a correlation map by FFT, then a fit to its peak."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, Array, log_shift
from detwine.core.data_settings import DataSettings
from detwine.core.errors import InputError
from detwine.core.settings import MAX_VELOCITY
from detwine.core.spectrum import Spectrum
from detwine.tools.artificial import Flux

# Among thousands of trial velocities, chance alone gives peaks of up to about 5 sigma.
LEAST_SIGNIFICANCE = 6.0
_MOST_LAGS = 3000
_RIVAL_PEAKS = 3
_RIVAL_HEIGHT = 0.9
_NOISE_LAGS = 20
_FEWEST_PIXELS = 30
_ALL = DataSettings()


@dataclass(frozen=True)
class Pixels:
    """The usable pixels of a spectrum: barycentric ln(Angstrom), flux - 1 and inverse variance."""

    position: Array
    depth: Array
    weight: Array

    def only(self, kept: Array) -> "Pixels":
        return Pixels(self.position[kept], self.depth[kept], self.weight[kept])


@dataclass(frozen=True)
class Match:
    """Each template's shift in ln(wavelength), its error, and the correlation coefficient."""

    shifts: Array
    errors: Array
    correlation: float
    # The templates' fitted strength over its error.
    significance: float
    # The factor by which each template's strength would best change at these shifts.
    gains: Array


def usable_pixels(
    spectrum: Spectrum, low: float, high: float, data: DataSettings = _ALL, v_bary: float = 0.0
) -> Pixels:
    """The good pixels between two wavelengths that are in the ranges and out of the masks."""

    def within(intervals: Sequence[tuple[float, float]]) -> Array:
        return np.any([(spectrum.wavelength >= a) & (spectrum.wavelength <= b) for a, b in intervals], axis=0)

    good = within([(low, high)]) & ~within(data.mask) & np.isfinite(spectrum.flux)
    if data.ranges:
        good &= within(data.ranges)
    error = spectrum.error if data.weights == "auto" else None
    if error is not None:
        good &= np.isfinite(error) & (error > 0)
    label, depth = spectrum.name or "A spectrum", spectrum.flux[good] - 1
    if depth.size < _FEWEST_PIXELS:
        raise InputError(
            f"{label} has {depth.size} usable pixels where the templates are ({low:.1f} to {high:.1f} A)."
            " Check their wavelengths, and the ranges and masks."
        )
    if not np.ptp(depth):
        raise InputError(f"{label} is flat, so it has no lines to correlate. Leave it out.")
    weight = np.ones(depth.size) if error is None else error[good] ** -2.0
    return Pixels(np.log(spectrum.wavelength[good]) + log_shift(v_bary), depth, weight)


def trial_lags(centre: float, max_velocity: Any, step: float) -> Array:
    """Shifts in ln(wavelength), every `step` out to `max_velocity` either side of `centre`; all in km/s."""
    reach = keys.number(2 * step, min(MAX_VELOCITY, step * _MOST_LAGS / 2), unit="km/s")
    half = int(np.ceil(reach(max_velocity, f"With pixels of {step:.3g} km/s, max_velocity") / step))
    return log_shift(centre) + np.arange(-half, half + 1) * step / SPEED_OF_LIGHT


class Correlation:
    """The correlation of a spectrum with template sums at every pair of `lags` (Zucker & Mazeh 1994).

    It follows from one-dimensional correlations. `lags` are evenly spaced shifts in ln(wavelength).
    """

    def __init__(self, pixels: Pixels, templates: Sequence[Flux], lags: Array) -> None:
        from scipy.fft import irfft, next_fast_len, rfft

        step, start = lags[1] - lags[0], pixels.position.min()
        place = (pixels.position - start) / step
        node, size = place.astype(np.intp), int(place.max()) + 2
        length = next_fast_len(size + 2 * len(lags), real=True)

        def transform(values: Array) -> Array:
            """Pixels are shared between their two grid points, so orders may overlap or leave gaps."""
            upper = values * (place - node)
            return rfft(np.bincount(node, values - upper, length) + np.bincount(node + 1, upper, length))

        def at_lags(data: Array, template: Array) -> Array:
            return irfft(np.conj(data) * rfft(template, length), length)[: len(lags)][::-1]

        weight = pixels.weight / pixels.weight.sum()
        depth = pixels.depth - weight @ pixels.depth
        weights, data = transform(weight), transform(weight * depth / np.sqrt(weight @ depth**2))
        grid = np.exp(start - lags[-1] + step * np.arange(size + len(lags) - 1))
        lines = [np.nan_to_num(template(grid) - 1) for template in templates]
        lines = [depths - depths.mean() for depths in lines]
        variances = [at_lags(weights, depths**2) - at_lags(weights, depths) ** 2 for depths in lines]
        self._spreads = [np.sqrt(np.maximum(v, 1e-6 * v.max() + 1e-300)) for v in variances]
        self._single = [at_lags(data, depths) / spread for depths, spread in zip(lines, self._spreads, strict=True)]
        if len(lines) == 2:
            mutual = irfft(rfft(lines[0], length) * np.conj(rfft(lines[1], length)), length)
            mutual /= np.linalg.norm(lines[0]) * np.linalg.norm(lines[1]) + 1e-300
            index = np.arange(len(lags))
            self._mutual = np.clip(mutual, -0.999, 0.999)[index - index[:, None]]

    def surface(self, strengths: Array) -> Array:
        """The correlation coefficient, an axis per template, for templates added in these strengths."""
        if len(self._single) == 1:
            return self._single[0]
        first, second = (strengths[0] * self._spreads[0])[:, None], strengths[1] * self._spreads[1]
        variance = first**2 + 2 * first * second * self._mutual + second**2
        return (first * self._single[0][:, None] + second * self._single[1]) / np.sqrt(variance)

    def best_ratio(self) -> float:
        """The strength of the second template over the first where their sum fits best; NaN if nowhere."""
        one, two, mutual = self._single[0][:, None], self._single[1], self._mutual
        first, second = one - mutual * two, two - mutual * one
        explained = np.where((first > 0) & (second > 0), (first * one + second * two) / (1 - mutual**2), 0)
        if not explained.any():
            return np.nan
        a, b = np.unravel_index(explained.argmax(), explained.shape)
        return float(second[a, b] / self._spreads[1][b] / (first[a, b] / self._spreads[0][a]))


def common_ratio(spectra: Sequence[Pixels], templates: Sequence[Flux], strengths: Array, lags: Array) -> float:
    """The factor on the second column of `strengths` (a row per spectrum) that suits the spectra best."""
    rough = np.array([Correlation(pixels, templates, lags).best_ratio() for pixels in spectra])
    if np.isnan(rough).all():
        raise InputError("No sum of the two templates resembles the spectra. Check them, or give only one.")
    ratio = np.nanmedian(rough * strengths[:, 0] / strengths[:, 1])
    # The map takes the templates to overlap alike everywhere, which biases the ratio on a short range.
    corrections = []
    for pixels, row in zip(spectra, strengths * [1, ratio], strict=True):
        gains = best_match(pixels, templates, row, lags, Correlation(pixels, templates, lags).surface(row)).gains
        if (gains > 0).all():
            corrections.append(gains[1] / gains[0])
    return float(ratio * np.median(corrections or [1]))


def best_match(pixels: Pixels, templates: Sequence[Flux], strengths: Array, lags: Array, surface: Array) -> Match:
    """The best of the highest peaks of `surface`, after each is refined on the spectrum's own pixels."""
    from scipy.ndimage import maximum_filter

    high = surface >= min(surface.max(), _RIVAL_HEIGHT * surface.max())
    peaks = np.argwhere(high & (surface == maximum_filter(surface, 3)))
    peaks = peaks[np.argsort(-surface[tuple(peaks.T)])[:_RIVAL_PEAKS]]
    matches = [_refined(pixels, templates, strengths, lags[peak], lags[1] - lags[0]) for peak in peaks]
    return max(matches, key=lambda match: match.correlation)


def _refined(pixels: Pixels, templates: Sequence[Flux], strengths: Array, start: Array, step: float) -> Match:
    """The correlation is highest where the scaled and offset template sum leaves the least squares."""
    from scipy.optimize import least_squares

    covered = np.ones(pixels.position.size, dtype=bool)
    for template, shift in zip(templates, start, strict=True):
        for margin in (-3 * step, 3 * step):
            covered &= np.isfinite(template(np.exp(pixels.position - shift + margin)))
    if covered.sum() < 10:
        return Match(start, np.full(len(start), np.inf), 0.0, 0.0, np.zeros(len(start)))
    position, root = pixels.position[covered], np.sqrt(pixels.weight[covered])
    root = root / np.linalg.norm(root)

    def centred(values: Array) -> Array:
        weighted = root * values
        return weighted - root * (root @ weighted)

    def lines(star: int, shift: float) -> Array:
        return strengths[star] * centred(np.nan_to_num(templates[star](np.exp(position - shift)) - 1))

    def model(offsets: Array) -> Array:
        return np.sum([lines(star, shift) for star, shift in enumerate(start + step * offsets)], axis=0)

    def jacobian(point: Array) -> Array:
        nudge = 0.01 / SPEED_OF_LIGHT
        slopes = [
            point[-1] * step * (lines(star, shift + nudge) - lines(star, shift - nudge)) / (2 * nudge)
            for star, shift in enumerate(start + step * point[:-1])
        ]
        return np.column_stack([*slopes, model(point[:-1])])

    data, guess = centred(pixels.depth[covered]), model(np.zeros(len(start)))
    first = np.append(np.zeros(len(start)), data @ guess / (guess @ guess + 1e-300))
    found = least_squares(
        lambda point: point[-1] * model(point[:-1]) - data, first, jacobian, method="lm", ftol=1e-8, xtol=1e-5
    )
    correlation = np.sign(found.x[-1]) * np.sqrt(max(0, 1 - 2 * found.cost / (data @ data)))
    errors = _errors(found.jac, found.fun)
    significance = float(found.x[-1] / max(errors[-1], 1e-30))
    shifts = start + step * found.x[:-1]
    gains = np.linalg.lstsq(np.column_stack([lines(*placed) for placed in enumerate(shifts)]), data)[0]
    return Match(shifts, step * errors[:-1], float(correlation), significance, gains)


def _errors(jacobian: Array, residuals: Array) -> Array:
    """Errors that allow for residuals that are correlated by rebinning, smoothing or a poor template."""
    from scipy.ndimage import convolve1d

    count, lags = len(residuals), np.arange(min(_NOISE_LAGS, len(residuals) // 10))
    covariance = np.array([residuals[lag:] @ residuals[: count - lag] for lag in lags])
    covariance *= (1 - lags / len(lags)) / (count - jacobian.shape[1] - 1)
    spread = convolve1d(jacobian, np.concatenate([covariance[:0:-1], covariance]), axis=0, mode="constant")
    try:
        inverse = np.linalg.inv(jacobian.T @ jacobian)
    except np.linalg.LinAlgError:
        return np.full(jacobian.shape[1], np.inf)
    return np.sqrt(np.abs(np.diag(inverse @ jacobian.T @ spread @ inverse)))
