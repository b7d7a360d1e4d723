"""What a loader is told, and what it returns."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.io.headers.cards import Cards
from detwine.io.headers.exposure import Exposure
from detwine.io.headers.frame import Correction, Statement
from detwine.io.limits import MAX_ORDERS, check_size
from detwine.io.spectra.flags import Flags

UNSORTED = "the rows are not in order of wavelength and are taken as one order"
_SHORTEST_PADDING = 5
_FILL_VALUES = (-99, -999, -9999, -99999)


@dataclass(frozen=True)
class ReadOptions:
    wavelength_unit: str = "auto"
    columns: Mapping[str, str | int] = field(default_factory=dict)

    @property
    def flag_role(self) -> Literal["bad", "good"]:
        """The key of `columns` that names the flags, if one does."""
        if "bad" in self.columns and "good" in self.columns:
            raise InputError("[data] columns has both good and bad. Give one.")
        return "good" if "good" in self.columns else "bad"


@dataclass(frozen=True)
class Order:
    wavelength: Array
    flux: Array
    error: Array | None = None
    # As the file has them; `Contents.flags` says what they mean.
    quality: Array | None = None


@dataclass
class Contents:
    """A file as read. Loaders fill it in; `timing` to `medium` hold what the format itself implies."""

    options: ReadOptions
    format: str = ""
    orders: list[Order] = field(default_factory=list)
    cards: Cards = field(default_factory=lambda: Cards({}))
    is_fits: bool = False
    path: Path = Path()
    # Which of the file's exposures is asked for, counted from 1.
    exposure: int | None = None
    flags: Flags | None = None
    time: float | None = None
    timing: Exposure | None = None
    correction: Correction | None = None
    frame: Statement | None = None
    medium: Statement | None = None
    # Where the wavelengths, flux and errors came from, and what had to be assumed.
    sources: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def assume_columns(self, **columns: str | int) -> None:
        """A pipeline's own places, for what [data] columns leaves open."""
        self.options = replace(self.options, columns=columns | dict(self.options.columns))

    def use_flags(self, name: str, marks: Literal["bad", "good"] | None = None) -> None:
        role = self.options.flag_role
        self.flags = Flags(name, role if role in self.options.columns else marks)


def split_at_jumps(order: Order, contents: Contents) -> list[Order]:
    """Orders that follow one another in one column end where the wavelength turns back."""
    placed = np.flatnonzero(_has_wavelength(order.wavelength))
    steps = np.diff(order.wavelength[placed])
    rising, falling = steps > 0, steps < 0
    jumps = placed[1:][falling if rising.sum() >= falling.sum() else rising]
    if jumps.size >= MAX_ORDERS or jumps.size > 0.2 * steps.size:
        contents.note(UNSORTED)
        return [order]
    # A single row is no order, and stays with those before it.
    starts = jumps[(np.diff(jumps, append=order.wavelength.size) > 1) & (jumps > 1)]
    return [_part(order, slice(*ends)) for ends in itertools.pairwise([0, *starts, None])]


def refuse_repeated_ranges(orders: list[Order], remedy: str) -> None:
    """Two spectra of one range are other fibres, or sky or errors, and must not be merged as orders."""
    if _same_range_pairs(orders):
        raise InputError(f"it holds several spectra of the same wavelengths. {remedy}")


def are_slices(orders: list[Order]) -> bool:
    """Whether each order comes twice with the same spectrum, as from an image slicer, and not as star and sky."""
    twins = _same_range_pairs(orders)
    is_paired = len(twins) > 1 and len({id(order) for pair in twins for order in pair}) == 2 * len(twins) == len(orders)
    return is_paired and sum(_are_alike(*pair) for pair in twins) > 0.75 * len(twins)


def _same_range_pairs(orders: list[Order]) -> list[tuple[Order, Order]]:
    placed = ((order.wavelength[_has_wavelength(order.wavelength)], order) for order in orders)
    ranges = sorted(((w.min(), w.max(), order) for w, order in placed if w.size), key=lambda own: own[:2])
    return [
        (one, other)
        for (start, end, one), (low, high, other) in itertools.pairwise(ranges)
        if abs(low - start) + abs(high - end) < 0.04 * (high - low)
    ]


