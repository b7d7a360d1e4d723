"""A user's template: a normalised spectrum at rest."""

import os
from itertools import pairwise
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, in_unit
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum, own_spectrum

TemplateSource = Spectrum | str | os.PathLike[str]


class Template:
    """A spectrum or file as a function of wavelength, NaN outside `low` to `high`."""

    def __init__(self, source: TemplateSource) -> None:
        from scipy.interpolate import CubicSpline

        source = own_spectrum(source)
        if isinstance(source, str | os.PathLike):
            from detwine.prepare.inspection import read_spectrum

            self.name, spectrum = os.fspath(source), read_spectrum(source)
        elif isinstance(source, Spectrum):
            self.name, spectrum = source.name or "The template", source
        else:
            raise InputError(f"A template must be a file or a detwine.Spectrum, not {type(source).__name__}.")
        good = np.isfinite(spectrum.flux) & np.isfinite(spectrum.wavelength) & (spectrum.wavelength > 0)
        wavelength, first = np.unique(spectrum.wavelength[good], return_index=True)
        flux = spectrum.flux[good][first]
        if wavelength.size < 8:
            raise InputError(f"{self.name} has {wavelength.size} usable pixels; a template needs at least 8.")
        ends = sorted(
            (np.nanmin(order.wavelength), np.nanmax(order.wavelength)) for order in spectrum.orders if order.flux.size
        )
        if any(after[0] < before[1] for before, after in pairwise(ends)):
            raise InputError(f"{self.name} has overlapping orders. Merge them first, with detwine rebin.")
        level = np.percentile(flux, 75)
        if not 0.5 < level < 1.5:
            raise InputError(f"{self.name} lies near {level:.3g}. Normalise the template to a continuum of 1.")
        if not np.ptp(flux):
            raise InputError(f"{self.name} has no lines: its flux is {flux[0]:g} throughout. Check its columns.")
        self.low, self.high = float(wavelength[0]), float(wavelength[-1])
        steps = np.diff(np.log(wavelength))
        self.spacing = float(np.median(steps)) * SPEED_OF_LIGHT
        self._spline = CubicSpline(wavelength, flux, extrapolate=False)
        # A spline swings wildly across a gap, so gaps are bridged by straight lines.
        gaps = np.flatnonzero(steps > 4 * np.median(steps))
        self._spline.c[:2, gaps] = 0
        self._spline.c[2, gaps] = np.diff(flux)[gaps] / np.diff(wavelength)[gaps]

    def __call__(self, wavelength: Any) -> Array:
        return self._spline(in_unit(wavelength, "Angstrom", "wavelength"))
