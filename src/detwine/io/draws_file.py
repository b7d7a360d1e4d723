"""draws.fits: a table of the orbit's draws, and for each component its wavelengths and an image of fluxes."""

from pathlib import Path

import numpy as np

from detwine.core.arrays import Array
from detwine.core.draws import Draws
from detwine.io.atomic import replacing
from detwine.io.exports import verdict_cards
from detwine.io.streamed import Column, write_image_hdu, write_primary_hdu, write_table_hdu

DRAWS = "draws.fits"
FORMAT_VERSION = 2  # 1 had no verdict and no light, and is read as it is


def write_draws(draws: Draws, folder: Path, fingerprint: str) -> None:
    columns = {"draw": Column(np.arange(draws.samples))}
    columns |= {name: Column(values) for name, values in (draws.orbit | draws.derived).items()}
    columns |= {f"light_{star}": Column(values) for star, values in draws.light.items()}
    cards = [("CREATOR", "detwine"), ("FORMAT", FORMAT_VERSION), ("SEED", draws.seed), ("MADEFROM", fingerprint)]
    with replacing(folder / DRAWS) as path, open(path, "wb") as file:
        write_primary_hdu(
            file, [*cards, ("COMMENT", "Joint draws of the orbit and spectra"), *verdict_cards(draws.warnings)]
        )
        write_table_hdu(file, columns, [("EXTNAME", "ORBIT")])
        for name, flux in draws.flux.items():
            wavelength = draws.spectra[name].wavelength
            write_image_hdu(file, wavelength, [("EXTNAME", f"WAVELENGTH_{name.upper()}"), ("BUNIT", "Angstrom")])
            write_image_hdu(file, flux, [("EXTNAME", f"FLUX_{name.upper()}")])


def stored_fluxes(folder: Path, fingerprint: str, seed: int, samples: int) -> dict[str, Array] | None:
    """The fluxes in the folder's draws.fits, or None if it is unreadable or has another fit, seed or size."""
    import warnings

    from astropy.io import fits

    try:
        with warnings.catch_warnings(action="error"), fits.open(folder / DRAWS, memmap=False) as file:
            found = [file[0].header[key] for key in ("MADEFROM", "SEED")], file["ORBIT"].header["NAXIS2"]
            if file[0].header["FORMAT"] > FORMAT_VERSION or found != ([fingerprint, seed], samples):
                return None
            images = {hdu.name[5:].lower(): hdu.data for hdu in file if hdu.name.startswith("FLUX_")}
            return {
                name: image.byteswap(inplace=True).view(image.dtype.newbyteorder()) for name, image in images.items()
            }
    except (OSError, LookupError, ValueError, TypeError, Warning):
        return None
