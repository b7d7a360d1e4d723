"""What the lines above a text table may say, and what must not follow from them."""

import numpy as np
import pytest
from made_fits import FLUX
from numpy.testing import assert_allclose

from detwine import InputError, inspect_spectrum, read_spectrum
from detwine.io.epoch_table import read_epoch_table

# As a number without a unit, 1500 is refused.
WAVELENGTH, ERROR = 1500 + 0.01 * np.arange(50), np.full(50, 0.02)


def saved(tmp_path, header, *columns):
    np.savetxt(tmp_path / "table", np.column_stack(columns), header=header, comments="")
    return tmp_path / "table"


@pytest.mark.parametrize(
    ("header", "third"),
    [
        ("# wavelength (nm) normalized flux", ERROR),
        ("# wavelength[nm] flux", ERROR),
        ("# Mizar wavelength[nm] flux", ERROR),
        ("# Columns: vacuum wavelength [nm], flux, flux error", ERROR),
        ("# wavelength (nm) flux flux variance", ERROR**2),
        ("# wave_nm norm_flux norm_ivar\n# a\n# b\n# c\n# OBJECT = 'Mizar'\n# Mizar normalised spectrum", ERROR**-2),
        ("wave flux var\nnm counts counts", ERROR**2),
        ("# Column 1: wavelength (nm)\n# Column 2: flux\n# Column 3: inverse variance", ERROR**-2),
        ("# flux error wave\nwave_nm flux error", ERROR),
    ],
)
def test_a_header_counts_with_its_units(tmp_path, header, third):
    spectrum = read_spectrum(saved(tmp_path, header, WAVELENGTH, FLUX, third))
    assert_allclose([spectrum.wavelength, spectrum.flux, spectrum.error], [10 * WAVELENGTH, FLUX, ERROR])


@pytest.mark.parametrize(
    "title",
    ["# wavelength and flux", "# flux versus wavelength", "Spectrum of Mizar", "# S/N = high", "# no sky error"],
)
def test_a_title_is_no_header(tmp_path, title):
    spectrum = read_spectrum(saved(tmp_path, title, 4 * WAVELENGTH, FLUX, ERROR))
    assert_allclose([spectrum.flux, spectrum.error], [FLUX, ERROR])


def test_a_comment_that_reads_both_ways_is_asked_about(tmp_path):
    path = saved(tmp_path, "# wavelength Mizar flux", 4 * WAVELENGTH, FLUX, ERROR)
    with pytest.raises(InputError, match="looks like the error"):
        read_spectrum(path)
    assert_allclose(read_spectrum(path, columns={"flux": 1, "error": 2}).error, ERROR)
    assert_allclose(read_spectrum(saved(tmp_path, "# wave sky flux", 4 * WAVELENGTH, 9 * FLUX, FLUX)).flux, FLUX)


def test_row_numbers_without_a_name_are_not_the_wavelengths(tmp_path):
    path = saved(tmp_path, '"wave_nm" "flux"', np.arange(1, 51), WAVELENGTH, FLUX)
    assert_allclose(read_spectrum(path).wavelength, 10 * WAVELENGTH)


def test_errors_that_are_not_used_are_mentioned(tmp_path):
    found = inspect_spectrum(saved(tmp_path, "wave_nm flux sky_err", WAVELENGTH, FLUX, ERROR))
    assert not found["has_errors"] and any("sky_err" in note for note in found["notes"])


def test_libre_esprit_with_a_sky_fibre_has_the_stars_error_first(tmp_path):
    path = saved(tmp_path, "***Reduced\n50 6", WAVELENGTH / 3, FLUX, 2 * FLUX, FLUX, ERROR, 2 * ERROR, 3 * ERROR)
    assert_allclose(read_spectrum(path).error, ERROR)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("# BJD-2450000 RV [m/s] err", {"rv_a": 2, "rv_a_error": 3}),
        ("# HJD, Vprim, Vsec", {"rv_a": 2000, "rv_b": 3000}),
        ("# MJD RV1(m/s) e_RV1 RV2(m/s) e_RV2", {"rv_a": 2, "rv_a_error": 3, "rv_b": 4, "rv_b_error": 5}),
        ("# Mizar, from 1897", {"rv_a": 2000, "rv_a_error": 3000}),
        ("time rv_a(m/s) rv_a_error", {"rv_a": 2, "rv_a_error": 3}),
        ("# BJD RV FWHM", "no column 'fwhm'"),
        ("# velocities in m/s", "speaks of m/s"),
        ("# BJD RV1 and RV2", "no column 'and'"),
        ("# phase RV err", "no column 'phase'"),
        ("HJD RV1 RV2", {"rv_a": 2000, "rv_b": 3000}),
        ("time rv_b rv_a\nd m/s km/s", {"rv_b": 2, "rv_a": 3000}),
    ],
)
def test_comments_above_velocities(tmp_path, header, expected):
    width = 3 if isinstance(expected, str) else 1 + len(expected)
    path = saved(tmp_path, header, *np.tile(1000.0 * np.arange(1, width + 1), (4, 1)).T)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_epoch_table(path, require_file=False)
    else:
        columns = read_epoch_table(path, require_file=False)
        assert {name: values[0] for name, values in columns.items()} == {"time": 1000} | expected
