"""The equivalent width of a line against the continuum beside it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.spectrum import Spectrum
from detwine.io.line_list import Line
from detwine.tools.even_grid import pieces

_HALF_WIDTHS = 1.25  # FWHM to either side of a line, which hold 99.7% of a Gaussian
_LEAST_REACH_KMS, _REACH = 100.0, 2.0  # of the bands of continuum, the latter in the line's own extents
_TOP, _LEAST_SHARE = 0.9, 0.3  # the quantile of a band that is its top, and how much of it is always used
_BELOW_TOP = 3.5  # errors: noise puts the top 1.3 above the continuum, and few of its pixels 2.2 below
_BROADEST_KMS = 600.0  # longer periods belong to the continuum and Balmer lines, not the lines' usual width


@dataclass(frozen=True)
class Window:
    """The pixels of a spectrum that one line's measurement takes."""

    low: float
    high: float
    pixels: slice
    wavelength: Array
    # By pixel: its Angstroms within the line, and [side, pixel] whether it lies in the blue or the red band.
    shares: Array
    bands: Array
    has_given_bands: bool

    def drawn(self, written: Array, draws: Array) -> tuple[Array, Array]:
        """For each draw, the width and the continuum in its middle.

        The continuum's pixels are chosen in the written spectrum. Noise affects that choice, so the change from
        choosing them in each draw is added. Its sign alternates, since the noisier draws put the continuum too high.
        """
        error = (draws - draws.mean(axis=1, keepdims=True)).std(axis=0)
        widths, levels = self._measured(draws, self._continuum_pixels(written[None], error))
        others = self._measured(draws, self._continuum_pixels(draws, error))[0]
        return widths + (others - widths) * (-1) ** (np.arange(len(draws)) // 2), levels

    def _continuum_pixels(self, flux: Array, error: Array) -> Array:
        """[side, row, pixel]: those of each band that are not plainly in another line, or else its highest."""
        if self.has_given_bands:
            return self.bands[:, None]
        chosen = []
        for band in self.bands:
            top, least = np.quantile(flux[:, band], [_TOP, 1 - _LEAST_SHARE], axis=1, keepdims=True)
            chosen.append(band & (flux >= np.minimum(top - _BELOW_TOP * np.median(error[band]), least)))
        return np.array(chosen)

    def _measured(self, flux: Array, sides: Array) -> tuple[Array, Array]:
        """The continuum is a straight line through the means of both sides."""
        means, inside = sides / sides.sum(axis=2, keepdims=True), self.shares > 0
        (blue, red), (first, second) = ((means * v).sum(axis=2, keepdims=True) for v in (self.wavelength, flux))
        along = (np.append(self.wavelength[inside], (self.low + self.high) / 2) - blue) / (red - blue)
        continuum = first + along * (second - first)
        return (1 - flux[:, inside] / continuum[:, :-1]) @ self.shares[inside], continuum[:, -1]


class LineFinder:
    """Where the lines of a list lie in one star's spectrum."""

    def __init__(self, spectrum: Spectrum) -> None:
        self._wavelength, self._pieces = spectrum.wavelength, pieces(spectrum)
        self.fwhm_kms = _usual_width(max(self._pieces, key=lambda piece: piece.flux.size))

    def window(self, line: Line) -> Window | None:
        """None unless the spectrum has the whole line without a gap, and some continuum on either side."""
        half = _HALF_WIDTHS * self.fwhm_kms / SPEED_OF_LIGHT * line.wavelength
        low, high = line.limits or (line.wavelength - half, line.wavelength + half)
        reach = max(_REACH * (high - low), _LEAST_REACH_KMS / SPEED_OF_LIGHT * line.wavelength)
        edges = line.bands or (low - reach, low, high, high + reach)
        needed = (edges[0], edges[3]) if line.bands else (low - reach / 2, high + reach / 2)
        for first, last in (piece.wavelength[[0, -1]] for piece in self._pieces):
            if first <= needed[0] and needed[1] <= last:
                pixels = slice(*np.searchsorted(self._wavelength, [max(edges[0], first), min(edges[3], last)]))
                at = self._wavelength[pixels]
                bands = np.array([at < edges[1], at > edges[2]])
                shares = np.diff(np.clip([low, *(at[1:] + at[:-1]) / 2, high], low, high))
                return Window(low, high, pixels, at, shares, bands, bool(line.bands)) if bands.any(1).all() else None
        return None

    def mean_depth(self, centres: Array, velocities: Array) -> Array:
        """Below their surroundings, of the lines at these wavelengths if they were shifted by each velocity."""
        wavelength = np.concatenate([piece.wavelength for piece in self._pieces])
        depth = np.concatenate([_high_pass(piece)[0] for piece in self._pieces])
        return np.array([-np.interp(centres * (1 + v / SPEED_OF_LIGHT), wavelength, depth).mean() for v in velocities])


def _high_pass(piece: Spectrum) -> tuple[Array, float]:
    step = SPEED_OF_LIGHT * float(np.median(np.diff(np.log(piece.wavelength))))
    return piece.flux - ndimage.uniform_filter1d(piece.flux, int(2 * _BROADEST_KMS / step) | 1), step


def _usual_width(piece: Spectrum) -> float:
    """The lines' FWHM in km/s, from that of the autocorrelation, which for Gaussians is wider by the root of 2."""
    depth, step = _high_pass(piece)
    correlation = fft.irfft(np.abs(fft.rfft(depth, 2 * depth.size)) ** 2)[: depth.size]
    end = max(int(np.argmax(correlation < correlation[0] / 2)), 1)
    half = float(np.interp(correlation[0] / 2, correlation[[end, end - 1]], [end, end - 1]))
    return step * max(np.sqrt(2) * half, 2.0)
