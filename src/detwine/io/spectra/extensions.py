"""Images that belong together: flux, and beside it wavelengths, errors and quality flags."""

import re

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.frame import Statement
from detwine.io.spectra import names
from detwine.io.spectra.contents import Contents, Order, refuse_repeated_ranges
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.units import parse_unit, to_angstrom, unit_in_label

# How astropy's NDData and ESO's pipelines say what an error extension holds.
_ERROR_KINDS = {
    "VarianceUncertainty": "variance",
    "InverseVariance": "ivar",
    "MSE": "variance",
    "INVMSE": "ivar",
    "RMSE": "error",
}


def chosen_hdu(hdus: list[Hdu], contents: Contents) -> Hdu | None:
    """The HDU that [data] columns names: by `hdu`, or among images by `flux`."""
    columns = contents.options.columns
    if "hdu" in columns:
        return _named(hdus, columns["hdu"], "hdu")
    flux = columns.get("flux")
    return _named(hdus, flux, "flux") if isinstance(flux, str) else None


def _named(hdus: list[Hdu], wanted: str | int, key: str) -> Hdu:
    return hdus[names.chosen([hdu.name or ("" if hdu.index else "PRIMARY") for hdu in hdus], wanted, key)]


def companions(flux: Hdu, hdus: list[Hdu], contents: Contents) -> tuple[Array | None, Array | None]:
    """The errors and quality flags of an image."""
    wanted = contents.options.columns.get("error")
    error = (
        _named(hdus, wanted, "error") if isinstance(wanted, str) else _beside(flux, hdus, names.ERROR_ROLES)
    )
    quality = _beside(flux, hdus, ("quality",))
    flags = quality.image() if quality else None
    if not error:
        return None, flags
    if error.shape != flux.shape:
        raise InputError(f"{error.label} and {flux.label} differ in shape. Correct [data] columns.")
    contents.sources["error"] = error.label
    stated = _ERROR_KINDS.get(error.own.text("UTYPE") or error.own.text("HDUCLAS3"))
    return names.as_error(error.image(), stated or _split(error)[0]), flags


def _split(hdu: Hdu) -> tuple[str, str]:
    """The word of an extension's name that gives its role, and the rest, which gives its order or arm."""
    if names.role_of(hdu.name):
        return hdu.name, ""
    words = re.findall(r"[A-Za-z]+|\d+", hdu.name)
    roles = [word for word in words if len(word) > 1 and names.role_of(word)]
    roles.sort(key=lambda word: names.role_of(word) == "flux")
    return roles[0] if roles else "", " ".join(word.lower() for word in words if word not in roles)


def _beside(flux: Hdu, hdus: list[Hdu], roles: tuple[str, ...]) -> Hdu | None:
    """The image in one of `roles` with this flux's tag; of several, the one of the same rank."""
    tag = _split(flux)[1] if flux.index else ""

    def having(wanted: tuple[str | None, ...], tagged: str) -> list[Hdu]:
        alike = (hdu for hdu in hdus if hdu.shape == flux.shape)
        return [hdu for hdu in alike if names.role_of(_split(hdu)[0]) in wanted and _split(hdu)[1] == tagged]

    found = having(roles, tag)
    peers = [hdu for hdu in having(("flux",), tag) if hdu.name == flux.name]
    if len(peers) > 1:
        same = [hdu for hdu in found if hdu.name == found[0].name]
        return same[peers.index(flux)] if len(same) == len(peers) else None
    if not found and tag:  # an untagged one that follows, before the next order does
        for hdu in hdus[flux.index + 1 :]:
            if hdu.shape != flux.shape or names.role_of(hdu.name) in (None, "flux"):
                break
            if names.role_of(hdu.name) in roles:
                return hdu
    if roles == ("wavelength",) and found:
        return found[names.find([_split(hdu)[0] for hdu in found], "wavelength") or 0]
    return found[0] if found else None


