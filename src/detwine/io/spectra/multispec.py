"""IRAF's multispec format: a dispersion function for each line of the image, in the WAT2 cards."""

import re

import numpy as np
from numpy.polynomial import chebyshev, legendre

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.cards import Cards
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.units import to_angstrom
from detwine.io.spectra.wcs_axis import stated_unit, wat_text

_CHEBYSHEV, _LEGENDRE, _CUBIC_SPLINE, _LINEAR_SPLINE, _PIXEL_ARRAY, _SAMPLED_ARRAY = range(1, 7)


def is_multispec(cards: Cards) -> bool:
    return cards.text("CTYPE1").upper().startswith("MULTISPE") or "multispec" in wat_text(cards, 0).lower()


def multispec_wavelengths(cards: Cards, lines: int, pixels: int, contents: Contents) -> Array:
    """A row for each line of the image, with NaN past the end of a short order."""
    specs = {int(n): text for n, text in re.findall(r'spec(\d+)\s*=\s*"([^"]*)"', wat_text(cards, 2))}
    # The functions are of the pixels and lines before any cutting or binning.
    physical = (np.arange(1, pixels + 1) - cards.number_or("LTV1", 0)) / (cards.number("LTM1_1") or 1)
    numbers = (np.arange(1, lines + 1) - cards.number_or("LTV2", 0)) / (cards.number("LTM2_2") or 1)
    if dropped := re.match(r"1 0 0 (\d+)", cards.text("WAXMAP01")):  # one line was copied out
        numbers += int(dropped[1])
    rows = []
    for number in np.rint(numbers).astype(int):
        if number not in specs:
            raise InputError(f"its WAT2 cards lack the dispersion of line {number}. Write it again with IRAF.")
        try:
            rows.append(_dispersion(_fields(specs[number]), physical))
        except InputError:
            raise
        except (ValueError, IndexError, OverflowError, ZeroDivisionError) as error:
            raise InputError(f"spec{number} in its WAT2 cards is damaged. Write it again with IRAF.") from error
    contents.sources["wavelength"] = "WAT2"
    return to_angstrom(np.array(rows), stated_unit(cards), contents)


def _fields(text: str) -> list[float]:
    """IRAF writes no blank between one function's last number and the next one's weight."""
    parted = re.sub(r"(\.\d*(?:E[+-]?\d+)?)(\d\.)", r"\1 \2", text.upper().replace("D", "E"))
    return [float(word) for word in parted.split()]


def _dispersion(fields: list[float], pixel: Array) -> Array:
    kind, start, step, count, redshift = fields[2:7]
    if kind == -1:
        raise InputError("it has no wavelength calibration. Run IRAF's dispcor on it.")
    if kind == 0:
        wavelength = start + step * (pixel - 1)
    elif kind == 1 and start < 20:
        wavelength = 10 ** (start + step * (pixel - 1))
    elif kind == 1:  # IRAF also writes a logarithmic axis as its first wavelength and mean step
        wavelength = start * (1 + step * (count - 1) / start) ** ((pixel - 1) / (count - 1))
    elif kind == 2 and fields[9:]:
        wavelength, total, rest = np.zeros(pixel.size), 0.0, fields[9:]
        while rest:
            weight, offset, function = rest[:3]
            values, used = _function(int(function), rest[3:], pixel)
            wavelength += weight * (offset + values)
            total, rest = total + weight, rest[3 + used :]
        wavelength *= 1 / total  # the weights are written with three digits
    else:
        raise ValueError("unknown kind of dispersion")
    if pixel[0] == 1 and pixel[-1] == pixel.size:
        wavelength[pixel > count] = np.nan
    return wavelength / (1 + redshift)


def _function(kind: int, fields: list[float], pixel: Array) -> tuple[Array, int]:
    """The values of one function, and the number of fields that it takes up."""
    count = int(fields[0])
    used = {
        _CHEBYSHEV: 3 + count,
        _LEGENDRE: 3 + count,
        _CUBIC_SPLINE: 6 + count,
        _LINEAR_SPLINE: 4 + count,
        _PIXEL_ARRAY: 1 + count,
        _SAMPLED_ARRAY: 2 + 2 * count,
    }.get(kind, 0)
    if count < 1 or not 0 < used <= len(fields):
        raise ValueError("unknown function or too few coefficients")
    if kind == _PIXEL_ARRAY:
        return np.interp(pixel, np.arange(1, count + 1), fields[1:used]), used
    if kind == _SAMPLED_ARRAY:
        return np.interp(pixel, fields[2:used:2], fields[3:used:2]), used
    fraction, coefficients = (pixel - fields[1]) * (1 / (fields[2] - fields[1])), np.array(fields[3:used])
    if kind in (_CHEBYSHEV, _LEGENDRE):
        evaluate = chebyshev.chebval if kind == _CHEBYSHEV else legendre.legval
        return evaluate(2 * fraction - 1, coefficients), used
    piece = np.clip((fraction * count).astype(int), 0, count - 1)
    b = fraction * count - piece
    a = 1 - b
    basis = [a, b] if kind == _LINEAR_SPLINE else [a**3, 1 + 3 * a * (1 + a * b), 1 + 3 * b * (1 + a * b), b**3]
    return np.sum([coefficients[piece + i] * term for i, term in enumerate(basis)], axis=0), used
