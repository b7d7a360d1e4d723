"""Small FITS files laid out as pipelines write them."""

import numpy as np
from astropy.io import fits

FLUX = 1 + 0.1 * np.sin(np.arange(50.0))
LINEAR = {"CRVAL1": 5000.0, "CDELT1": 0.1, "CRPIX1": 1.0, "CUNIT1": "Angstrom"}
WAVELENGTH = 5000 + 0.1 * np.arange(50)


def header(cards):
    made = fits.Header()
    for key, value in cards.items():
        made[f"HIERARCH {key}" if len(key) > 8 or " " in key else key] = value
    return made


def image(name, data, cards=None):
    return fits.ImageHDU(np.asarray(data), header(cards or {}), name=name)


def table(name, columns, cards=None, units=None):
    def column(key, values):
        size = values.shape[1] if values.ndim == 2 else 1
        return fits.Column(key, f"{size}D", (units or {}).get(key), array=values)

    made = [column(key, np.asarray(values)) for key, values in columns.items()]
    return fits.BinTableHDU.from_columns(made, header(cards or {}), name=name)


def write(path, data=None, cards=None, *extensions):
    fits.HDUList([fits.PrimaryHDU(data, header(cards or {})), *extensions]).writeto(path, overwrite=True)
    return path


def multispec(*specs):
    text = "wtype=multispec " + " ".join(f'spec{n} = "{spec}"' for n, spec in enumerate(specs, 1))
    pieces = {f"WAT2_{i // 68 + 1:03d}": text[i : i + 68] for i in range(0, len(text), 68)}
    return {"CTYPE1": "MULTISPE", "WAT1_001": "wtype=multispec label=Wavelength units=angstroms", **pieces}
