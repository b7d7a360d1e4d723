"""Long arrays cut down to what a screen can show, without copying them."""

import math

import numpy as np

from detwine.core.arrays import Array
from detwine.core.result import Residuals, Result
from detwine.core.spectrum import Spectrum

Span = tuple[float, float]

_ZOOM_PIXELS = 1000
_MOST_SAMPLES = 8_000_000


def within(wavelength: Array, span: Span) -> slice:
    """The pixels of a rising wavelength array that lie in `span`."""
    return slice(
        int(np.searchsorted(wavelength, span[0])), int(np.searchsorted(wavelength, span[1], "right"))
    )


def envelope(wavelength: Array, values: Array, block: int) -> tuple[Array, Array, Array]:
    """The wavelength, least and greatest value of each block of pixels, so that no narrow line is lost."""
    starts = np.arange(0, len(values), block)
    middles = np.minimum(starts + block // 2, len(values) - 1)
    return wavelength[middles], np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def block_means(values: Array, block: int) -> Array:
    """The mean of the finite values in each block; NaN where there are none."""
    starts, finite = np.arange(0, len(values), block), np.isfinite(values)
    counts = np.add.reduceat(finite, starts, dtype=np.int32)
    return np.add.reduceat(np.where(finite, values, 0), starts) / np.where(counts, counts, np.nan)


def trail(residuals: Residuals, span: Span, block: int) -> tuple[Array, Array]:
    """The wavelength edges and the image of the residuals in `span`, averaged in blocks of pixels."""
    part = within(residuals.wavelength, span)
    wavelength, values = residuals.wavelength[part], residuals.values[:, part]
    stride = min(block, math.ceil(values.size / _MOST_SAMPLES))
    block = math.ceil(block / stride)
    image = np.array([block_means(row[::stride], block) for row in values], dtype=np.float32)
    return np.append(wavelength[:: block * stride], wavelength[-1]), image


def colour_limit(images: list[Array]) -> float:
    """The half-range of a colour scale that shows the noise, whatever a few outliers do."""
    sizes = np.concatenate([np.abs(image[np.isfinite(image)]) for image in images] or [np.empty(0)])
    return (float(np.percentile(sizes, 99)) if sizes.size else 0.0) or 1.0


def well_measured(spectrum: Spectrum) -> Array:
    """False at the ends and gaps that few epochs reach, where the flux can be far off."""
    good = np.isfinite(spectrum.flux)
    if spectrum.error is not None:
        sample = spectrum.error[:: len(good) // 10_000 + 1]
        if np.isfinite(sample).any():
            good &= spectrum.error <= 3 * np.median(sample[np.isfinite(sample)])
    return good


def flux_limits(spectrum: Spectrum, span: Span = (0, math.inf)) -> Span:
    """Axis limits that show the lines of `spectrum` in `span`."""
    shown = well_measured(spectrum) & (spectrum.wavelength >= span[0]) & (spectrum.wavelength <= span[1])
    low, high = spectrum.flux.min(where=shown, initial=1), spectrum.flux.max(where=shown, initial=1)
    margin = 0.06 * (high - low) or 0.01
    return float(low - margin), float(high + margin)


def line_rich_stretch(result: Result) -> Span | None:
    """Where the faintest star's lines stand out most, or None if its spectrum is too short to need a zoom."""
    stars = [name for name in result.spectra if name != "static"]
    faintest = min(stars, key=lambda name: float(np.mean(result.epochs.get(f"light_{name}", 1.0))))
    if result.spectra[faintest].flux.size < 2 * _ZOOM_PIXELS:
        return None
    block = 10  # averaging lets lines count for more than noise
    width = _ZOOM_PIXELS // block
    candidates = []
    for order in result.spectra[faintest].orders:
        if order.flux.size < 2 * block:
            continue
        means, good = block_means(order.flux, block), well_measured(order)
        means[~np.logical_and.reduceat(good, np.arange(0, good.size, block))] = np.nan
        if means.size > 3 * width:
            means[: width // 4] = means[-width // 4 :] = np.nan  # unreliable, with errors to say so or not
        # Slopes leave out the slow waves that the stars can trade; the taper centres the strongest lines.
        slopes = np.abs(np.nan_to_num(np.diff(means)))
        scores = np.convolve(slopes, 0.5 + np.hanning(min(width, slopes.size)), "valid")
        first = int(scores.argmax()) * block
        stretch = order.wavelength[first : first + _ZOOM_PIXELS]
        candidates.append((scores.max(), (float(stretch[0]), float(stretch[-1]))))
    return max(candidates)[1] if candidates else None


def panel_spans(stretches: list[Span], most: int = 4) -> list[Span]:
    """Wavelength axes that cover the stretches and leave out the wide gaps between them."""
    lows, highs = np.sort(stretches, axis=0).T
    gaps = lows[1:] - highs[:-1]
    cuts = sorted(i for i in np.argsort(-gaps)[: most - 1] if gaps[i] > 0.15 * np.sum(highs - lows))
    firsts, lasts = [0, *(i + 1 for i in cuts)], [*cuts, -1]
    return [(float(lows[first]), float(highs[last])) for first, last in zip(firsts, lasts, strict=True)]
