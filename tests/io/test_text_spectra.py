import gzip

import numpy as np
import pytest
from astropy.table import Table
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_fits import FLUX, WAVELENGTH
from numpy.testing import assert_allclose, assert_array_equal

from detwine import InputError, Spectrum, inspect_spectrum, read_spectrum
from detwine.io.spectra import write_text_spectrum

reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "étoile.txt"


def save(path, *columns, title=""):
    np.savetxt(path, np.column_stack(columns), header=title, comments="", encoding="utf-8")
    return path


@reusing_folder
@given(
    st.sampled_from([(" ", "."), ("\t", "."), (",", "."), (";", "."), ("\t", ","), (";", ","), ("  ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([[], ["Étoile n° 5"], ["# a comment", ""], ["spectrum one two"], ["LAMBDA@Flux@Error"]]),
    st.booleans(),
    st.booleans(),
)
def test_any_way_of_saving_gives_the_same_spectrum(path, marks, encoding, newline, top, is_fortran, is_packed):
    separator, decimal = marks
    rows = [
        separator.join((f"{v:.8E}".replace("E", "D") if is_fortran else f"{v:.8f}").replace(".", decimal) for v in row)
        for row in zip(WAVELENGTH, FLUX, FLUX / 50, strict=True)
    ]
    data = newline.join([line.replace("@", separator) for line in top] + rows + [""]).encode(encoding)
    path.write_bytes(gzip.compress(data) if is_packed else data)
    spectrum = read_spectrum(path)
    assert_allclose([spectrum.wavelength, spectrum.flux], [WAVELENGTH, FLUX], rtol=1e-7)
    assert spectrum.error is None or np.allclose(spectrum.error, FLUX / 50)


@pytest.mark.parametrize(
    ("values", "word"),
    [
        (WAVELENGTH, "Angstrom"),
        (WAVELENGTH / 10, "nm"),
        (WAVELENGTH / 1e4, "um"),
        (np.log10(WAVELENGTH), "log10"),
        (np.log(WAVELENGTH), "ln"),
    ],
)
def test_a_unit_taken_from_size_is_stated(path, values, word):
    assert_allclose(read_spectrum(save(path, values, FLUX)).wavelength, WAVELENGTH)
    assert f"taken as {word}" in inspect_spectrum(path)["notes"][0]


@pytest.mark.parametrize(("start", "unit", "scale"), [(1500, "nm", 10), (1500, "angstrom", 1), (4.7, "um", 1e4)])
def test_an_ambiguous_unit_must_be_given(path, start, unit, scale):
    values = start * WAVELENGTH / 5000
    with pytest.raises(InputError, match="wavelength_unit"):
        read_spectrum(save(path, values, FLUX))
    assert_allclose(read_spectrum(path, wavelength_unit=unit).wavelength, values * scale)
    for name in (f"wavelength ({unit})", f"wave_{unit}", f"lambda/{unit}"):
        assert_allclose(read_spectrum(save(path, values, FLUX, title=f"{name} flux")).wavelength, values * scale)


def test_an_impossible_unit_is_refused(path):
    with pytest.raises(InputError, match='cannot be in "log10"'):
        read_spectrum(save(path, WAVELENGTH, FLUX), wavelength_unit="log10")


def test_ecsv_units(path):
    Table({"wavelength": WAVELENGTH * 0.3, "flux": FLUX}, units={"wavelength": "nm"}).write(path, format="ascii.ecsv")
    assert_allclose(read_spectrum(path).wavelength, 3 * WAVELENGTH)


@pytest.mark.parametrize(
    "title", ["# spectrum one", "# corrected wavelength", "Vega spectrum", "# noise removed", "# x y"]
)
def test_a_title_is_not_taken_for_column_names(path, title):
    spectrum = read_spectrum(save(path, WAVELENGTH, FLUX, title=title))
    assert_allclose([spectrum.wavelength, spectrum.flux], [WAVELENGTH, FLUX])
    assert spectrum.error is None


def test_columns_by_name_and_mapping(path):
    save(path, np.ones(50), FLUX, WAVELENGTH, 100 + 0 * FLUX, title="order FLUX Wave ivar")
    spectrum = read_spectrum(path)
    assert_allclose([spectrum.wavelength, spectrum.flux, spectrum.error], [WAVELENGTH, FLUX, 0.1 + 0 * FLUX])
    with pytest.raises(InputError, match="rises and falls"):
        read_spectrum(save(path, FLUX, WAVELENGTH))
    assert_allclose(read_spectrum(path, columns={"wavelength": 1}).flux, FLUX)
    with pytest.raises(InputError, match="two roles"):
        read_spectrum(path, columns={"wavelength": 1, "flux": 1})


@pytest.mark.parametrize(("third", "is_error"), [(FLUX / 30, True), (FLUX * 1.01, False), (FLUX * 0, False)])
def test_an_unnamed_third_column(path, third, is_error):
    found = inspect_spectrum(save(path, WAVELENGTH, FLUX, third))
    assert found["has_errors"] == is_error
    assert "third column" in found["notes"][0]


@reusing_folder
@given(st.lists(st.integers(8, 30), min_size=1, max_size=6), st.sampled_from([1, -1]))
def test_orders_end_where_the_wavelength_turns_back(path, sizes, direction):
    ends = np.cumsum(sizes)
    wavelength = 5000 + direction * (np.arange(ends[-1]) - 3.5 * np.repeat(np.arange(len(sizes)), sizes))
    spectrum = read_spectrum(save(path, wavelength, np.ones(ends[-1])))
    assert list(spectrum.order_sizes) == sizes
    assert_array_equal(spectrum.wavelength, wavelength)


def test_stray_and_shuffled_rows_are_kept(path):
    for order in (np.random.default_rng(0).permutation(50), np.roll(np.arange(50), 1), np.roll(np.arange(50), -1)):
        spectrum = read_spectrum(save(path, WAVELENGTH[order], FLUX[order]))
        assert spectrum.order_sizes == (50,)
        assert_array_equal(spectrum.flux, FLUX[order])


def test_writing_keeps_a_log_grid_the_time_and_bad_pixels(path):
    step = 0.01 / 299792.458
    flux = np.where(np.arange(50) == 4, np.nan, FLUX)
    write_text_spectrum(path, Spectrum(1500 * np.exp(step * np.arange(50)), flux, FLUX / 9, time=-12.3456789))
    back = read_spectrum(path)
    assert_allclose(np.log(back.wavelength / 1500) / step, np.arange(50), atol=1e-6)
    assert_allclose([back.flux, back.error], [flux, FLUX / 9], rtol=1e-6)
    assert back.time == -12.3456789


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("1\n2\n3\n", "one column"),
        ("5000 1\n", "two pixels"),
        ("5000 1\n5000 2\n", "same wavelength"),
        ("-1 1\n-2 1\n", "two pixels"),
        ("1 1\n2 1\n4000 1\n", "unit"),
    ],
)
def test_what_is_no_spectrum_is_refused(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=rf"toile\.txt.*{cause}"):
        read_spectrum(path)


def test_fill_values_are_bad_pixels(tmp_path):
    (tmp_path / "s").write_text("5000 0.9\n5001 -9999\n5002 -0.1\n5003 -999.0\n")
    np.testing.assert_array_equal(read_spectrum(tmp_path / "s").flux, [0.9, np.nan, -0.1, np.nan])


def test_wavelengths_with_too_few_digits_are_refused(tmp_path):
    (tmp_path / "s").write_text("".join(f"{np.log10(5000 + 0.04 * i):.4f} 0.9\n" for i in range(200)))
    with pytest.raises(InputError, match="more digits"):
        read_spectrum(tmp_path / "s")
