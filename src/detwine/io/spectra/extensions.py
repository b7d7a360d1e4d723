"""Images that belong together: flux, and beside it wavelengths, errors and quality flags."""

import re
from collections import defaultdict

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
    """A name is that of an HDU, and so is a number unless it counts rows."""
    wanted = contents.options.columns.get(role)
    if wanted is None or (isinstance(wanted, int) and counts_rows(hdus, contents)):
        return None
    return _named(hdus, wanted, role)


def counts_rows(hdus: list[Hdu], contents: Contents) -> bool:
    """Whether numbers in [data] columns count an image's rows. They count HDUs if that finds the wavelengths."""
    if not any(len(hdu.shape) > 1 for hdu in hdus):
        return False
    number = contents.options.columns.get("wavelength")
    return not (isinstance(number, int) and hdus[1:] and number < len(hdus) and holds_wavelengths(hdus[number]))


def holds_wavelengths(hdu: Hdu) -> bool:
    return hdu.is_image and hdu.shape[-1] > 3 and is_monotonic(hdu.image())


def is_monotonic(values: Array) -> bool:
    """Whether every row rises or falls, apart from blank pixels and a few faulty ones."""
    steps = np.diff(np.asarray(values, dtype=float))
    rising, falling = (steps > 0).sum(axis=-1), (steps < 0).sum(axis=-1)
    return bool((rising + falling).any() and (np.minimum(rising, falling) <= 0.01 * steps.shape[-1]).all())


def _named(hdus: list[Hdu], wanted: str | int, key: str) -> Hdu:
    if isinstance(wanted, str) and (number := re.fullmatch(r"hdu *(\d{1,9})", wanted.strip().lower())):
        wanted = int(number[1])
    return hdus[names.chosen([hdu.name or ("" if hdu.index else "PRIMARY") for hdu in hdus], wanted, key)]


def _split(name: str) -> tuple[str | None, str, str]:
    """An extension's role, the word of its name that gives it, and the rest, which gives its order or arm."""
    if role := names.role_of(name):
        return role, name, ""
    parts = re.findall(r"[A-Za-z]+|\d+", name)
    known = [word for word in parts if len(word) > 1 and names.role_of(word)]
    word = min(known, key=lambda word: names.role_of(word) == "flux", default="")
    return names.role_of(word), word, " ".join(part.lower() for part in parts if part not in known)


class Images:
    """A file's images by role, indexed once because there may be one for each of a thousand orders."""

    def __init__(self, hdus: list[Hdu]) -> None:
        self._hdus = hdus
        self._parts = [_split(hdu.name) for hdu in hdus]
        self._alike: dict[tuple[object, ...], list[Hdu]] = defaultdict(list)
        self._namesakes: dict[tuple[object, ...], list[Hdu]] = defaultdict(list)
        self._ranks: dict[int, int] = {}
        for hdu, (role, _, tag) in zip(hdus, self._parts, strict=True):
            if hdu.is_image:
                self._alike[hdu.shape, "error" if role in names.ERROR_ROLES else role, tag].append(hdu)
                self._ranks[hdu.index] = len(self._namesakes[hdu.shape, hdu.name])
                self._namesakes[hdu.shape, hdu.name].append(hdu)

    def beside(self, flux: Hdu, role: str) -> Hdu | None:
        """The wavelength, error or quality image with this flux's tag; of several, the one of the same rank."""
        if pointing := self._alike.get((flux.shape, role, f"on extension {flux.index}")):
            return pointing[0]
        own_role, _, tag = self._parts[flux.index]
        tag = tag if flux.index else ""
        found = self._alike.get((flux.shape, role, tag), [])
        peers = self._namesakes[flux.shape, flux.name]
        if found and len(peers) > 1 and own_role == "flux":
            same = self._namesakes[flux.shape, found[0].name]
            return same[self._ranks[flux.index]] if len(same) == len(peers) else None
        if not found and tag:  # an untagged one that follows, before the next order does
            for index in range(flux.index + 1, len(self._hdus)):
                follower, kind = self._hdus[index], names.role_of(self._hdus[index].name)
                if follower.shape != flux.shape or kind in (None, "flux"):
                    break
                if role == ("error" if kind in names.ERROR_ROLES else kind):
                    return follower
        if role == "wavelength" and found:
            return found[names.find([self._parts[hdu.index][1] for hdu in found], "wavelength") or 0]
        return found[0] if found else None

    def pairs(self) -> list[tuple[Hdu, Hdu]]:
        """Each image of flux that has an image of wavelengths."""
        fluxes = [hdu for hdu in self._hdus if hdu.is_image and self._parts[hdu.index][0] == "flux"]
        untagged = [hdu for hdu in fluxes if not self._parts[hdu.index][2]]
        fluxes = untagged or fluxes or [hdu for hdu in self._hdus[:1] if hdu.is_image]
        return [(flux, found) for flux in fluxes if (found := self.beside(flux, "wavelength"))]

    def companions(self, flux: Hdu, contents: Contents) -> tuple[Array | None, Array | None]:
        """The errors and quality flags of an image."""
        error = _mapped(self._hdus, contents, "error") or self.beside(flux, "error")
        quality = _mapped(self._hdus, contents, contents.options.flag_role) or self.beside(flux, "quality")
        for role, hdu in (("error", error), ("quality", quality)):
            if hdu and hdu.shape != flux.shape:
                raise InputError(f"{hdu.label} and {flux.label} differ in shape. Correct [data] columns.")
            if hdu:
                contents.sources[role] = hdu.label
        flags = quality.image() if quality else None
        if quality:  # astropy's NDData writes numpy's masks, beside errors that it calls UNCERT
            contents.use_flags(quality.name or quality.label, "bad" if error and error.name == "UNCERT" else None)
        if not error:
            return None, flags
        stated = _ERROR_KINDS.get(error.own.text("UTYPE") or error.own.text("HDUCLAS3"))
        return names.as_error(error.image(), stated or error.name), flags


