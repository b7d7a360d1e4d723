"""The operator M that shifts each component's spectrum to each epoch and adds them up."""

import copy

import numpy as np
from scipy import sparse

from detwine.core.arrays import Array, Epochs, runs_of

_MOST_TAPS = 11  # numpy convolves with longer kernels five times slower
_TABLED = 8  # pixels in a step of the coarse table of phases


def _kernel(interpolation: str, position: Array) -> tuple[Array, Array, Array]:
    """The first pixel, weights and their derivatives that give a spectrum's value at `position`."""
    if interpolation == "nearest":
        # The true derivative is zero; a central difference stands in for it in error estimates.
        ones = np.ones((*position.shape, 1))
        return np.floor(position + 0.5) - 1, ones * [0, 1, 0], ones * [-0.5, 0, 0.5]
    base = np.floor(position)
    t = position - base
    u = 1 - t
    if interpolation == "linear":
        return base, np.stack([u, t], axis=-1), np.ones((*position.shape, 1)) * [-1, 1]
    # Cubic B-splines: as cheap as any four-point kernel, but far more even across sub-pixel shifts.
    weights = [u**3 / 6, 2 / 3 - t**2 + t**3 / 2, 2 / 3 - u**2 + u**3 / 2, t**3 / 6]
    slopes = [-(u**2) / 2, t * (1.5 * t - 2), -u * (1.5 * u - 2), t**2 / 2]
    return base - 1, np.stack(weights, axis=-1), np.stack(slopes, axis=-1)


def _smeared_kernel(interpolation: str, positions: Array, shares: Array | None) -> tuple[Array, Array, Array]:
    """The mean of the kernels at the positions along the last axis, weighted by their shares."""
    firsts, weights, slopes = _kernel(interpolation, positions)
    first = firsts.min(axis=-1)
    places = (firsts - first[..., None]).astype(int)[..., None] + np.arange(weights.shape[-1])
    count, share = places.max() + 1, 1 / positions.shape[-1] if shares is None else shares[..., None]
    places = (places + count * np.arange(first.size).reshape(*first.shape, 1, 1)).ravel()
    taps, slopes = (np.bincount(places, (own * share).ravel(), count * first.size) for own in (weights, slopes))
    return first, taps.reshape(*first.shape, count), slopes.reshape(*first.shape, count)


def correlated(values: Array, taps: Array) -> Array:
    if not _MOST_TAPS < taps.size <= 2 * _MOST_TAPS:
        return np.correlate(values, taps)
    half = taps.size // 2
    return np.correlate(values[: half - taps.size], taps[:half]) + np.correlate(values[half:], taps[half:])


