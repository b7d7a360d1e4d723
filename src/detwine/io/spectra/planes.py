"""One image whose rows or planes hold the wavelengths, the flux and the errors."""

from collections.abc import Mapping

import numpy as np

from detwine.core.errors import InputError
from detwine.io.spectra import names
from detwine.io.spectra.contents import Contents, split_at_jumps
from detwine.io.spectra.extensions import chosen_hdu, is_monotonic, rows_as_orders
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.images import has_calibrated_image
from detwine.io.spectra.units import to_angstrom


def _short_axis(hdu: Hdu) -> int:
    """The axis that counts the planes. CHIRON has a pair of wavelength and flux for each pixel of each order."""
    is_last = hdu.shape[-1] < hdu.shape[0] if len(hdu.shape) == 2 else hdu.shape[-1] <= 4 < hdu.shape[-2]
    return -1 if is_last else 0


def _labels(hdu: Hdu) -> list[str]:
    """CFHT names the rows in the cards COL1, COL2 and so on."""
    count = 0 if len(hdu.shape) < 2 else hdu.shape[_short_axis(hdu)]
    return [hdu.own.text(f"COL{number + 1}") for number in range(min(count, 99))]


def has_planes(hdus: list[Hdu]) -> bool:
    first = hdus[0]
    if len(first.shape) == 3 and first.shape[-1] == 2 and _short_axis(first):
        return is_monotonic(first.image()[..., 0])
    if len(first.shape) == 2 and 2 <= min(first.shape) <= 3 and max(first.shape) > 10 and not any(_labels(first)):
        if has_calibrated_image(hdus):
            return False
        wavelength, flux = np.moveaxis(first.image(), _short_axis(first), 0)[:2]
        return is_monotonic(wavelength) and not is_monotonic(flux)
    return all(names.find(_labels(first), role) is not None for role in ("wavelength", "flux"))


def load_planes(
    hdus: list[Hdu], contents: Contents, unit: str | None = None, synonyms: Mapping[str, str] | None = None
) -> None:
    """`unit` and `synonyms`, the usual names for a pipeline's own, are for what the header leaves out."""
    columns = contents.options.columns
    hdu = chosen_hdu(hdus, contents) if "hdu" in columns else None
    hdu = hdu or next(hdu for hdu in hdus if len(hdu.shape) > 1)
    labels = _labels(hdu)
    if len(labels) < 2:
        raise InputError(f"{hdu.label} has no rows for [data] columns to count. Name HDUs instead.")
    data = np.moveaxis(hdu.image(), _short_axis(hdu), 0)
    used = {role: names.chosen(labels, value, role) for role, value in columns.items() if role != "hdu"}
    usual = [(synonyms or {}).get(label.lower(), label) for label in labels]
    # Sets of wavelength, flux and error may follow one another under the same names.
    start = used.setdefault("wavelength", names.find(usual, "wavelength") or 0)
    for role in ("flux", "error"):
        if (found := names.find(usual[start:], role)) is not None:
            used.setdefault(role, start + found)
    used.setdefault("flux", start + 1 if start + 1 < len(labels) else 0)
    if len(labels) == 3 and not any(labels) and not columns:
        if names.looks_like_errors(data[2], data[1]):
            used["error"] = 2
        contents.note(f"the third row has no name and is {'taken as the error' if 'error' in used else 'ignored'}")
    contents.format, contents.cards = "FITS image with a plane of wavelengths", hdu.cards
    contents.sources |= {role: f"plane {index} {labels[index]}".strip() for role, index in used.items()}
    error = names.as_error(data[used["error"]], labels[used["error"]]) if "error" in used else None
    flags = used.get(contents.options.flag_role)
    if flags is not None:
        contents.use_flags(f"plane {flags}")
    wavelength = to_angstrom(data[start], unit, contents)
    for order in rows_as_orders(wavelength, data[used["flux"]], error, None if flags is None else data[flags]):
        contents.orders += split_at_jumps(order, contents)
