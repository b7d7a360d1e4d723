"""One image whose rows or planes hold the wavelengths, the flux and the errors."""

from detwine.core.errors import InputError
from detwine.io.headers.frame import Statement
from detwine.io.spectra import names
from detwine.io.spectra.contents import Contents, split_at_jumps
from detwine.io.spectra.extensions import chosen_hdu, rows_as_orders
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.units import to_angstrom


def _labels(hdu: Hdu) -> list[str]:
    """CFHT names the rows in the cards COL1, COL2 and so on."""
    count = 0 if len(hdu.shape) < 2 else min(hdu.shape) if len(hdu.shape) == 2 else hdu.shape[0]
    return [hdu.own.text(f"COL{number + 1}") for number in range(min(count, 99))]


def has_named_planes(hdus: list[Hdu]) -> bool:
    return all(names.find(_labels(hdus[0]), role) is not None for role in ("wavelength", "flux"))


def load_planes(hdus: list[Hdu], contents: Contents) -> None:
    columns = contents.options.columns
    hdu = chosen_hdu(hdus, contents) if "hdu" in columns else None
    hdu = hdu or next(hdu for hdu in hdus if len(hdu.shape) > 1)
    labels = _labels(hdu)
    if not labels:
        raise InputError(f"{hdu.label} has no rows for [data] columns to count. Name HDUs instead.")
    data = hdu.image()
    if data.ndim == 2 and len(data) > data.shape[1]:
        data = data.T
    used = {role: names.chosen(labels, value, role) for role, value in columns.items() if role != "hdu"}
    # Sets of wavelength, flux and error may follow one another under the same names.
    start = used.setdefault("wavelength", names.find(labels, "wavelength") or 0)
    for role in ("flux", "error"):
        if (found := names.find(labels[start:], role)) is not None:
            used.setdefault(role, start + found)
    used.setdefault("flux", start + 1 if start + 1 < len(labels) else 0)
    contents.format, contents.cards = "FITS image with a plane of wavelengths", hdu.cards
    contents.sources |= {role: f"plane {index} {labels[index]}".strip() for role, index in used.items()}
    is_espadons = hdu.cards.instrument == "ESPADONS"
    if is_espadons:
        contents.format = "ESPaDOnS image"
        contents.frame = Statement("barycentric", "Libre-ESpRIT's convention")
        contents.medium = Statement("air", "Libre-ESpRIT's convention")
    wavelength = to_angstrom(data[start], "nm" if is_espadons else None, contents)
    error = data[used["error"]] if "error" in used else None
    for order in rows_as_orders(wavelength, data[used["flux"]], error, None):
        contents.orders += split_at_jumps(order, contents)
