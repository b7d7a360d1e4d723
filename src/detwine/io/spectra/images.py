"""Spectra in FITS images whose header gives the wavelengths."""

import re

import numpy as np
from numpy.polynomial import polynomial

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.cards import Cards
from detwine.io.headers.frame import Statement
from detwine.io.spectra import names
from detwine.io.spectra.contents import Contents, Order, are_slices, refuse_repeated_ranges
from detwine.io.spectra.extensions import Images, chosen_hdu, rows_as_orders
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.multispec import is_multispec, multispec_wavelengths
from detwine.io.spectra.units import to_angstrom
from detwine.io.spectra.wcs_axis import axis_wavelengths, has_axis, stated_unit

_GENEVA_SITES = ("ESO", "OHP", "TNG")
_BYPRODUCT = re.compile(
    r"(sci|cal|opt|spec|flux)?(sky|back|backg|background|bkg|blaze|cont|continuum|tell|tell?urics?|model|flat|arc"
    r"|thar|resp|response|snr|lsf|resol|resolution|dll|dlldata|fcanor)(flux|spec|data|err|var|wave|model|field)?"
)


def has_calibrated_image(hdus: list[Hdu]) -> bool:
    return bool(_spectrum_images(hdus))


def load_images(hdus: list[Hdu], contents: Contents, *, is_sliced: bool = False) -> None:
    """Every image of flux, as one order or several, each with the errors that lie beside it."""
    chosen = chosen_hdu(hdus, contents)
    images = [chosen] if chosen else _spectrum_images(hdus)
    if not images or not images[0].is_image:
        raise InputError("the HDU in [data] columns holds no image with wavelengths in its header.")
    contents.cards = images[0].cards
    contents.sources["flux"] = images[0].label if len(images) == 1 else f"{len(images)} HDUs"
    others = Images(hdus)
    for hdu in images:
        contents.orders += _orders(hdu, others, contents)
    contents.format = _name_product(images[0], contents) + (", one order per HDU" if len(images) > 1 else "")
    if is_sliced:
        return
    if len(images) == 1 and is_multispec(contents.cards) and are_slices(contents.orders):
        contents.note("each order comes twice, and the two are taken as slices of one star's image")
    elif len(images) > 1:
        refuse_repeated_ranges(contents.orders, f"Choose one with [data] columns = {{hdu = {images[0].index}}}.")
    elif len(images[0].shape) == 2:
        refuse_repeated_ranges(contents.orders, "Choose one with [data] columns = {flux = 0}, the row counted from 0.")
    else:
        refuse_repeated_ranges(contents.orders, "Save one in a file of its own, as IRAF's scopy does.")


def _spectrum_images(hdus: list[Hdu]) -> list[Hdu]:
    def is_calibrated(cards: Cards) -> bool:
        return has_axis(cards) or is_multispec(cards) or _geneva_prefix(cards) is not None

    def is_flux(hdu: Hdu) -> bool:
        words = re.findall("[a-z]+", hdu.name.lower())
        roles = {names.role_of(word) for word in (hdu.name, *words) if len(word) > 1}
        is_by_product = any(map(_BYPRODUCT.fullmatch, words)) or hdu.name.upper() in ("S1D_B", "E2DS_B")
        return hdu.index == 0 or (roles <= {None, "flux"} and not is_by_product)

    images = [hdu for hdu in hdus if hdu.is_image and is_flux(hdu)]
    own = [hdu for hdu in images if is_calibrated(hdu.own)]
    return own or [hdu for hdu in images if is_calibrated(hdu.cards)][:1]


def _orders(hdu: Hdu, others: Images, contents: Contents) -> list[Order]:
    cards, data = hdu.cards, hdu.image()
    if data.ndim > 3 or (data.shape[-1] == 1 and data.ndim > 1):
        raise InputError(f"{hdu.label} has the shape {data.shape}, not that of an extracted spectrum.")
    flux_plane, error_plane, error_name = _planes(cards, data, contents)
    if data.ndim == 3 or flux_plane is not None:
        flux_plane = flux_plane or 0
    wavelength = _wavelengths(cards, data.shape[-2] if data.ndim > 1 else 1, data.shape[-1], contents)
    error, quality = others.companions(hdu, contents)
    if error_plane is not None:
        contents.sources["error"] = f"plane {error_plane}, {error_name}"
    if flux_plane is not None:
        error, quality = (None if values is None else values[flux_plane] for values in (error, quality))
        if error_plane is not None:
            error = names.as_error(data[error_plane], error_name)
        if data.ndim == 2:
            wavelength = wavelength[flux_plane]
        data = data[flux_plane]
    return rows_as_orders(wavelength, np.atleast_2d(data), error, quality)