def has_wavelength_image(hdus: list[Hdu]) -> bool:
    return bool(Images(hdus).pairs())


def load_with_wavelength_image(hdus: list[Hdu], contents: Contents) -> None:
    """ESPRESSO's S2D and its like, and any images that [data] columns names."""
    chosen, wanted = chosen_hdu(hdus, contents), _mapped(hdus, contents, "wavelength")
    images = Images(hdus)
    pairs = images.pairs()
    if chosen or wanted:
        flux = chosen or (pairs[0][0] if pairs else hdus[0])
        axis = wanted or images.beside(flux, "wavelength")
        if not axis or not flux.is_image or axis.shape not in (flux.shape, flux.shape[-1:]):
            raise InputError(f"{flux.label} has no wavelengths of its shape. Correct [data] columns.")
        pairs = [(flux, axis)]
    for flux, axis in pairs:
        unit = parse_unit(axis.own.text("BUNIT")) or unit_in_label(axis.name)
        is_s2d = axis.name.upper().startswith("WAVEDATA")
        wavelength = to_angstrom(axis.image(), unit or ("angstrom" if is_s2d else None), contents)
        contents.orders += rows_as_orders(wavelength, flux.image(), *images.companions(flux, contents))
    flux, axis = pairs[0]
    contents.format = f"{flux.cards.instrument or 'ESO'} S2D" if is_s2d else "FITS images of flux and wavelength"
    contents.cards, contents.medium = flux.cards, names.medium_in(axis.name)
    contents.sources |= {"wavelength": axis.label, "flux": flux.label}
    if {"bary", "no"} & set(names.words(axis.name)) == {"bary"}:
        contents.frame = Statement("barycentric", axis.name)
    elif flux.name.upper().startswith("E2DS"):
        contents.format = f"{flux.cards.instrument or 'Geneva'} e2ds"
        contents.frame = Statement("observer", "the convention of e2ds files")
    # ESPRESSO's two slices of each order are the same star.
    if not is_s2d:
        choice = f"Choose one with [data] columns = {{hdu = {flux.index}}}."
        refuse_repeated_ranges(contents.orders, choice if pairs[1:] else "Save one in a file of its own.")


def rows_as_orders(wavelength: Array, flux: Array, error: Array | None, quality: Array | None) -> list[Order]:
    check_size(flux.size, flux.size // flux.shape[-1])

    def rows(values: Array) -> Array:
        return np.broadcast_to(values, flux.shape).reshape(-1, flux.shape[-1])

    errors, flags = ([None] * len(rows(flux)) if values is None else rows(values) for values in (error, quality))
    return [Order(*row) for row in zip(rows(wavelength), rows(flux), errors, flags, strict=True)]
