"""Choosing the loader for a file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.io.number_table import parse_numbers
from detwine.io.paths import split_exposure
from detwine.io.spectra import extensions, images, planes, tables
from detwine.io.spectra.contents import Contents, Order, ReadOptions, assemble
from detwine.io.spectra.fits_file import Hdu, is_fits, open_fits
from detwine.io.spectra.pipelines import gaia, pipeline_of
from detwine.io.spectra.text_spectrum import load_text, sample_lines
from detwine.io.text import read_text

Load = Callable[[list[Hdu], Contents], None]


class Loader(NamedTuple):
    recognises: Callable[[list[Hdu]], bool]
    load: Load


# The first that recognises a file reads it. Wavelengths that are listed go before those from a formula.
LOADERS = {
    "wavelength image": Loader(extensions.has_wavelength_image, extensions.load_with_wavelength_image),
    "table": Loader(tables.has_spectrum_table, tables.load_tables),
    "planes": Loader(planes.has_planes, planes.load_planes),
    "calibrated image": Loader(images.has_calibrated_image, images.load_images),
}


def read_file(path: Path, options: ReadOptions) -> tuple[Spectrum, Contents]:
    """The spectrum in a file, and what else the file says."""
    return _read(path, options, sample=False)


def preview_file(path: Path, options: ReadOptions) -> Contents:
    """What a file says apart from its pixels. Of a long text file only a sample is parsed."""
    try:
        return _read(path, options, sample=True)[1]
    except InputError:  # only the whole file gives the right line number, or shows that all is well
        return read_file(path, options)[1]


def count_exposures(path: Path, options: ReadOptions) -> tuple[int, bool]:
    """How many exposures a file holds, and whether their sum too. Its faults are left for reading to report."""
    with suppress(InputError, OSError), np.errstate(all="ignore"):
        if path.is_file() and is_fits(path):
            with open_fits(path) as hdus:
                pipeline = pipeline_of(hdus)
                return pipeline.exposures(Contents(options)), pipeline.has_sum
    return 1, False


def _read(source: Path, options: ReadOptions, *, sample: bool) -> tuple[Spectrum, Contents]:
    path, exposure = split_exposure(source)
    if not path.is_file():
        cause = "is a folder. Name the spectra in it" if path.is_dir() else "does not exist. Check the name"
        raise InputError(f"{path} {cause}.")
    contents = Contents(options, path=path, exposure=exposure)
    try:
        with np.errstate(all="ignore"):
            contents.is_fits = is_fits(path)
            if contents.is_fits:
                with open_fits(path) as hdus:
                    _load_fits(hdus, contents)
            else:
                _check_exposure(contents, 1)
                text = sample_lines(read_text(path)) if sample else read_text(path)
                table = parse_numbers(text, str(path))
                del text  # it is larger than the spectrum
                load_text(table, contents)
            gaia.describe_mean_spectrum(contents)
            spectrum = assemble(contents, source.name)
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
    contents.orders = []
    return spectrum, contents


def from_arrays(spectrum: Spectrum) -> tuple[Spectrum, Contents]:
    """A copy of a spectrum in memory, with bad pixels treated as they are in a file."""
    orders = [Order(order.wavelength, order.flux, order.error) for order in spectrum.orders]
    contents = Contents(ReadOptions(), "arrays", orders, time=spectrum.time)
    try:
        return assemble(contents, spectrum.name), contents
    except InputError as error:
        raise InputError(f"{spectrum.name or 'A spectrum'}: {error}") from error


def _load_fits(hdus: list[Hdu], contents: Contents) -> None:
    pipeline, name = pipeline_of(hdus), contents.path.name
    count = pipeline.exposures(contents)
    _check_exposure(contents, count)
    if count > 1 and contents.exposure is None:
        if not pipeline.has_sum:
            raise InputError(f"it holds {count} exposures. Name each, from {name}#1 to {name}#{count}.")
        contents.note("a sum of several exposures is read; #* after the file's name makes each an epoch")
    if not pipeline.load(contents):
        _choose(hdus, contents)(hdus, contents)
    pipeline.describe(contents)


def _check_exposure(contents: Contents, count: int) -> None:
    if contents.exposure is not None and not 1 <= contents.exposure <= count:
        raise InputError(f"it has no exposure #{contents.exposure}. They count from 1, and it has {count}.")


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
        by_row = isinstance(columns["wavelength"], int) and extensions.counts_rows(hdus, contents)
        return planes.load_planes if by_row else extensions.load_with_wavelength_image
    for name, loader in LOADERS.items():
        if not (chosen and name == "table") and loader.recognises(hdus):
            return loader.load
    raise InputError(
        f"it has no wavelengths, in a header or beside the flux, in {_listing(hdus)}. "
        "Use the pipeline's calibrated product, or say where the spectrum is with [data] columns."
    )


def _listing(hdus: list[Hdu]) -> str:
    def describe(hdu: Hdu) -> str:
        holds = ", ".join(hdu.column_names[:12]) or " x ".join(map(str, hdu.shape)) or "empty"
        return f"{hdu.label} ({holds})"

    return ", ".join(map(describe, hdus[:12]))
