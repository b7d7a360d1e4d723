"""The spectrum that a limit supposes for the unseen companion."""

import math

import numpy as np
from scipy import ndimage

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError
from detwine.core.result import Result
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.core.spectrum import Spectrum
from detwine.errors.injection import Lines
from detwine.fitting.terms.residuals import SLOW_KMS
from detwine.tools.artificial import broadened
from detwine.tools.template import Template, TemplateSource

_FARTHEST_KMS = 600.0  # of star A from a template at rest
_ALIKE = 0.5  # a lower correlation is chance, or too low to hide anything
_HIGHEST = 1.01  # of star A's flux: its emission says nothing of a companion


class CompanionLines:
    """Bad input is refused on creation, before any fit is made."""

    def __init__(
        self, run: Run, template: TemplateSource | None, resolution: float | None, own_vsini: float | None
    ) -> None:
        self._own_vsini = keys.number(0, 3000, unit="km/s")(0 if own_vsini is None else own_vsini, "own_vsini")
        self.rotation_is_unknown = own_vsini is None and template is None
        self._template, self._blur = None, 0.0
        if template is None:
            if resolution is not None:
                raise InputError("A resolution is only for a template: star A's lines have that of the spectra.")
            if run.model.smoothing != "auto":
                raise InputError(
                    'Star A\'s noise would pass for lines. Give a template, or [model] smoothing = "auto".'
                )
            return
        if resolution is None:
            raise InputError(
                "A template needs the spectra's resolution: --resolution R, or inf if it has that already."
            )
        self._template = Template(template)
        if resolution != math.inf:
            self._blur = SPEED_OF_LIGHT / keys.number(100)(resolution, "resolution")

    def broadened(
        self, result: Result, segments: list[Segment], rotations: Array, reach: float
    ) -> tuple[list[Lines], list[str]]:
        """By range, to `reach` in ln(wavelength) past its ends; and what was assumed.

        If the lines' own rotation is unknown, a last row has them as they are.
        """
        star = _of_star_a(result)
        template = self._template or star
        wavelength = np.concatenate([segment.wavelength for segment in segments])
        covered = np.mean((wavelength >= template.low) & (wavelength <= template.high))
        if not covered:
            raise InputError(
                f"{template.name} runs from {template.low:.0f} to {template.high:.0f} Angstrom, and the spectra from "
                f"{wavelength[0]:.0f} to {wavelength[-1]:.0f}. Give a template that covers them."
            )

        doppler = np.exp(_offset(template, star, segments)) if self._template else 1.0

        def flux(at: Array) -> Array:
            return np.nan_to_num(template(at / doppler), nan=1.0)

        found, extra = [], np.sqrt(np.maximum(rotations**2 - self._own_vsini**2, 0)).tolist()
        extra += [0.0] * self.rotation_is_unknown
        for segment in segments:
            margin = int((reach + max(extra) / SPEED_OF_LIGHT) / segment.step) + 16
            pixels = np.arange(-margin, segment.pixels + margin)
            low, *grid, high = np.exp(segment.start + segment.step * np.r_[pixels[0] - 1, pixels, pixels[-1] + 1])
            spacing = max(min(template.spacing, segment.step_kms) / 2, segment.step_kms / 32)
            # Blur lines that are sharper than a pixel, or the samples would show them better than real data can.
            blur = max(self._blur, segment.step_kms * (template.spacing < 0.7 * segment.step_kms))
            fluxes = [broadened(flux, low, high, spacing, own, blur)(np.array(grid)) for own in extra]
            found.append(Lines(pixels, np.array(fluxes) - 1))
        return found, self._assumptions(float(covered))

    def _assumptions(self, covered: float) -> list[str]:
        whose = self._template.name if self._template else "star A"
        sentences = [f"The companion has the lines of {whose}. Lines half as deep would double each limit."]
        if self._own_vsini:
            sentences.append(f"They rotate at {self._own_vsini:g} km/s already, and are never made sharper than that.")
        elif self.rotation_is_unknown:
            sentences.append(
                "A's own rotation is not given, so each limit is the higher of those for its lines as they are and "
                "broadened by the whole v sin i."
            )
        if self._template and covered < 0.99:
            sentences.append(f"The template covers {covered:.0%} of the pixels; elsewhere the companion has no lines.")
        return sentences


def _offset(template: Template, star: Template, segments: list[Segment]) -> float:
    """In ln(wavelength), from the template's lines to star A's, which hold gamma and may be in another medium.

    Lines that a companion shares with A are harder to tell from them than lines beside them would be.
    """
    from scipy import interpolate, signal

    offsets = np.arange(-_FARTHEST_KMS, _FARTHEST_KMS, 0.25) / SPEED_OF_LIGHT
    total, powers = np.zeros(offsets.size), np.zeros(2)
    for segment in segments:
        depths = np.nan_to_num([own(segment.wavelength) - 1 for own in (star, template)])
        depths -= ndimage.uniform_filter1d(depths, int(SLOW_KMS / segment.step_kms) | 1)
        powers += (depths**2).sum(axis=1)
        lags = signal.correlation_lags(segment.pixels, segment.pixels) * segment.step
        total += np.nan_to_num(interpolate.CubicSpline(lags, signal.correlate(*depths), extrapolate=False)(offsets))
    return float(offsets[total.argmax()]) if total.max() > _ALIKE * np.sqrt(powers.prod()) else 0.0


def _of_star_a(result: Result) -> Template:
    """As deep as they show in the data, whatever light the run gave it."""
    own = result.spectra["a"]
    flux = np.minimum(1 + result.epochs["light_a"].mean() * (own.flux - 1), _HIGHEST)
    return Template(Spectrum(own.wavelength, flux, name="Star A"))
