"""Each epoch's data, model and terms, put together again from what a result stores."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array, log_shift
from detwine.core.colours import Colours
from detwine.core.errors import InputError, suggestion
from detwine.core.residual_noise import ResidualNoise
from detwine.core.settings import VARYING_NAMES
from detwine.core.spectrum import Spectrum

if TYPE_CHECKING:
    from detwine.core.result import Result

# How a term enters: flux = product of the ABSORBING x (1 + sum of the ADDED) + sum of the SKY.
ADDED, ABSORBING, SKY = "added", "absorbing", "sky"
_DEGREES = {"cubic": 3, "linear": 1, "nearest": 0}
_REACH = 0.1  # pixels beyond an order's ends that take the value of its end
_LEAST_WIDTH = 0.05  # pixels rms, below which nothing is broadened


@dataclass(frozen=True, repr=False)
class EpochModel:
    """One observation as the fit saw it: normalised, on the result's grid, in the frame of the files.

    Every array is NaN at the pixels that were not used, and the fluxes also at the odd pixel that sees beyond the end
    of a star's spectrum. The ranges follow one another, with `order_sizes`. Where the stars have colours, the
    fit has taken an eclipse's change of colour out of the line depths.
    """

    name: str
    time: float | None
    wavelength: Array
    data: Array
    model: Array
    # What each star or other term would give alone, with continuum 1.
    terms: dict[str, Array]
    # The standard deviation that noise alone gives to data - model.
    noise: Array
    order_sizes: tuple[int, ...]

    def __repr__(self) -> str:
        return f"EpochModel({self.name!r}, {self.data.size} pixels, terms {', '.join(self.terms)})"


@dataclass(frozen=True)
class Term:
    """A separated spectrum, and where and how strongly each epoch shows it."""

    name: str
    role: str
    orders: list[Spectrum]
    # Of the spline through its pixels.
    degree: int
    # Per epoch, in ln(wavelength).
    shifts: Array
    # [epoch, group of lines], and the rest wavelengths at which one group gives way to the next.
    strengths: Array
    borders: Array
    # Per epoch, the weights of shifts that lie `spacing` apart in ln(wavelength): its resolution and its exposure.
    # The weights of an eclipse's distortion add up to 0.
    kernels: list[Array]
    spacing: float
    # Rows of rest wavelength and of the factor by which a star's light changes with it.
    colour: Array

    @property
    def beyond(self) -> float:
        """The line depth beyond its orders: unknown for a star, and none for light that has only a few lines."""
        return np.nan if self.name in (*STAR_NAMES, "static") else 0.0

    @cached_property
    def _splines(self) -> list[Any]:
        from scipy.interpolate import make_interp_spline

        splines = []
        for order in self.orders:
            at, depth = np.log(order.wavelength), np.nan_to_num(order.flux - 1)
            depth *= np.interp(order.wavelength, *self.colour)
            degree = min(self.degree, at.size - 1)
            splines.append(make_interp_spline(at, depth, degree, bc_type="natural" if degree == 3 else None))
        return splines

    def flux(self, epoch: int, wavelength: Array) -> Array:
        rest, kernel = np.log(wavelength) - self.shifts[epoch], self.kernels[epoch]
        taps = enumerate(kernel, -(kernel.size // 2))
        return sum((weight * (self._sharp(epoch, rest + tap * self.spacing) - 1) for tap, weight in taps), 1 + 0 * rest)

    def _sharp(self, epoch: int, rest: Array) -> Array:
        depth = np.full(rest.size, self.beyond)
        ends = np.log([order.wavelength[[0, -1]] for order in self.orders]).reshape(-1, 2)
        nearest = np.searchsorted((ends[:-1, 1] + ends[1:, 0]) / 2, rest)
        for index, ((low, high), spline) in enumerate(zip(ends, self._splines, strict=True)):
            step = (high - low) / max(self.orders[index].flux.size - 1, 1)
            here = (nearest == index) & (rest > low - _REACH * step) & (rest < high + _REACH * step)
            # A spline of degree 0 holds each value up to the next pixel, not round its own.
            depth[here] = spline(np.clip(rest[here] + step / 2 * (self.degree == 0), low, high))
        strength = self.strengths[epoch, np.searchsorted(np.log(self.borders), rest)]
        depth[strength == 0] = 0
        return np.maximum(1 + depth, 1e-6) ** strength if self.role == ABSORBING else 1 + strength * depth


def _kernel(blur: float, smear: float) -> Array:
    """A Gaussian and a box, each of that rms in pixels."""
    # A box has only whole pixels, so its outermost two get the weight that gives it its variance.
    half = int((np.sqrt(12 * smear**2 + 1) - 1) / 2)
    outermost = (2 * half + 1) * (smear**2 - half * (half + 1) / 3) / 2 / ((half + 1) ** 2 - smear**2)
    kernel = np.pad(np.ones(2 * half + 1), int(smear > _LEAST_WIDTH), constant_values=outermost)
    if blur > 0.65:
        reach = np.ceil(4 * blur)
        kernel = np.convolve(kernel, np.exp(-0.5 * (np.arange(-reach, reach + 1) / blur) ** 2))
    elif blur > _LEAST_WIDTH:  # too narrow to sample
        kernel = np.convolve(kernel, _kernel(0, blur))
    return kernel / kernel.sum()


def _term(result: "Result", name: str) -> Term:
    epochs, about = result.epochs, result.terms.get(name)
    if about is None:
        strengths, borders = epochs[f"light_{name}" if name in STAR_NAMES else name][:, None], np.empty(0)
    else:
        rank = np.argsort(about.lines[:, 0])
        strengths, borders = about.values[:, rank], (about.lines[rank[:-1], 1] + about.lines[rank[1:], 0]) / 2
    colour = np.ones((2, 1))
    if name in STAR_NAMES and (record := result.diagnostics.get("colours")):
        colours = Colours.from_dict(record)
        colour = np.array([colours.wavelength, colours.factors[STAR_NAMES.index(name)]])
    steps = [np.log(part.wavelength[1] / part.wavelength[0]) for part in result.residuals if part.wavelength.size > 1]
    spacing, broadening = float(min(steps, default=1)), result.diagnostics.get("broadening") or {}
    widths = np.array([broadening.get(cause, np.zeros(len(strengths))) for cause in ("resolution", name)])
    distortions = result.diagnostics.get("distortions", {}).get(name)
    # The fit always shifts eclipse distortions and varying lines by cubic interpolation.
    is_varying = distortions or any(name in names for names in VARYING_NAMES.values())
    interpolation = "cubic" if is_varying else result.settings.get("model", {}).get("interpolation")
    return Term(
        name,
        SKY if about and about.unabsorbed else ABSORBING if about and about.multiplies else ADDED,
        [order for order in result.spectra[name].orders if order.flux.size],
        _DEGREES[interpolation or "cubic"],
        log_shift(epochs[f"rv_{name}"]) + log_shift(epochs.get("v_instrument", 0.0)) - log_shift(epochs["v_bary"]),
        np.nan_to_num(strengths),
        borders,
        [
            np.convolve(_kernel(*pair), more)
            for pair, more in zip(widths.T / SPEED_OF_LIGHT / spacing, distortions or repeat(1), strict=False)
        ],
        spacing,
        colour,
    )


class Composition:
    """A result's terms. It keeps their splines, so it is the way to go through many epochs."""

    def __init__(self, result: "Result") -> None:
        self._result = result
        self.terms = {name: _term(result, name) for name in result.spectra}

    def transmission(self, fluxes: dict[str, Array]) -> Array:
        return np.prod([flux for name, flux in fluxes.items() if self.terms[name].role == ABSORBING], axis=0)

    def depth(self, fluxes: dict[str, Array], role: str) -> Array:
        return np.sum([flux - 1 for name, flux in fluxes.items() if self.terms[name].role == role], axis=0)

    def epoch(self, which: int | str) -> EpochModel:
        result, index = self._result, self._index(which)
        wavelength = np.concatenate([part.wavelength for part in result.residuals])
        residual = np.concatenate([part.values[index] for part in result.residuals])
        unused = np.where(np.isfinite(residual), 0.0, np.nan)
        fluxes = {name: term.flux(index, wavelength) + unused for name, term in self.terms.items()}
        model = self.transmission(fluxes) * (1 + self.depth(fluxes, ADDED)) + self.depth(fluxes, SKY)
        time = float(result.epochs["time"][index])
        return EpochModel(
            str(result.epochs["file"][index]),
            time if np.isfinite(time) else None,
            wavelength,
            model + residual,
            model,
            fluxes,
            ResidualNoise(result).by_pixel(index) + unused,
            tuple(part.wavelength.size for part in result.residuals),
        )

    def _index(self, which: int | str) -> int:
        files = [str(name) for name in self._result.epochs["file"]]
        if isinstance(which, str):
            if files.count(which) == 1:
                return files.index(which)
            remedy = "Give its index." if which in files else suggestion(which, files)
            raise InputError(f"{files.count(which)} epochs have the file '{which}'. {remedy}")
        if isinstance(which, bool) or not isinstance(which, Integral) or not -len(files) <= int(which) < len(files):
            raise InputError(f"An epoch is a file's name or an index from 0 to {len(files) - 1}, not {which!r}.")
        return int(which)