def _are_alike(one: Order, other: Order) -> bool:
    """As bright within a factor of three, and with no lines in their difference."""
    one, other = (_part(order, np.isfinite(order.wavelength + order.flux)) for order in (one, other))
    if min(one.flux.size, other.flux.size) < 20:
        return False
    level, other_level, rising = np.median(one.flux), np.median(other.flux), np.argsort(other.wavelength)
    if not 0 < other_level / 3 < level < 3 * other_level:
        return False
    there = np.interp(one.wavelength, other.wavelength[rising], other.flux[rising], np.nan, np.nan)
    difference = (one.flux / level - there / other_level)[np.isfinite(there)]
    return difference.size > 2 and bool(difference.std() < 1.5 * np.diff(difference).std())


def assemble(contents: Contents, name: str) -> Spectrum:
    """One spectrum of the orders: pixels without a wavelength are dropped, and bad ones are NaN."""
    check_size(sum(order.flux.size for order in contents.orders), len(contents.orders))
    placed = ((order, _has_wavelength(order.wavelength)) for order in contents.orders)
    orders = [order if kept.all() else _part(order, kept) for order, kept in placed if kept.sum() > 1]
    if not orders:
        raise InputError("it has fewer than two pixels with a wavelength.")
    if sum(order.flux.size for order in orders) < sum(order.flux.size for order in contents.orders):
        contents.note("pixels without a wavelength are left out")
    wavelength = np.concatenate([order.wavelength for order in orders], dtype=float)
    if wavelength.min() == wavelength.max():
        raise InputError("all its pixels have the same wavelength.")
    # Orders that were merged by sorting repeat up to half of them.
    if (wavelength[1:] == wavelength[:-1]).mean() > 0.5:
        raise InputError(
            "most of its pixels repeat the wavelength before them. Save the wavelengths with more digits, "
            "or set [data] columns if these are not the wavelengths."
        )
    flux = np.concatenate([order.flux for order in orders], dtype=float)
    if np.allclose(flux[:: flux.size // 100 + 1], wavelength[:: flux.size // 100 + 1], rtol=1e-4):
        raise InputError("its flux equals its wavelengths, so it is a wavelength solution. Leave it out.")
    flux[~np.isfinite(flux)] = np.nan
    if (filled := np.isin(flux, _FILL_VALUES)).any():
        contents.note(f"a flux of {flux[filled][0]:g} is taken as a missing value")
        flux[filled] = np.nan
    padding = _is_padding(flux)
    # A made spectrum of emission lines is mostly zeros.
    if padding.any() and (contents.is_fits or padding.mean() < 0.5):
        contents.note("runs of exact zeros in the flux are taken as gaps")
        flux[padding] = np.nan
    _drop_flagged(orders, flux, contents)
    error = _errors(orders, flux, contents)
    sizes = [order.flux.size for order in orders]
    return Spectrum(wavelength, flux, error, time=contents.time, name=name, order_sizes=sizes)


def _drop_flagged(orders: list[Order], flux: Array, contents: Contents) -> None:
    given = [order.quality for order in orders if order.quality is not None]
    if contents.flags and given:
        bad, note = contents.flags.bad_pixels(np.concatenate(given))
        has_flags = np.repeat([order.quality is not None for order in orders], [order.flux.size for order in orders])
        flux[np.flatnonzero(has_flags)[bad]] = np.nan
        if note:
            contents.note(note)


def _errors(orders: list[Order], flux: Array, contents: Contents) -> Array | None:
    """The errors, if they are usable. Pixels without one become NaN in `flux`."""
    given = [order.error for order in orders if order.error is not None]
    if not given:
        return None
    if len(given) == len(orders):
        error = np.concatenate(given, dtype=float)
        usable = np.isfinite(error) & (error > 0)
        if (usable & np.isfinite(flux)).sum() > 0.1 * np.isfinite(flux).sum():
            flux[~usable] = error[~usable] = np.nan
            return error
    contents.note("the errors are missing for most pixels or for whole orders and are ignored")
    contents.sources.pop("error", None)
    return None


def _is_padding(flux: Array) -> Array:
    """Runs of exact zeros, with which pipelines fill gaps and the ends of orders."""
    zero = flux == 0
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2)
    padding = np.zeros(flux.size, bool)
    for start, end in edges[edges[:, 1] - edges[:, 0] >= _SHORTEST_PADDING]:
        padding[start:end] = True
    return padding


def _has_wavelength(wavelength: Array) -> Array:
    return np.isfinite(wavelength) & (wavelength > 0)


def _part(order: Order, part: slice | Array) -> Order:
    error, quality = (None if values is None else values[part] for values in (order.error, order.quality))
    return Order(order.wavelength[part], order.flux[part], error, quality)
