"""Long arrays cut down to what a screen can show, without copying them."""

import math

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.tools.eclipses import separated_spectra

Span = tuple[float, float]

_ZOOM_PIXELS = 1500
_BRIGHT_EMISSION = 2.5  # flux: beside an emission line this high, the stars' lines cannot be seen


def within(wavelength: Array, span: Span) -> slice:
    """The pixels of a rising wavelength array that lie in `span`."""
    return slice(int(np.searchsorted(wavelength, span[0])), int(np.searchsorted(wavelength, span[1], "right")))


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


def block_significances(sigmas: Array, block: int) -> Array:
    """Of residuals in units of their noise, the mean of each block in units of its own; NaN where there are none."""
    starts, missing = np.arange(0, len(sigmas), block), np.isnan(sigmas)
    counts = np.add.reduceat(~missing, starts, dtype=np.int32)
    return np.add.reduceat(np.where(missing, 0, sigmas), starts) / np.sqrt(np.where(counts, counts, np.nan))


def largest_useful_error(spectrum: Spectrum) -> float:
    """Errors are larger at the ends and gaps that few epochs reach, where the flux can be far off."""
    sample = np.empty(0) if spectrum.error is None else spectrum.error[:: spectrum.flux.size // 10_000 + 1]
    known = sample[np.isfinite(sample) & (sample > 0)]  # light with only a few lines has no error between them
    return 3 * float(np.median(known)) if known.size else math.inf


def well_measured(spectrum: Spectrum) -> Array:
    """A bright line has large errors too, but stands far out of them."""
    good, limit = np.isfinite(spectrum.flux), largest_useful_error(spectrum)
    if spectrum.error is None or limit == math.inf:
        return good
    doubtful = np.flatnonzero(~(spectrum.error <= limit))
    good[doubtful] &= spectrum.flux[doubtful] - 1 > 10 * spectrum.error[doubtful]
    return good


def flux_limits(spectrum: Spectrum, span: Span = (0, math.inf)) -> Span:
    """Axis limits that show the lines of `spectrum` in `span`, and do not magnify ripples within its errors."""
    shown = well_measured(spectrum) & (spectrum.wavelength >= span[0]) & (spectrum.wavelength <= span[1])
    low, high = spectrum.flux.min(where=shown, initial=1), spectrum.flux.max(where=shown, initial=1)
    step = shown.size // 10_000 + 1
    if spectrum.error is not None and (errors := spectrum.error[::step][shown[::step]]).size:
        reach = np.nan_to_num(2 * np.median(errors), posinf=0)
        low, high = min(low, 1 - reach), max(high, 1 + reach)
    margin = 0.06 * (high - low) or 0.01
    return float(low - margin), float(high + margin)


def _line_power(order: Spectrum, block: int) -> Array:
    """For each block of pixels, the square of its distance from the continuum around it."""
    means = block_means(order.flux, block)
    means[~np.logical_and.reduceat(well_measured(order), np.arange(0, order.flux.size, block))] = np.nan
    if means.size * block > 3 * _ZOOM_PIXELS:
        edge = _ZOOM_PIXELS // block // 4
        means[:edge] = means[-edge:] = np.nan  # unreliable, with errors to say so or not
    around = np.repeat(block_means(means, 50), 50)[
        : means.size
    ]  # the lowest Fourier modes are degenerate between stars
    return np.nan_to_num(means - around) ** 2


def line_rich_interval(result: Result) -> Span | None:
    """Where the stars' lines are strongest, or None if the spectra are too short to need a zoom.

    Every star has the same weight. A noisy one scores alike everywhere, so the others decide.
    """
    stars = [spectrum for name, spectrum in result.spectra.items() if name in STAR_NAMES]
    if stars[0].flux.size < 2 * _ZOOM_PIXELS:
        return None
    block = 20  # averaging lets lines count for more than noise
    places = np.concatenate([order.wavelength[::block] for order in stars[0].orders])
    scores = np.zeros(places.size)
    for star in stars:
        orders = [order for order in star.orders if order.flux.size]
        power = np.concatenate([_line_power(order, block) for order in orders])
        at = np.concatenate([order.wavelength[::block] for order in orders])
        scores += np.interp(places, at, power / (power.sum() or 1))
    taper = 0.5 + np.hanning(_ZOOM_PIXELS // block)  # centres the strongest lines
    others = [one for name, one in separated_spectra(result).items() if name not in STAR_NAMES]
    bright = [one.wavelength[one.flux > _BRIGHT_EMISSION] for one in others]
    near_emission = np.isin(np.arange(places.size), np.searchsorted(places, np.concatenate([[], *bright])))
    near_emission = np.convolve(near_emission, np.ones(taper.size + 10), "same") > 0
    middle = places[(np.convolve(scores, taper, "same") / np.where(near_emission, 100, 1)).argmax()]
    order = next(o for o in stars[0].orders if o.flux.size and o.wavelength[0] <= middle <= o.wavelength[-1])
    first = np.searchsorted(order.wavelength, middle) - _ZOOM_PIXELS // 2
    interval = order.wavelength[max(min(first, order.flux.size - _ZOOM_PIXELS), 0) :][:_ZOOM_PIXELS]
    return float(interval[0]), float(interval[-1])


def smoothing_width(spectrum: Spectrum) -> int:
    """The pixels to average so that lines show through the noise; 0 if they do without."""
    if spectrum.error is None:
        return 0
    step = spectrum.flux.size // 20_000 + 1
    good = well_measured(spectrum)[::step]
    if not good.any():
        return 0
    return 25 if np.median(spectrum.error[::step][good]) > 0.5 * spectrum.flux[::step][good].std() else 0


def smoothed(flux: Array, width: int) -> Array:
    """A running mean with soft ends, `width` pixels across at half height."""
    kernel = np.hanning(2 * width + 1)
    return np.convolve(np.pad(flux, width, mode="reflect"), kernel / kernel.sum(), "valid")


def epoch_ticks(order: Array, most: int) -> list[tuple[int, str]]:
    """Heights from 1 up, labelled with the numbers of the epochs that are drawn there."""
    return [(row, str(epoch + 1)) for row, epoch in enumerate(order, 1)][:: math.ceil(len(order) / most) or 1]


def panel_spans(intervals: list[Span], most: int = 4) -> list[Span]:
    """Wavelength axes that cover the intervals and leave out the wide gaps between them."""
    lows, highs = np.sort(intervals, axis=0).T
    gaps = lows[1:] - highs[:-1]
    cuts = sorted(i for i in np.argsort(-gaps)[: most - 1] if gaps[i] > 0.15 * np.sum(highs - lows))
    firsts, lasts = [0, *(i + 1 for i in cuts)], [*cuts, -1]
    return [(float(lows[first]), float(highs[last])) for first, last in zip(firsts, lasts, strict=True)]
