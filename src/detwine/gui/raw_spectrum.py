"""One spectrum as it was read, with the continuum that is divided out of it."""

from typing import Any

import numpy as np
import pyqtgraph as pg

from detwine.core.arrays import Array
from detwine.core.epoch_model import EpochModel
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.gui.plots import Lines, LinesItem, readout, value_at
from detwine.gui.theme import ACCENT, INK
from detwine.prepare.continuum import Windows, envelope
from detwine.prepare.resample import stretches
from detwine.report.decimate import Span, block_means, within
from detwine.report.style import COLOURS

_BLOCK = 64  # pixels, over which resampling makes no difference


def fitted_continuum(order: Spectrum, epoch: EpochModel) -> Array:
    """The ratio of the flux to the data as the fit left them, and NaN where it used none."""
    data = np.interp(order.wavelength, epoch.wavelength, epoch.data, np.nan, np.nan)
    ends = np.cumsum(epoch.order_sizes)[:-1]
    for low, high in zip(epoch.wavelength[ends - 1], epoch.wavelength[ends], strict=True):
        data[within(order.wavelength, (low, high))] = np.nan
    unused = 0 * (data + order.flux)
    at, flux, level = (block_means(values + unused, _BLOCK) for values in (order.wavelength, order.flux, data))
    known = (level > 0) & (
        np.add.reduceat(np.isfinite(unused), np.arange(0, data.size, _BLOCK), dtype=int) > _BLOCK / 2
    )
    return np.interp(order.wavelength, at[known], flux[known] / level[known]) + unused if known.any() else data * np.nan


class RawSpectrum:
    """Ready to draw. Made in a job."""

    def __init__(self, spectrum: Spectrum, normalise: bool, windows: Windows, result: Result | None) -> None:
        fitted = (
            result.epoch(spectrum.name) if result and list(result.epochs["file"]).count(spectrum.name) == 1 else None
        )
        self.legend = f"Orange: {'the first continuum' if normalise else 'taken as normalised'}."
        self.legend += " Purple: the fitted one." if fitted else ""
        # For each order, rows of the flux and its continua.
        self.orders = [
            (
                order.wavelength,
                np.array(
                    [
                        order.flux,
                        envelope(order.wavelength, order.flux, windows) if normalise else np.ones(order.flux.size),
                    ]
                    + ([fitted_continuum(order, fitted)] if fitted else [])
                ),
            )
            for order in stretches(spectrum)
        ]
        self._lines = [Lines(*order) for order in self.orders]

    def items(self) -> list[Any]:
        # Neighbouring orders differ in colour, since they overlap.
        made = [LinesItem(lines, pg.mkPen((INK, ACCENT)[n % 2]), slice(1)) for n, lines in enumerate(self._lines)]
        for row, name in enumerate(("b", "static")[: len(self.orders[0][1]) - 1 if self.orders else 0], 1):
            made += [LinesItem(lines, pg.mkPen(COLOURS[name], width=2), slice(row, row + 1)) for lines in self._lines]
        return made

    def limits(self, span: Span) -> Span:
        """Those of the flux in `span`, without its cosmic rays."""
        flux = np.concatenate([[], *(rows[0, within(wavelength, span)] for wavelength, rows in self.orders)])
        low, high = np.nanpercentile(flux, [0.2, 99.8]) if np.isfinite(flux).any() else (0, 1)
        margin = 0.12 * (high - low) or 0.1
        return float(low - margin), float(high + margin)

    def about(self, wavelength: float, height: float) -> str:
        here = np.array(
            [
                [value_at(wavelength, pixels, row) for row in rows]
                for pixels, rows in self.orders
                if pixels[0] <= wavelength <= pixels[-1]
            ]
        )
        if not here.size:
            return readout(wavelength)
        nearest = here[np.nan_to_num(np.abs(here[:, 0] - height), nan=np.inf).argmin()]
        names = ("flux", "continuum", "fitted continuum")
        return readout(wavelength, *(f"{name} {value:.5g}" for name, value in zip(names, nearest, strict=False)))
