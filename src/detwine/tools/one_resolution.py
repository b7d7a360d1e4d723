"""The stars' spectra without the fit's smoothing, convolved to one Gaussian resolution."""

from typing import Any

import numpy as np
from scipy import fft

from detwine.core import keys
from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.errors import InputError, Notice
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.outcome.unsmoothed import Stretch, usable_stretches
from detwine.tools.artificial import FWHM_PER_SIGMA
from detwine.tools.even_grid import pieces

RESOLVING_POWER = keys.number(500, 1e7)
# Pixels to the FWHM of a spectrograph's profile: few have under 2 or over 4.5.
_USUAL_SAMPLING, _SAMPLINGS = 3.0, (2.0, 4.5)
_NOISIEST = 3.0  # times the usual error: the ends, which few epochs saw, are cut there
_FEWEST_PIXELS = 8


def instrument_resolution(result: Result, given: Any, wanted: float) -> tuple[float, str, list[Notice]]:
    """The resolving power that the spectra have already, how it is known, and a warning if it is not."""
    known, notices = result.diagnostics.get("instrument", {}), []
    if given is not None:
        power, origin = RESOLVING_POWER(given, "resolution"), "given"
    elif known.get("resolution"):
        power, origin = known["resolution"], "from the epoch table"
    elif known.get("matched"):
        power, origin = known["matched"], "as given to match"
    elif pixel := known.get("pixel"):
        power, origin = max(SPEED_OF_LIGHT / (_USUAL_SAMPLING * pixel), wanted), "assumed"
        added = wanted**-2 - power**-2
        high, low = ((added + (count * pixel / SPEED_OF_LIGHT) ** 2) ** -0.5 for count in _SAMPLINGS)
        message = (
            f"The instrument's resolving power is not known, and is taken to be {power:.0f} from the size of its "
            f"pixels. So the files' own may be anywhere from {low:.0f} to {high:.0f}. Give --resolution."
        )
        notices.append(Notice("resolution-assumed", message))
    else:
        raise InputError("The result does not know the instrument's resolving power. Give it with --resolution.")
    if wanted > power:
        raise InputError(
            f"The spectra have a resolving power of {power:.0f} ({origin}), so at_resolution cannot be {wanted:.0f}. "
            "Lower it, or sharpen the lines with deconvolve."
        )
    return power, origin, notices


def at_one_resolution(result: Result, wanted: float, instrument: float) -> dict[str, tuple[Spectrum, float]]:
    """By detected star: its spectrum, in which ranges that meet are one order, and the km/s over which neighbouring
    pixels share their noise."""
    sigma, found = np.sqrt(wanted**-2 - instrument**-2) / FWHM_PER_SIGMA, {}
    for name, stretches in usable_stretches(result).items():
        columns, shared = zip(*(_with_errors(stretch, sigma) for stretch in stretches), strict=True)
        orders = [order for own in columns for order in own]
        joined = Spectrum(*np.hstack(orders), order_sizes=[order.shape[1] for order in orders])
        blurred = [_blurred(piece, sigma) for piece in pieces(joined) if piece.flux.size >= _FEWEST_PIXELS]
        blurred = [piece for piece in blurred if piece.shape[1] >= _FEWEST_PIXELS]
        if not blurred:
            raise InputError(f"Star {name.upper()} has no interval of {_FEWEST_PIXELS} pixels without a gap.")
        spectrum = Spectrum(*np.hstack(blurred), name=name, order_sizes=[piece.shape[1] for piece in blurred])
        found[name] = spectrum, float(np.median(shared))
    return found


def _with_errors(stretch: Stretch, sigma: float) -> tuple[list[Array], float]:
    """Each run of pixels with data, as wavelength, flux and the error after blurring; and the noise's length."""
    frequencies = np.linspace(0, np.pi, stretch.colour.size)
    power = stretch.colour * np.exp(-((sigma / stretch.step * frequencies) ** 2))
    used = np.flatnonzero(stretch.weight)
    error = np.sqrt(power.mean() / stretch.weight[used])
    columns = np.array([np.exp(stretch.position[used]), 1 + stretch.depth[used], error])
    length = stretch.step * SPEED_OF_LIGHT / np.mean(np.exp(-((sigma / stretch.step * frequencies) ** 2)))
    return np.split(columns, np.flatnonzero(np.diff(used) > 1) + 1, axis=1), float(length)


def _blurred(piece: Spectrum, sigma: float) -> Array:
    """Wavelength, flux and error on the finest of the piece's steps. The DCT needs no periodic ends."""
    from scipy.interpolate import CubicSpline

    assert piece.error is not None
    sound = np.flatnonzero(piece.error < _NOISIEST * np.median(piece.error))
    kept = slice(sound[0], sound[-1] + 1)
    position = np.log(piece.wavelength[kept])
    steps = np.diff(position)
    grid = np.linspace(position[0], position[-1], round(np.ptp(position) / np.quantile(steps, 0.05)) + 1)
    # Where two ranges meet their pixels may all but coincide, and a spline through both would swing.
    apart = np.append(True, steps > 0.5 * np.quantile(steps, 0.05))
    depth = CubicSpline(position[apart], piece.flux[kept][apart] - 1)(grid)
    frequencies = np.pi * np.arange(grid.size) / grid.size / (grid[1] - grid[0])
    flux = 1 + fft.idct(fft.dct(depth) * np.exp(-0.5 * (sigma * frequencies) ** 2))
    return np.array([np.exp(grid), flux, np.interp(grid, position, piece.error[kept])])