class ShiftOperator:
    """M as a short convolution per epoch and component.

    `shifts` (pixels to the red) and `light` have a row per epoch and a column per component. The unknowns
    x[component, m] lie at rest-frame pixel origin[component] + m, and reach past the data by the shifts and
    by `margin`. With cubic interpolation they are spline coefficients; `readout` turns them into values.
    `smear` is [epoch, component, moment]: how far from its shift each lies at even steps through the exposure.
    With `shares`, which add up to 1 along that axis, it is any other broadening.
    """

    def __init__(
        self,
        shifts: Array,
        light: Array,
        pixels: int,
        interpolation: str,
        margin: int = 0,
        smear: Array | None = None,
        shares: Array | None = None,
    ) -> None:
        self.shifts, self.light, self.pixels = shifts, light, pixels
        self.epochs, self.components = shifts.shape
        if smear is None:
            first, self.unit_taps, slopes = _kernel(interpolation, -shifts)
        else:
            first, self.unit_taps, slopes = _smeared_kernel(interpolation, -shifts[..., None] - smear, shares)
        self.taps = self.unit_taps * light[..., None]
        self.slope_taps = -slopes * light[..., None]
        self.tap_count = self.taps.shape[-1]
        self.readout = np.array([1, 4, 1]) / 6 if interpolation == "cubic" else np.array([0.0, 1, 0])
        # Centring each component on its own motion keeps the normal matrix's band narrow.
        centre = (first.min(axis=0) + first.max(axis=0)) // 2
        self.origin = (centre + (first - centre).min() - margin).astype(int)
        self.first = (first - self.origin).astype(int)
        self.length = pixels + int(self.first.max()) + self.tap_count - 1 + margin

    def alone(self, component: int) -> "ShiftOperator":
        """One component's columns, with its unknowns where they are."""
        part = copy.copy(self)
        part.components, part.origin = 1, self.origin[[component]]
        for name in ("shifts", "light", "first", "taps", "unit_taps", "slope_taps"):
            setattr(part, name, getattr(self, name)[:, [component]])
        return part

    def single(self) -> "ShiftOperator":
        """For spectra in single precision."""
        operator = copy.copy(self)
        operator.taps = self.taps.astype(np.float32)
        return operator

    def reach(self, epoch: int, component: int, low: int = 0, high: int | None = None) -> slice:
        """The unknowns that data pixels low to high of an epoch depend on."""
        first = self.first[epoch, component]
        return slice(first + low, first + (self.pixels if high is None else high) + self.tap_count - 1)

    def shifted(
        self, taps: Array, x: Array, epoch: Epochs, component: int, low: int = 0, high: int | None = None
    ) -> Array:
        """One component as these taps show it, at data pixels low to high."""
        if not isinstance(epoch, slice):
            return correlated(x[component, self.reach(epoch, component, low, high)], taps[epoch, component])
        count, (lowest, length, starts) = (high or self.pixels) - low, self._rows(epoch, component, low, high)
        own = np.ascontiguousarray(x[component, lowest : lowest + length + self.tap_count - 1])
        return runs_of(taps[epoch, component] @ runs_of(own, length).copy(), count)[starts]

    def _rows(self, epochs: slice, component: int, low: int = 0, high: int | None = None) -> tuple[int, int, Array]:
        """For a table with a row per epoch in the component's frame: its first unknown, the length of a row, and the
        flat index at which each epoch's pixel `low` lies."""
        first = self.first[epochs, component]
        lowest = int(first.min())
        length = (high or self.pixels) - low + int(first.max()) - lowest
        return lowest + low, length, first + np.arange(-lowest, first.size * length - lowest, length)

    def forward(self, x: Array, epoch: Epochs, low: int = 0, high: int | None = None) -> Array:
        total = self.shifted(self.taps, x, epoch, 0, low, high)
        for component in range(1, self.components):
            total += self.shifted(self.taps, x, epoch, component, low, high)
        return total

    def add_adjoint(self, values: Array, epoch: Epochs, x: Array, low: int = 0) -> None:
        """`values` begin at data pixel `low`."""
        high = low + values.shape[-1]
        for component, total in enumerate(x):
            taps = self.taps[epoch, component]
            if not isinstance(epoch, slice):
                reach = total[self.reach(epoch, component, low, high)]
                for lag in range(0, taps.size, size := _MOST_TAPS if taps.size <= 2 * _MOST_TAPS else taps.size):
                    part = np.convolve(values, taps[lag : lag + size])
                    reach[lag : lag + part.size] += part
                continue
            lowest, length, starts = self._rows(epoch, component, low, high)
            runs_of(aligned := np.zeros((starts.size, length), x.dtype), high - low)[starts] = values
            for start, row in enumerate(taps.T @ aligned, lowest):
                total[start : start + length] += row

    def matrix(self, epochs: int | slice) -> sparse.csr_array:
        """These epochs' rows of M, with the components' unknowns interleaved: column m * components + c."""
        offsets = (self.first[epochs, :, None] + np.arange(self.tap_count)) * self.components
        offsets = (offsets + np.arange(self.components)[:, None]).reshape(-1, 1, self.taps[0].size)
        columns = (np.arange(self.pixels)[:, None] * self.components + offsets).astype(np.int32)
        values = np.repeat(self.taps[epochs].reshape(offsets.shape), self.pixels, axis=1)
        rows = np.arange(0, columns.size + 1, columns.shape[2], dtype=np.int32)
        matrix = sparse.csr_array(
            (values.ravel(), columns.ravel(), rows), (rows.size - 1, self.length * self.components)
        )
        matrix.eliminate_zeros()
        return matrix

    def transfer(self, frequencies: Array, taps: Array) -> Array:
        """The response of `taps` to a mode of each frequency in radians per pixel, along a new last axis."""
        coarse, fine = np.divmod(self.first, _TABLED)  # two small tables take less than a sine for every shift
        within = np.exp(1j * np.outer(np.arange(max(self.tap_count, _TABLED)), frequencies))
        whole = np.exp(1j * np.outer(_TABLED * np.arange(coarse.max() + 1), frequencies))
        return whole[coarse] * within[fine] * (taps @ within[: self.tap_count].view(float)).view(complex)
