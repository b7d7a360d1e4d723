"""One spectrum, observed or separated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from detwine.core.arrays import Array, in_unit
from detwine.core.errors import InputError


class Spectrum:
    """Flux against wavelength in Angstrom, from arrays or astropy quantities.

    Echelle orders follow one another in the arrays, with their lengths in `order_sizes`; the rows of
    two-dimensional arrays are taken as orders. Pixels stay in the order given, and NaN marks a bad one.
    `time` is the mid-exposure BJD.
    """

    def __init__(
        self,
        wavelength: Any,
        flux: Any,
        error: Any = None,
        *,
        time: Any = None,
        name: str = "",
        order_sizes: Sequence[int] | None = None,
    ) -> None:
        label = name or "spectrum"
        flux_unit = str(getattr(flux, "unit", None) or "")
        wavelengths = in_unit(wavelength, "Angstrom", f"{label}: wavelength")
        fluxes = in_unit(flux, flux_unit, f"{label}: flux")
        errors = None if error is None else in_unit(error, flux_unit, f"{label}: error")
        if wavelengths.ndim not in (1, 2):
            raise InputError(f"{label}: wavelength must be a 1-D array, or 2-D with one order per row.")
        for what, values in (("flux", fluxes), ("error", errors)):
            if values is not None and values.shape != wavelengths.shape:
                raise InputError(f"{label}: {what} has shape {values.shape} but wavelength has {wavelengths.shape}.")
        if order_sizes is None:
            order_sizes = [len(row) for row in np.atleast_2d(wavelengths)]
        if sum(order_sizes) != wavelengths.size:
            raise InputError(f"{label}: order_sizes must add up to the {wavelengths.size} pixels.")
        self.wavelength: Array = wavelengths.ravel()
        self.flux: Array = fluxes.ravel()
        self.error: Array | None = None if errors is None else errors.ravel()
        self.time: float | None = None if time is None else float(in_unit(time, "d", f"{label}: time"))
        self.name = name
        self.order_sizes = tuple(int(size) for size in order_sizes)

    @property
    def orders(self) -> list["Spectrum"]:
        """Each order as a spectrum that shares this one's arrays."""
        ends = np.cumsum(self.order_sizes)
        parts = [slice(end - size, end) for size, end in zip(self.order_sizes, ends, strict=True)]
        return [
            Spectrum(
                self.wavelength[part],
                self.flux[part],
                None if self.error is None else self.error[part],
                time=self.time,
                name=self.name,
            )
            for part in parts
        ]

    @classmethod
    def from_specutils(cls, spectrum: Any) -> "Spectrum":
        """From a specutils Spectrum, or a SpectrumCollection of orders. Its `meta` may give `time` and `name`."""
        from astropy import units
        from astropy.nddata import StdDevUncertainty

        meta = spectrum.meta if isinstance(spectrum.meta, Mapping) else {}
        name = str(meta.get("name", ""))
        try:
            wavelength = units.Quantity(spectrum.spectral_axis).to("Angstrom", units.spectral())
            uncertainty = spectrum.uncertainty
            with np.errstate(divide="ignore"):  # an inverse variance of 0 marks a bad pixel
                error = None if uncertainty is None else uncertainty.represent_as(StdDevUncertainty)
        except (TypeError, units.UnitsError) as problem:
            raise InputError(f"{name or 'spectrum'} needs wavelengths, and errors of a known kind: {problem}") from None
        flux = spectrum.flux.astype(float)
        if spectrum.mask is not None:
            flux[np.broadcast_to(spectrum.mask, flux.shape) != 0] = np.nan
        if error is not None:
            error = error.array if error.unit is None else error.quantity
        return cls(wavelength, flux, error, time=meta.get("time"), name=name)

    def to_specutils(self) -> Any:
        """As a specutils Spectrum without a flux unit, whose mask marks the bad pixels."""
        from astropy import units
        from astropy.nddata import StdDevUncertainty

        try:
            import specutils
        except ImportError:
            raise InputError("This needs specutils, which is not installed: pip install specutils") from None
        steps = np.diff(self.wavelength)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError("specutils needs wavelengths that run one way. Convert each of `orders` by itself.")
        return specutils.Spectrum(
            spectral_axis=self.wavelength * units.AA,
            flux=self.flux * units.one,
            uncertainty=None if self.error is None else StdDevUncertainty(self.error),
            mask=~np.isfinite(self.flux),
            meta={"name": self.name, "time": self.time},
        )

    def __repr__(self) -> str:
        return f"Spectrum({self.name!r}, {self.flux.size} pixels in {len(self.order_sizes)} orders)"


def own_spectrum(source: Any) -> Any:
    """A specutils spectrum as one of ours; anything else as it is."""
    return Spectrum.from_specutils(source) if hasattr(source, "spectral_axis") else source
