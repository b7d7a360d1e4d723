"""Images that belong together: flux, and beside it wavelengths, errors and quality flags."""

import functools
import re

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.frame import Statement
from detwine.io.limits import check_size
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
    return _mapped(hdus, contents, "flux")


def _mapped(hdus: list[Hdu], contents: Contents, role: str) -> Hdu | None:
    """A name is that of an HDU, and so is a number unless some image has rows for it to count."""
    wanted = contents.options.columns.get(role)
    return None if wanted is None or counts_rows(hdus, wanted) else _named(hdus, wanted, role)


def counts_rows(hdus: list[Hdu], wanted: str | int) -> bool:
    return isinstance(wanted, int) and any(len(hdu.shape) > 1 for hdu in hdus)


def _named(hdus: list[Hdu], wanted: str | int, key: str) -> Hdu:
    return hdus[names.chosen([hdu.name or ("" if hdu.index else "PRIMARY") for hdu in hdus], wanted, key)]


def companions(flux: Hdu, hdus: list[Hdu], contents: Contents) -> tuple[Array | None, Array | None]:
    """The errors and quality flags of an image."""
    error = _mapped(hdus, contents, "error") or _beside(flux, hdus, names.ERROR_ROLES)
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
    return _split_name(hdu.name)


@functools.lru_cache(maxsize=4096)
def _split_name(name: str) -> tuple[str, str]:
    """The word of an extension's name that gives its role, and the rest, which gives its order or arm."""
    if names.role_of(name):
        return name, ""
    words = re.findall(r"[A-Za-z]+|\d+", name)
    roles = [word for word in words if len(word) > 1 and names.role_of(word)]
    roles.sort(key=lambda word: names.role_of(word) == "flux")
    return roles[0] if roles else "", " ".join(word.lower() for word in words if word not in roles)


def _beside(flux: Hdu, hdus: list[Hdu], roles: tuple[str, ...]) -> Hdu | None:
    """The image in one of `roles` with this flux's tag; of several, the one of the same rank."""
    tag = _split(flux)[1] if flux.index else ""
    for hdu in hdus:  # as in 'ERROR ON EXTENSION 0'
        if names.role_of(_split(hdu)[0]) in roles and _split(hdu)[1] == f"on extension {flux.index}":
            return hdu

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
    fluxes = [hdu for hdu in fluxes if not _split(hdu)[1]] or fluxes or [hdu for hdu in hdus[:1] if hdu.is_image]
    return [(flux, found) for flux in fluxes if (found := _beside(flux, hdus, ("wavelength",)))]


def has_wavelength_image(hdus: list[Hdu]) -> bool:
    return bool(_pairs(hdus))


def load_with_wavelength_image(hdus: list[Hdu], contents: Contents) -> None:
    """ESPRESSO's S2D and its like, and any images that [data] columns names."""
    chosen, wanted = chosen_hdu(hdus, contents), _mapped(hdus, contents, "wavelength")
    pairs = _pairs(hdus)
    if chosen or wanted:
        flux = chosen or (pairs[0][0] if pairs else hdus[0])
        axis = wanted or _beside(flux, hdus, ("wavelength",))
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
    contents.format = f"{flux.cards.instrument or 'ESO'} S2D" if is_s2d else "FITS images of flux and wavelength"
    contents.cards, contents.medium = flux.cards, names.medium_in(axis.name)
    contents.sources |= {"wavelength": axis.label, "flux": flux.label}
    if "BARY" in axis.name.upper():
        contents.frame = Statement("barycentric", axis.name)
    elif flux.name.upper().startswith("E2DS"):
        contents.format = f"{flux.cards.instrument or 'Geneva'} e2ds"
        contents.frame = Statement("observer", "the convention of e2ds files")
    # ESPRESSO's two slices of each order are the same star.
    if not is_s2d:
        refuse_repeated_ranges(contents.orders, "Choose one with [data] columns, or save it in a file of its own.")


def rows_as_orders(wavelength: Array, flux: Array, error: Array | None, quality: Array | None) -> list[Order]:
    check_size(flux.size, flux.size // flux.shape[-1])

    def rows(values: Array) -> Array:
        return np.broadcast_to(values, flux.shape).reshape(-1, flux.shape[-1])

    errors, flags = ([None] * len(rows(flux)) if values is None else rows(values) for values in (error, quality))
    return [Order(*row) for row in zip(rows(wavelength), rows(flux), errors, flags, strict=True)]
