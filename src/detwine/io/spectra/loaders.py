"""Choosing the loader for a file."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.io.number_table import read_numbers
from detwine.io.spectra import extensions, images, tables
from detwine.io.spectra.contents import Contents, ReadOptions, assemble
from detwine.io.spectra.fits_file import Hdu, is_fits, open_fits
from detwine.io.spectra.text_spectrum import load_text

Load = Callable[[list[Hdu], Contents], None]


class Loader(NamedTuple):
    name: str
    recognises: Callable[[list[Hdu]], bool]
    load: Load


# The first that recognises a file reads it. Wavelengths that are listed go before those from a formula.
LOADERS = (
    Loader(
        "images of flux and wavelength",
        extensions.has_wavelength_image,
        extensions.load_with_wavelength_image,
    ),
    Loader("a table of wavelength and flux", tables.has_spectrum_table, tables.load_tables),
    Loader("an image with wavelengths in its header", images.has_calibrated_image, images.load_images),
)


def read_file(path: Path, options: ReadOptions) -> tuple[Spectrum, Contents]:
    """The spectrum in a file, and what else the file says."""
    if not path.is_file():
        cause = "is a folder. Name the spectra in it" if path.is_dir() else "does not exist. Check the name"
        raise InputError(f"{path} {cause}.")
    contents = Contents(options)
    try:
        with np.errstate(all="ignore"):
            if is_fits(path):
                with open_fits(path) as hdus:
                    _choose(hdus, contents)(hdus, contents)
            else:
                load_text(read_numbers(path), contents)
            spectrum = assemble(contents, path.name)
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
    contents.orders = []
    return spectrum, contents


def _choose(hdus: list[Hdu], contents: Contents) -> Load:
    columns = contents.options.columns
    chosen = extensions.chosen_hdu(hdus, contents) if "hdu" in columns else None
    has_table, has_image = (any(getattr(hdu, kind) for hdu in hdus) for kind in ("is_table", "is_image"))
    if chosen and not (chosen.is_table or chosen.is_image):
        raise InputError(f"{chosen.label}, which [data] columns names, is empty. It has: {_listing(hdus)}.")
    named = {str(columns.get(role, "")).upper() for role in ("wavelength", "flux")}
    names_column = any(name and name.upper() in named for hdu in hdus for name in hdu.column_names)
    if chosen.is_table if chosen else has_table and (names_column or not has_image):
        return tables.load_tables
    if "wavelength" in columns and has_image:
        by_number = isinstance(columns["wavelength"], int)
        return extensions.load_planes if by_number else extensions.load_with_wavelength_image
    for loader in LOADERS:
        if not (chosen and loader.load is tables.load_tables) and loader.recognises(hdus):
            return loader.load
    raise InputError(
        f"it holds none of: {'; '.join(loader.name for loader in LOADERS)}. It has: {_listing(hdus)}. "
        "Use the pipeline's calibrated product, or say where the spectrum is with [data] columns."
    )


def _listing(hdus: list[Hdu]) -> str:
    def describe(hdu: Hdu) -> str:
        holds = ", ".join(hdu.column_names[:12]) or " x ".join(map(str, hdu.shape)) or "empty"
        return f"{hdu.label} ({holds})"

    return ", ".join(map(describe, hdus[:12]))
