"""Plain FITS files are read without astropy, and as astropy reads them."""

import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

from detwine import InputError, read_spectrum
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


def with_cards(path, hdu, *cards):
    """Written as text, since astropy would mend or refuse them."""
    for number in range(len(cards)):
        hdu.header[f"PLACE{number}"] = 0
    hdu.writeto(path)
    content = bytearray(path.read_bytes())
    for number, card in enumerate(cards):
        start = content.index(b"PLACE%d" % number)
        content[start : start + 80] = card.ljust(80).encode("latin1")
    path.write_bytes(content)
    return path


def counts_image():
    return fits.PrimaryHDU(np.arange(3, 103, dtype="i2"), fits.Header({"CRVAL1": 5000.0, "CDELT1": 0.1, "CRPIX1": 1}))


def counts_table():
    wavelength = fits.Column("WAVE", "D", array=5000 + 0.1 * np.arange(100))
    return fits.BinTableHDU.from_columns([wavelength, fits.Column("FLUX", "J", array=np.arange(3, 103))])


@pytest.mark.parametrize(
    ("make", "cards"),
    [
        (counts_image, ["BSCALE  = 2,5"]),
        (counts_image, ["BZERO   =32768"]),
        (counts_image, ["BSCALE  = 1", "BSCALE  = 2"]),
        (counts_image, ["BSCALE  = 2", "BSCALE  = 1", "OBSERVER= 'J\xf6rg'"]),  # not ASCII, so astropy reads it
        (counts_table, ["TSCAL2  = 0,5"]),
        (counts_table, ["TZERO2  =", "TZERO2  = 100"]),
    ],
)
def test_an_unclear_scaling_is_refused(tmp_path, make, cards):
    with pytest.raises(InputError, match=f"{cards[0][:6].strip()} in HDU . is not a number, or is given twice"):
        read_spectrum(with_cards(tmp_path / "a.fits", make(), *cards))


@pytest.mark.parametrize(
    ("make", "cards", "first"),
    [
        (counts_image, ["BSCALE  = 2.5D-1", "BSCALE  = 0.25"], [0.75, 1]),
        (counts_table, ["TSCAL9  = 0,5"], [3, 4]),
        (counts_table, ["TNULL2  = 3"], [np.nan, 4]),
        (counts_table, ["TNULL2  = 3", "TSCAL2  = 0.1", "TZERO2  = 1"], [np.nan, 1.4]),
    ],
)
def test_a_clear_scaling_and_missing_integers_are_read(tmp_path, make, cards, first):
    spectrum = read_spectrum(with_cards(tmp_path / "a.fits", make(), *cards))
    assert spectrum.flux[:2] == pytest.approx(first, nan_ok=True)
