"""Wavelengths from the CRVAL, CDELT and CRPIX cards, in their many dialects."""

import re

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.cards import Cards
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.units import parse_unit, to_angstrom, unit_in_label

_STARTS = ("CRVAL1", "W0", "COEFF0")
_OTHER_AXES = ("FREQ", "ENER", "WAVN", "VRAD", "VOPT", "VELO", "ZOPT", "BETA", "RA--", "GLON")
_WAT_LENGTH = 68


def has_axis(cards: Cards) -> bool:
    return cards.first(*_STARTS) is not None


def wat_text(cards: Cards, axis: int) -> str:
    """IRAF's attributes of an axis. Each card held 68 characters, and FITS drops the blanks at their ends."""
    parts: list[str] = []
    while part := cards.raw(f"WAT{axis}_{len(parts) + 1:03d}") or cards.raw(f"WAT{axis}{len(parts) + 1:04d}"):
        parts.append(part.ljust(_WAT_LENGTH))
    return "".join(parts)


def stated_unit(cards: Cards) -> str | None:
    iraf = re.search(r'units\s*=\s*(?:"([^"]*)"|(\S+))', wat_text(cards, 1))
    return (
        parse_unit(cards.text("CUNIT1"))
        or (parse_unit(iraf[1] or iraf[2] or "") if iraf else None)
        or unit_in_label(cards.text("CTYPE1"))
    )


def axis_wavelengths(cards: Cards, pixels: int, contents: Contents) -> Array:
    """IRAF keeps these cards true to a cut or binned image, so LTV and LTM play no part here."""
    kind = cards.text("CTYPE1").upper()
    if kind.startswith(_OTHER_AXES) or re.fullmatch(r"(WAVE|AWAV)-(?!LOG|LIN)\w{3}", kind):
        raise InputError(f"its axis, CTYPE1 = '{kind}', is not linear or logarithmic in wavelength. Resample it.")
    start_key, (step_key, step) = cards.first(*_STARTS) or "", _step(cards)
    start = cards.number(start_key)
    if start is None or not step or cards.number("DC-FLAG") == -1 or (step == 1 and start in (0, 1)):
        raise InputError(
            "it has no wavelength calibration: CRVAL1 and CDELT1 are missing or count pixels. "
            "Use the pipeline's calibrated product."
        )
    if start_key == "CRVAL1" and cards.number("CRPIX1") is None:
        contents.note("CRPIX1 is missing, and CRVAL1 is taken to be at the first pixel")
    reference = cards.number_or("CRPIX1", 1) if start_key == "CRVAL1" else 1
    offsets = step * (np.arange(1, pixels + 1) - reference)
    contents.sources["wavelength"] = f"{start_key}, {step_key}"
    unit = stated_unit(cards)
    is_flagged = cards.number("DC-FLAG") == 1 or start_key == "COEFF0"
    is_log = "LOG" in kind or unit in ("log", "log10", "ln")
    # The standard's -LOG axis keeps CRVAL a wavelength, but many writers put its logarithm there.
    holds_logarithm = 2 < start < 12 and (unit != "um" or not kind.endswith("-LOG"))
    if kind.endswith("-LOG") and not holds_logarithm and start > 0:
        return to_angstrom(start * np.exp(offsets / start), unit, contents)
    if is_flagged and unit in ("nm", "um", "m") and start < 3.45:
        return to_angstrom(10 ** (start + offsets), unit, contents)
    if is_flagged and not holds_logarithm:
        raise InputError(f"DC-FLAG = 1 says that its axis is logarithmic, but {start_key} is {start:g}. Mend either.")
    if (is_flagged or is_log) and unit not in ("log10", "ln"):
        unit = "log"
    return to_angstrom(start + offsets, unit, contents)


def _step(cards: Cards) -> tuple[str, float]:
    matrix, delta = cards.number_or("CD1_1", 0), cards.number_or("CDELT1", 0)
    # CD1_1 has precedence, except as the 1 that is left over from an uncalibrated image.
    if matrix and not (matrix == 1 and delta):
        return "CD1_1", matrix
    if delta or "PC1_1" in cards:
        return "CDELT1", (delta or 1) * cards.number_or("PC1_1", 1)
    key = cards.first("WPC", "COEFF1") or ""
    return key, cards.number_or(key, 0)
