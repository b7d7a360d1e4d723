"""Continuum normalisation."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.linalg import lapack

from detwine.core.arrays import SPEED_OF_LIGHT, Array, cubic_b_spline
from detwine.core.spectrum import Spectrum
from detwine.prepare.noise import MAD_TO_SIGMA, median

Windows = Sequence[tuple[float, float]]

ENVELOPE_KMS = 7000.0  # the shortest period that a continuum follows, unless its order is under three times that
_SHORTEST_KMS = 1200.0
_BIN_KMS = 12.0
_THIRD = np.array([1.0, -3.0, 3.0, -1.0])
_LAGS, _OWN = np.array([(lag, own) for lag in range(4) for own in range(4 - lag)]).T  # pairs of a bin's four splines
_BROAD_KMS, _BROAD_DEPTH = 450.0, 0.04  # a line that is this wide at this depth has wings
_TOPS_KMS = 900.0  # the longest interval without continuum, broad lines apart
_WINGS_END = 0.002  # of the continuum
_LEAST_FREE = 0.3  # the share of an order that stays continuum, however wide the lines' wings


def normalised(order: Spectrum, windows: Windows = ()) -> Spectrum:
    """One order divided by its upper envelope; NaN where that is not positive."""
    continuum = envelope(order.wavelength, order.flux, windows)
    continuum = np.where(continuum > 0, continuum, np.nan)
    error = None if order.error is None else order.error / continuum
    return Spectrum(order.wavelength, order.flux / continuum, error, time=order.time, name=order.name)


def envelope(wavelength: Array, flux: Array, windows: Windows = ()) -> Array:
    """A smooth curve through the pixels between the lines, or through the `windows` if any lie in the order."""
    good = np.isfinite(flux) & np.isfinite(wavelength) & (flux != 0)
    if good.sum() < 2:
        return np.full(flux.size, np.nan)
    bins = Bins(wavelength, good)
    values = bins.mean(flux)
    typical = ndimage.median_filter(
        np.interp(bins.places, bins.places[bins.filled], values[bins.filled]), bins.size // 8 | 1
    )
    if typical.min() <= 0:  # no blaze, but a spectrum that crosses zero
        return bins.on_pixels(bins.level(values, bins.filled)[0])
    # A blaze is near a parabola in the logarithm, where its ends are also the noisiest.
    logs, noise = np.log(np.maximum(values, 0.02 * typical)), (typical / typical.max()) ** -0.5
    chosen = bins.within(windows)
    if chosen.sum() > 2:
        return np.exp(bins.on_pixels(bins.level(logs, chosen, noise, lines=False)[0]))
    level = bins.level(logs, bins.filled, noise)[0]
    free = bins.without_wings(logs - level)
    for _ in range(2 if (free != bins.filled).any() else 0):  # the first curve sagged into the wings
        level = bins.level(logs, free, noise)[0]
        free = bins.without_wings(logs - level)
    return np.exp(bins.on_pixels(level))


class Bins:
    """Binning lowers the noise, so that weak lines stand out of it and a level depends less on S/N."""

    def __init__(self, wavelength: Array, good: Array) -> None:
        self._start, self._good = wavelength[good].min(), good
        velocity = SPEED_OF_LIGHT * np.log(wavelength / self._start)
        self.span = float(velocity[good].max())
        self.width = max(_BIN_KMS, 2 * self.span / good.sum())
        self._position, self._index = velocity / self.width - 0.5, (velocity[good] / self.width).astype(int)
        self._count = np.bincount(self._index)
        self.filled, self.size = self._count > 0, self._count.size
        self.places = np.arange(self.size)
        self._smoothers: dict[float, _Smoother] = {}

    def mean(self, values: Array) -> Array:
        return np.bincount(self._index, values[self._good]) / np.maximum(self._count, 1)

    def on_pixels(self, curve: Array) -> Array:
        ends = [2 * curve[0] - curve[min(1, curve.size - 1)], 2 * curve[-1] - curve[max(curve.size - 2, 0)]]
        return np.interp(self._position, np.arange(-1, self.size + 1), np.r_[ends[0], curve, ends[1]])

    def within(self, windows: Windows) -> Array:
        wavelength = self._start * np.exp((self.places + 0.5) * self.width / SPEED_OF_LIGHT)
        return self.filled & np.any([(wavelength >= low) & (wavelength <= high) for low, high in windows], axis=0)

    def level(
        self, values: Array, free: Array, noise: Array | float = 1.0, lines: bool = True, wave_kms: float = ENVELOPE_KMS
    ) -> tuple[Array, Array]:
        """The curve through the `free` bins, above their absorption `lines`; and the bins that it rests on."""
        period = min(wave_kms, max(self.span / 3, _SHORTEST_KMS)) / self.width
        if period not in self._smoothers:
            self._smoothers[period] = _Smoother(self.size, period)
        keep, is_new, least, variance = free, True, 1e-5 * self.filled, noise**2
        for lowest in [1.0] * 9 + [1.5] * 3 if lines else [4.0] * 4:
            if is_new:  # the same bins would give the same curve
                curve = self._smoothers[period].through(values, (keep + least) / variance)
                excess = (values - curve) / noise
                if lines:  # judged against the nearest tops, or an end that the curve overshoots would pass for a line
                    excess -= np.minimum(self._tops(excess, free), 0)
                above = excess[free & (excess > 0)]
                if not above.size:
                    break
                scatter = MAD_TO_SIGMA * median(above)
            keep, before = free & (excess > -lowest * scatter) & (excess < 4 * scatter), keep
            is_new = bool((keep != before).any())
        low, high = values[free].min(), values[free].max()
        return np.clip(curve, low - (high - low), high + (high - low)), keep

    def _tops(self, values: Array, free: Array) -> Array:
        """A morphological closing. For so few bins, scipy's own spends most of its time checking arguments."""
        tops = values.copy() if free.all() else np.interp(self.places, self.places[free], values[free])
        ndimage.uniform_filter1d(tops, 3, output=tops)
        for extreme in (ndimage.maximum_filter1d, ndimage.minimum_filter1d):
            extreme(tops, int(_TOPS_KMS / self.width) | 1, output=tops, mode="nearest")
        return tops

    def without_wings(self, depth: Array) -> Array:
        """The bins clear of broad lines, such as Balmer's, whose wings fall as the distance to the power -2.5."""
        size = int(_BROAD_KMS / self.width) | 1
        smooth = ndimage.uniform_filter1d(np.where(self.filled, depth, 0), max(size // 8, 1))
        broad = np.maximum(-ndimage.grey_closing(smooth, size), ndimage.grey_opening(smooth, size))
        least = max(_BROAD_DEPTH, 2 * MAD_TO_SIGMA * median(np.abs(np.diff(smooth[:: max(size // 8, 1)], prepend=0))))
        pieces, count = ndimage.label(broad > least)
        if not count:
            return self.filled
        distance = np.full(self.size, np.inf)  # from the nearest such line, in units of its reach
        for piece in ndimage.find_objects(pieces, count):
            own, places = broad[piece], self.places[piece]
            reach = np.count_nonzero(own > own.max() / 2) / 2 * (own.max() / 2 / _WINGS_END) ** 0.4
            distance = np.minimum(distance, np.abs(self.places - np.average(places, weights=own**2)) / reach)
        return self.filled & (distance >= min(1.0, np.quantile(np.minimum(distance[self.filled], 2), 1 - _LEAST_FREE)))


class _Smoother:
    """Cubic splines with a penalty on their third differences: they follow a parabola to the ends, and span gaps."""

    def __init__(self, size: int, period: float) -> None:
        count = max(int(np.ceil(6 * size / max(period, 6))), 1)
        spacing = size / count
        # Every fit gets here, and scipy.interpolate would take longer to load than all its splines take to solve.
        knot, within = np.divmod((np.arange(size) + 0.5) / spacing, 1)
        self._values = cubic_b_spline(within + 1 - np.arange(4)[:, None])
        self._products = self._values[_OWN] * self._values[_OWN + _LAGS]
        self._splines = knot.astype(int) + np.arange(4)[:, None]
        # Sums are taken between each two knots, and then added to their places in the band and the right side.
        self._starts, knots = np.searchsorted(knot, np.arange(count)), np.arange(count)
        self._in_band = ((_LAGS * (count + 3) + _OWN)[:, None] + knots).ravel()
        self._in_side = (np.arange(4)[:, None] + knots).ravel()
        strength = spacing / (2 * np.sin(np.pi * min(spacing / period, 0.5))) ** 6
        self._penalty = strength * self._band(np.repeat(_THIRD[_OWN] * _THIRD[_OWN + _LAGS], count))

    def _band(self, sums: Array) -> Array:
        return np.bincount(self._in_band, sums.ravel(), 4 * (self._starts.size + 3)).reshape(4, -1)

    def through(self, values: Array, weight: Array) -> Array:
        total = weight.sum()
        band = self._band(np.add.reduceat(self._products * weight, self._starts, axis=1))
        band += self._penalty * (total / weight.size)
        band[0] += 1e-12 * band[0].max()
        mean = weight @ values / total
        sums = np.add.reduceat(self._values * (weight * (values - mean)), self._starts, axis=1)
        _, amounts, failed = lapack.dpbsv(band, np.bincount(self._in_side, sums.ravel()), lower=True)
        if failed:
            raise np.linalg.LinAlgError("The continuum's equations are not positive definite.")
        return mean + np.einsum("ij,ij->j", self._values, amounts[self._splines])