def _planes(cards: Cards, data: Array, contents: Contents) -> tuple[int | None, int | None, str]:
    """Along the slowest axis: the index of the flux, that of its error, and what kind of error that is."""
    count = len(data) if data.ndim > 1 else 0
    given = {
        key: names.chosen([""] * count, value, key)
        for key, value in contents.options.columns.items()
        if key in ("flux", "error") and isinstance(value, int) and count
    }
    if isinstance(contents.options.columns.get(contents.options.flag_role), int) and count:
        raise InputError('Flags cannot be read from a row of this image. Name their HDU in [data] columns, as "HDU 3".')
    if given:
        return given.get("flux", 0), given.get("error"), "error"
    if cards.is_survey and data.ndim == 2 and count > 2:
        return (0, 1, "ivar") if "LAMOST" in cards.text("TELESCOP").upper() else (0, 2, "error")
    # BANDID cards remain when their bands are removed, so they count only if the image can have bands.
    has_bands = data.ndim == 3 or (count > 1 and not is_multispec(cards) and "APNUM2" not in cards)
    prefix = "BANDID" if "BANDID1" in cards else "ARRAY"
    labels = [re.split(r"\s+-|:", cards.text(f"{prefix}{n + 1}"))[0] for n in range(count if has_bands else 0)]
    if labels[1:] and all(labels):
        flux = names.find(labels, "flux") or 0
        error = names.find_error(labels, labels[flux])
        return flux, error, "" if error is None else labels[error]
    if data.ndim == 3 and count > 1:
        contents.note("the bands have no names, and the first is taken as the flux")
    return None, None, ""


def _wavelengths(cards: Cards, lines: int, pixels: int, contents: Contents) -> Array:
    if is_multispec(cards):
        return multispec_wavelengths(cards, lines, pixels, contents)
    unit = stated_unit(cards)  # refuses a CCF, which keeps the cards of the spectrum that it came from
    if lines > 1 and (prefix := _geneva_prefix(cards)):
        return _geneva_wavelengths(cards, prefix, lines, pixels, contents)
    if lines > 1 and f"WSTART{lines}" in cards:  # MIDAS: rebinned orders, each with its own start
        starts = np.array([cards.number_or(f"WSTART{line + 1}", np.nan) for line in range(lines)])
        contents.sources["wavelength"] = "WSTARTn, CDELT1"
        grid = starts[:, None] + cards.number_or("CDELT1", np.nan) * np.arange(pixels)
        return to_angstrom(grid, unit, contents)
    return np.broadcast_to(axis_wavelengths(cards, pixels, contents), (lines, pixels))


def _geneva_prefix(cards: Cards) -> str | None:
    prefixes = (f"{site} DRS CAL TH" for site in _GENEVA_SITES)
    return next((prefix for prefix in prefixes if f"{prefix} COEFF LL0" in cards), None)


def _geneva_wavelengths(cards: Cards, prefix: str, lines: int, pixels: int, contents: Contents) -> Array:
    """An e2ds file has a polynomial for each order, in the pixel counted from 0."""
    terms = int(min(max(cards.number_or(f"{prefix} DEG LL", 3), 1), 20)) + 1
    keys = [f"{prefix} COEFF LL{number}" for number in range(lines * terms)]
    if missing := next((key for key in keys if cards.number(key) is None), None):
        raise InputError(f"its wavelength solution lacks the card {missing}. Use the pipeline's original file.")
    coefficients = np.array([cards.number(key) for key in keys]).reshape(lines, terms)
    contents.sources["wavelength"] = f"{prefix} COEFF LLn"
    return to_angstrom(polynomial.polyval(np.arange(pixels), coefficients.T), "angstrom", contents)


def _name_product(hdu: Hdu, contents: Contents) -> str:
    """The format's name. Some pipelines' products also imply a frame."""
    cards, source = hdu.cards, contents.sources["wavelength"]
    is_log = contents.sources.get("unit") in ("log10", "ln") or cards.text("CTYPE1").endswith("-LOG")
    if source == "WAT2":
        return "IRAF multispec"
    if "COEFF LL" in source:
        contents.frame = Statement("observer", "the convention of e2ds files")
        contents.medium = Statement("air", "the convention of e2ds files")
        return f"{cards.instrument or 'Geneva'} e2ds"
    if len(hdu.shape) == 1 and cards.first(*(f"{site} DRS BERV" for site in _GENEVA_SITES)):
        contents.frame = Statement("barycentric", "the convention of s1d files")
        contents.medium = Statement("air", "the convention of s1d files")
        return f"{cards.instrument or 'Geneva'} s1d"
    if contents.sources.get("unit") == "ln" and "BVCOR" in cards:
        contents.frame = Statement("barycentric", "the convention of HERMES's logarithmic spectra")
        return "HERMES image, logarithmic axis"
    origin = "IRAF" if "WAT0_001" in cards else "FITS"
    if cards.is_survey:
        origin = cards.text("TELESCOP").split()[0]
    elif "BSS_VHEL" in cards:
        origin = "BeSS"
    elif cards.instrument in ("HERMES", "UVES", "FEROS"):
        origin = cards.instrument
    return f"{origin} image, {'logarithmic' if is_log else 'linear'} axis"