def _pairs(hdus: list[Hdu]) -> list[tuple[Hdu, Hdu]]:
    """Each image of flux that has an image of wavelengths."""
    if not any(hdu.is_image and names.role_of(_split(hdu)[0]) == "wavelength" for hdu in hdus):
        return []
    fluxes = [hdu for hdu in hdus if hdu.is_image and names.role_of(_split(hdu)[0]) == "flux"]
    fluxes = (
        [hdu for hdu in fluxes if not _split(hdu)[1]] or fluxes or [hdu for hdu in hdus[:1] if hdu.is_image]
    )
    return [(flux, found) for flux in fluxes if (found := _beside(flux, hdus, ("wavelength",)))]


def has_wavelength_image(hdus: list[Hdu]) -> bool:
    return bool(_pairs(hdus))


def load_with_wavelength_image(hdus: list[Hdu], contents: Contents) -> None:
    """ESPRESSO's S2D and its like, and any images that [data] columns names."""
    wanted = contents.options.columns.get("wavelength")
    chosen = chosen_hdu(hdus, contents)
    pairs = _pairs(hdus)
    if chosen or wanted is not None:
        flux = chosen or (pairs[0][0] if pairs else hdus[0])
        axis = _beside(flux, hdus, ("wavelength",)) if wanted is None else _named(hdus, wanted, "wavelength")
        if not axis or not flux.is_image or axis.shape not in (flux.shape, flux.shape[-1:]):
            raise InputError(f"{flux.label} has no wavelengths of its shape. Correct [data] columns.")
        pairs = [(flux, axis)]
    for flux, axis in pairs:
        unit = parse_unit(axis.own.text("BUNIT")) or unit_in_label(axis.name)
        is_s2d = axis.name.upper().startswith("WAVEDATA")
        wavelength = to_angstrom(axis.image(), unit or ("angstrom" if is_s2d else None), contents)
        error, quality = companions(flux, hdus, contents)
        contents.orders += rows_as_orders(wavelength, flux.image(), error, quality)
    flux, axis = pairs[0]
    contents.format = (
        f"{flux.cards.instrument or 'ESO'} S2D" if is_s2d else "FITS images of flux and wavelength"
    )
    contents.cards, contents.medium = flux.cards, names.medium_in(axis.name)
    contents.sources |= {"wavelength": axis.label, "flux": flux.label}
    if "BARY" in axis.name.upper():
        contents.frame = Statement("barycentric", axis.name)
    # ESPRESSO's two slices of each order are the same star.
    if not is_s2d:
        refuse_repeated_ranges(
            contents.orders, "Choose one with [data] columns, or save it in a file of its own."
        )


def load_planes(hdus: list[Hdu], contents: Contents) -> None:
    """One image whose rows or planes hold wavelength, flux and error, as [data] columns numbers them."""
    columns = contents.options.columns
    hdu = _named(hdus, columns["hdu"], "hdu") if "hdu" in columns else next(h for h in hdus if h.is_image)
    if len(hdu.shape) < 2:
        raise InputError(
            f"{hdu.label} has no rows for [data] columns to count. Give the names of HDUs instead."
        )
    data = hdu.image()
    if data.ndim == 2 and len(data) > data.shape[1]:
        data = data.T
    given = {"flux": 1} | {key: value for key, value in columns.items() if key != "hdu"}
    planes = {key: data[names.chosen([""] * len(data), value, key)] for key, value in given.items()}
    contents.format, contents.cards = "FITS image with a plane of wavelengths", hdu.cards
    contents.sources |= {key: f"plane {value}" for key, value in given.items()}
    wavelength = to_angstrom(planes["wavelength"], None, contents)
    contents.orders = rows_as_orders(wavelength, planes["flux"], planes.get("error"), None)


def rows_as_orders(wavelength: Array, flux: Array, error: Array | None, quality: Array | None) -> list[Order]:
    def rows(values: Array) -> Array:
        return np.broadcast_to(values, flux.shape).reshape(-1, flux.shape[-1])

    errors, flags = (
        [None] * len(rows(flux)) if values is None else rows(values) for values in (error, quality)
    )
    return [Order(*row) for row in zip(rows(wavelength), rows(flux), errors, flags, strict=True)]
