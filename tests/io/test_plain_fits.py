"""Plain FITS files are read without astropy, and as astropy reads them."""

import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from detwine.io.spectra.fits_file import open_fits
from detwine.io.spectra.fits_header import parse_header

CARDS = [
    "OBJECT  = ' O''Neil / B  ' / the star's name / or so",
    "EMPTY   = ''",
    "FLAG    =                    F / no",
    "COUNT   = +007",
    "REAL    = -1.5D+03/[s] near",
    "POINT   = .5",
    "BLANKED =                      / undefined",
    "HIERARCH ESO TEL GEOLAT = -24.6 / [deg] north",
    "lower   = 3",
    "DATE= '2020-01-01'",
    "NOVALUE some words",
    f"{'LONG    = ' + repr('first &'):80}CONTINUE  'second' / both",
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("image", CARDS)
def test_cards_are_read_as_by_astropy(image):
    image += " " * (-len(image) % 80)
    card, cards = fits.Card.fromstring(image), parse_header(image)
    expected = {False: "F", fits.card.UNDEFINED: ""}.get(card.value, str(card.value))
    assert (cards.raw(card.keyword.upper()), cards.comment(card.keyword.upper())) == (expected, card.comment.lower())


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_plain_and_scaled_data_are_read_as_by_astropy(tmp_path, name):
    values = np.arange(12).reshape(3, 4)
    images = [fits.ImageHDU(values.astype(kind)) for kind in ("u1", "i2", "u2", "i4", "f4", "i8", "f8")]
    columns = [
        fits.Column("label", "5A", array=["a", "b", "c"]),
        fits.Column("one", "E", array=values[:, 0]),
        fits.Column("scaled", "I", bzero=32768, array=values[:, 1].astype("u2")),
        fits.Column("rows", "4D", array=values),
    ]
    fits.HDUList([fits.PrimaryHDU(), *images, fits.BinTableHDU.from_columns(columns)]).writeto(tmp_path / name)
    with open_fits(tmp_path / name) as hdus:
        for hdu in hdus[1:-1]:
            assert_array_equal(hdu.image(), values)
        for index, expected in ((1, values[None, :, 0]), (2, values[None, :, 1]), (3, values)):
            assert_array_equal(hdus[-1].column(index), expected)


def test_a_plain_file_is_read_and_a_result_written_without_loading_astropy(tmp_path):
    cards = fits.Header({"CRVAL1": 5000.0, "CDELT1": 0.1, "CRPIX1": 1.0})
    fits.writeto(tmp_path / "a.fits", np.ones(100), cards)
    code = (
        "import sys, detwine\n"
        "detwine.read_spectrum('a.fits')\n"
        "result = detwine.separate(detwine.simulate(pixels=600, epochs=8).run)\n"
        "result.spectra['interstellar'] = result.spectra['a']\n"  # a long name makes a long comment
        "detwine.write_result(result, 'out')\n"
        "sys.exit('astropy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
