"""Joint draws of an orbit and its spectra, and the equivalent widths that they give."""

from dataclasses import dataclass, field

import numpy as np

from detwine.core import keys
from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.inherited import Inherited
from detwine.core.spectrum import Spectrum
from detwine.core.studies import PERCENTILES

_GAP = 1.5  # times the neighbouring step


@dataclass(frozen=True, repr=False)
class Width:
    """In Angstrom, positive for absorption: that of the written spectrum, and of each draw."""

    component: str
    low: float
    high: float
    written: float
    draws: Array

    @property
    def value(self) -> float:
        """The draws' mean, which allows for what smoothing and levelling took from the written spectrum."""
        return float(self.draws.mean())

    @property
    def error(self) -> float:
        return float(self.draws.std(ddof=1))

    @property
    def interval(self) -> tuple[float, float]:
        """The central 68% interval of the draws."""
        low, high = np.percentile(self.draws, PERCENTILES[1:4:2], method="weibull").tolist()
        return low, high

    def __repr__(self) -> str:
        return f"Width({self.component}, {self.low:g} to {self.high:g}: {self.value:.4g} +- {self.error:.2g} Angstrom)"


def width_pixels(
    spectra: dict[str, Spectrum], component: str, low: float, high: float
) -> tuple[str, float, float, slice, Array]:
    """The checked arguments, the pixels between `low` and `high`, and each one's width in Angstrom."""
    component = keys.choice(*spectra)(component, "The component")
    low, high = keys.WAVELENGTH_INTERVAL((low, high), "An equivalent width")
    wavelength = spectra[component].wavelength
    first, last = np.searchsorted(wavelength, low, "right") - 1, np.searchsorted(wavelength, high)
    steps = np.diff(wavelength[max(first - 1, 0) : last + 2])
    inside = np.diff(wavelength[max(first, 0) : last + 1])
    if first < 0 or last == wavelength.size or inside.max() > _GAP * np.median(steps) + steps.min():
        raise InputError(
            f"The spectrum of {component} does not cover all of {low:g} to {high:g} Angstrom. "
            f"It runs from {wavelength[0]:.2f} to {wavelength[-1]:.2f}; choose an interval without a gap."
        )
    used = slice(first, last + 1)
    middles = (wavelength[used][1:] + wavelength[used][:-1]) / 2
    return component, low, high, used, np.diff(np.clip([low, *middles, high], low, high))


@dataclass(frozen=True, kw_only=True, repr=False)
class Draws(Inherited):
    """Random samples of the orbit and spectra, within their errors. Row i of every array belongs to the same draw."""

    seed: int
    # By element and derived quantity that has an error, a value per draw.
    orbit: dict[str, Array]
    derived: dict[str, Array]
    # By detected component: the result's own spectrum, and [draw, pixel] on its wavelengths.
    spectra: dict[str, Spectrum]
    flux: dict[str, Array]
    # By star, a light fraction per draw, where a match has measured its error. The fluxes include it.
    light: dict[str, Array] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return len(next(iter(self.flux.values())))

    def equivalent_width(self, component: str, low: float, high: float) -> Width:
        """The integral of 1 - flux between two wavelengths of the component's rest frame."""
        component, low, high, used, shares = width_pixels(self.spectra, component, low, high)
        fluxes = (self.spectra[component].flux, self.flux[component])
        written, draws = ((1 - flux[..., used]) @ shares for flux in fluxes)
        return Width(component, low, high, float(written), draws)

    def __repr__(self) -> str:
        return f"Draws({self.samples} of {', '.join([*self.orbit, *(f'spectrum {name}' for name in self.flux)])})"
