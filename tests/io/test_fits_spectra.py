import csv
import gzip
import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from made_fits import FLUX, LINEAR, WAVELENGTH, header, image, multispec, table, write
from numpy.testing import assert_allclose

from detwine import InputError, inspect_spectrum, read_spectrum
from detwine.cli.main import main
from detwine.io import limits
from detwine.io.spectra import fits_sizes

PIXEL = np.arange(50.0)
reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "star.fits"


def test_real_files_read_to_their_index(shared, capsys):
    # UTC at mid-exposure from the index's times; a BJD is within 0.0066 d of it.
    times = {
        "iraf_loglinear_esi.fits": 2451761.06389,
        "multispec_linear_arces.fits": 2454404.60073,
        "multispec_chebyshev_ucles.fits": 2455669.90078,
        "eso_phase3_xshooter.fits.gz": 2456215.53217,
        "uves_pipeline_1d.fits": 2455785.48185,
        "bess_isis.fits": 2459727.41244,
        "lamost_lrs.fits.gz": 2457286.99792,
    }
    counts = {"multispec_linear_arces.fits": 107, "multispec_chebyshev_ucles.fits": 51}
    counts["espadons_libreesprit.s"] = 5
    rows = list(csv.DictReader((shared / "formats/INDEX.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(rows) >= 9
    for row in rows:
        assert main(["inspect", str(shared / "formats" / row["file"]), "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        orders = found["orders"]
        assert len(orders) == counts.get(row["file"], 1)
        assert sum(order["pixels"] for order in orders) == int(row["pixels"])
        assert orders[0]["start"] == pytest.approx(float(row["first_stored_A"]), abs=1e-4)
        assert orders[-1]["end"] == pytest.approx(float(row["last_stored_A"]), abs=1e-4)
        if row["file"] in times:
            assert found["time"] == pytest.approx(times[row["file"]], abs=0.0066)
        else:
            assert found["time"] is None and found["time_problem"]


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"CRVAL1": 5001.0, "CDELT1": 0.1, "CRPIX1": 11}, WAVELENGTH),
        ({"CRVAL1": "5000.0", "CD1_1": 0.1, "CDELT1": 1.0}, WAVELENGTH),
        ({"CRVAL1": 5000.0, "CD1_1": 1.0, "CDELT1": 0.1}, WAVELENGTH),
        ({"CRVAL1": 5000.0, "CDELT1": 1.0, "PC1_1": 0.1}, WAVELENGTH),
        ({"W0": 5000.0, "WPC": 0.1}, WAVELENGTH),
        ({"CRVAL1": 5004.9, "CDELT1": -0.1}, WAVELENGTH[::-1]),
        ({"CRVAL1": 4999.0, "CD1_1": 0.1, "CRPIX1": -9, "LTV1": -10, "LTM1_1": 1}, WAVELENGTH),
        ({"CRVAL1": 5e-7, "CDELT1": 1e-11, "CTYPE1": "WAVE"}, WAVELENGTH),
        ({"CRVAL1": 3.7, "CDELT1": 1e-5, "DC-FLAG": 1}, 10 ** (3.7 + 1e-5 * PIXEL)),
        ({"CRVAL1": 3.7, "CDELT1": 1e-5, "CUNIT1": "Angstrom"}, 10 ** (3.7 + 1e-5 * PIXEL)),
        ({"CRVAL1": 2.7, "CDELT1": 1e-5, "DC-FLAG": 1, "CUNIT1": "nm"}, 10 ** (3.7 + 1e-5 * PIXEL)),
        ({"COEFF0": 3.7, "COEFF1": 1e-4}, 10 ** (3.7 + 1e-4 * PIXEL)),
        ({"CRVAL1": 3.7, "CDELT1": 1e-5, "CTYPE1": "AWAV-LOG"}, 10 ** (3.7 + 1e-5 * PIXEL)),
        ({"CRVAL1": 8.5, "CDELT1": 5e-6, "CTYPE1": "log(wavelength)"}, np.exp(8.5 + 5e-6 * PIXEL)),
    ],
)
def test_axis_dialects(path, cards, expected):
    spectrum = read_spectrum(write(path, FLUX, cards))
    assert_allclose(spectrum.wavelength, expected, rtol=1e-13)
    assert_allclose(spectrum.flux, FLUX)


def test_standard_log_axis_agrees_with_wcslib(path):
    cards = {"CRVAL1": 500.0, "CDELT1": 0.7, "CRPIX1": 7.0, "CTYPE1": "WAVE-LOG", "CUNIT1": "nm"}
    expected = WCS(header(cards)).wcs_pix2world(PIXEL, 0)[0] * 1e10
    assert_allclose(read_spectrum(write(path, FLUX, cards)).wavelength, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("spellings", "scale"),
    [
        (["Angstroms", "ANGSTROM", "A", "AA", "Ang", "angstroem", "0.1 nm", "10**-10 m", "[Angstrom]"], 1),
        (["nm", "NM", "nanometers", "Nanometre"], 10),
        (["um", "micron", "Microns", "micrometer"], 1e4),
        (["m", "metres"], 1e10),
    ],
)
def test_unit_spellings(path, spellings, scale):
    for unit in spellings:  # at 15000 Angstrom the size alone does not tell nm
        write(path, FLUX, {"CRVAL1": 15000 / scale, "CDELT1": 0.1 / scale, "CRPIX1": 1, "CUNIT1": unit})
        assert read_spectrum(path).wavelength[0] == pytest.approx(15000)
        assert not inspect_spectrum(path)["notes"]


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({}, "no wavelengths"),
        ({"CRVAL1": 1.0, "CDELT1": 1.0}, "no wavelength calibration"),
        ({"CRVAL1": 5000.0}, "no wavelength calibration"),
        ({"CRVAL1": 1500.0, "CDELT1": 0.1}, "wavelength_unit"),
        (LINEAR | {"CTYPE1": "FREQ"}, "FREQ"),
        (LINEAR | {"CTYPE1": "WAVE-TAB"}, "WAVE-TAB"),
        (LINEAR | {"CUNIT1": "cm-1"}, "not a wavelength"),
        (LINEAR | {"DC-FLAG": 1}, "DC-FLAG"),
        (multispec("1 1 -1 1. 1. 50 0. 1. 2."), "dispcor"),
        (multispec("1 1 2 5000. 1. 50 0. 1. 2. 1. 0. 1 4 1. 50. 5000. 2."), "spec1"),
    ],
)
def test_unusable_axes_are_refused(path, cards, cause):
    with pytest.raises(InputError, match=rf"star\.fits.*{cause}"):
        read_spectrum(write(path, FLUX, cards))


X = 2 * PIXEL / 49 - 1


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("0 5000. 0.1 50 0.001 1 2", WAVELENGTH / 1.001),
        ("0 5000. 0.1 40 0. 1 2", WAVELENGTH[:40]),
        ("1 3.7 1.D-5 50 0. 1 2", 10 ** (3.7 + 1e-5 * PIXEL)),
        ("1 5000. 2. 50 0. 1 2", np.geomspace(5000, 5098, 50)),
        ("2 0 0 50 0. 1 2 1. 0. 1 3 1. 50. 5000. -20. 0.5", 5000 - 20 * X + 0.5 * (2 * X**2 - 1)),
        ("2 0 0 50 0. 1 2 1. 0. 2 3 1. 50. 5000. 20. 0.5", 5000 + 20 * X + 0.25 * (3 * X**2 - 1)),
        ("2 0 0 50 0. 1 2 .25 4. 1 2 1 50 5000 20 .75 0. 2 2 1 50 5000 24", 5001 + 23 * X),
        # Evenly spaced coefficients of a cubic B-spline give a straight line; IRAF's basis sums to 6.
        ("2 0 0 50 0. 1 2 1. 0. 3 2 1. 50. 830 831 832 833 834", 6 * (832 + X)),
        ("2 0 0 50 0. 1 2 1. 0. 4 2 1. 50. 5000 5010 5030", np.interp(X, [-1, 0, 1], [5000, 5010, 5030])),
        ("2 0 0 50 0. 1 2 1. 0. 5 50 " + " ".join(map(str, WAVELENGTH)), WAVELENGTH),
        ("2 0 0 50 0. 1 2 1. 0. 6 2 0. 1 5000. 50 5004.9", WAVELENGTH),
    ],
)
def test_multispec_functions(path, spec, expected):
    spectrum = read_spectrum(write(path, FLUX[None], multispec(f"1 1 {spec}")))
    assert_allclose(spectrum.wavelength, expected, rtol=1e-13)


@reusing_folder
@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 999)), min_size=1, max_size=8))
def test_multispec_cards_may_break_anywhere(path, orders):
    starts = [round(4000.123456789012 + 100 * n, digits) for n, (digits, _) in enumerate(orders)]
    specs = [f"1 {beam} 0 {start} 0.1 50 0. 1. 2." for start, (_, beam) in zip(starts, orders, strict=True)]
    spectrum = read_spectrum(write(path, np.tile(FLUX, (len(specs), 1)), multispec(*specs)))
    assert [order.wavelength[0] for order in spectrum.orders] == starts


def test_multispec_bands_and_sections(path):
    cards = multispec(*(f"{n} 1 0 {n + 4}000. 0.1 200 0. 1 2" for n in (1, 2, 3)))
    labels = ("spectrum - background fit", "raw - background fit", "background - fit", "sigma - weights variance")
    bands = {f"BANDID{n}": label for n, label in enumerate(labels, 1)}
    data = np.array([np.tile(FLUX * factor, (2, 1)) for factor in (1, 2, 3, 0.01)])
    # Lines 2 and 3, from pixel 21, binned by 2.
    section = {"LTV1": -9.75, "LTM1_1": 0.5, "LTV2": -1}
    second = read_spectrum(write(path, data, cards | bands | section)).orders[1]
    assert_allclose(second.wavelength, 7000 + 0.1 * (20.5 + 2 * PIXEL))
    assert_allclose([second.flux, second.error], [FLUX, 0.01 * FLUX])
    assert_allclose(read_spectrum(path, columns={"flux": 1}).orders[0].flux, 2 * FLUX)
    assert read_spectrum(write(path, FLUX, cards | {"WAXMAP01": "1 0 0 2"})).wavelength[0] == 7000
    one_aperture = read_spectrum(write(path, data[:, :1], LINEAR | bands))
    assert_allclose([one_aperture.flux, one_aperture.error], [FLUX, 0.01 * FLUX])


@pytest.mark.parametrize(
    ("name", "value", "cards"),
    [
        ("ERR", 0.1, {}),
        ("SIGMA", 0.1, LINEAR),
        ("NOISE", 0.1, {}),
        ("VARIANCE", 0.01, LINEAR),
        ("IVAR", 100, {}),
        ("FLUX_IVAR", 100, LINEAR),
        ("UNCERT", 100, {"UTYPE": "InverseVariance"}),
        ("ERRS", 0.01, {"HDUCLAS3": "MSE"}),
    ],
)
def test_error_and_quality_extensions(path, name, value, cards):
    errors = np.where(PIXEL == 7, 0.0, value)
    quality = image("QUAL", (PIXEL == 3) * 4, LINEAR)
    write(path, FLUX, LINEAR, image("SKY", FLUX, LINEAR), image(name, errors, cards), quality)
    spectrum = read_spectrum(path)
    assert list(np.flatnonzero(np.isnan(spectrum.flux))) == [3, 7]
    assert_allclose(spectrum.error[8:], 0.1)


@pytest.mark.parametrize(
    "pattern", [("ORDER{}", "ERR"), ("SCI", "ERR"), ("FLUX_{}", "ERR_{}"), ("ORDER{}", "ORDER{}_ERR")]
)
def test_one_order_per_hdu(path, pattern):
    hdus = []
    for n in (1, 2, 3):
        cards = LINEAR | {"CRVAL1": 5000.0 + 4 * n}
        hdus += [image(pattern[0].format(n), n * FLUX, cards), image(pattern[1].format(n), FLUX / n, cards)]
    orders = read_spectrum(write(path, None, {}, *hdus)).orders
    assert len(orders) == 3
    for n, order in enumerate(orders, 1):
        assert_allclose([order.wavelength, order.flux, order.error], [WAVELENGTH + 4 * n, n * FLUX, FLUX / n])


def test_spectra_of_one_range_are_not_merged(path):
    write(path, np.array([FLUX, 2 * FLUX]), LINEAR)
    with pytest.raises(InputError, match="several spectra"):
        read_spectrum(path)
    assert_allclose(read_spectrum(path, columns={"flux": 1}).flux, 2 * FLUX)
    write(path, FLUX, LINEAR, image("", FLUX / 9, LINEAR))
    with pytest.raises(InputError, match="several spectra"):
        read_spectrum(path)
    assert_allclose(read_spectrum(path, columns={"flux": 0, "error": 1}).error, FLUX / 9)


def _geneva(site):
    terms = [5000, 0.1, 1e-5, 0, 5004, 0.1, 0, 1e-7]
    prefix = f"{site} DRS CAL TH"
    solution = {f"{prefix} COEFF LL{n}": float(term) for n, term in enumerate(terms)}
    return solution | {f"{prefix} DEG LL": 3, f"{site} DRS BERV": 3.0, "CRVAL1": 1.0, "CDELT1": 1.0}


def _products():
    """By name: the file's parts, the last order's wavelengths, its error, and the frame and medium."""
    two, waves = np.array([FLUX, FLUX]), np.array([WAVELENGTH - 4, WAVELENGTH])
    log, ones = 3.7 + 1e-4 * PIXEL, np.ones(50)
    sdss, lamost = {"TELESCOP": "SDSS 2.5-M"}, {"TELESCOP": "LAMOST"}
    coadd = {"flux": FLUX, "loglam": log, "ivar": 100 * ones}
    corrected, raw, in_vacuum = ("barycentric", "air"), ("observer", "air"), ("barycentric", "vacuum")
    s1d = {"wavelength": WAVELENGTH, "wavelength_air": WAVELENGTH - 1, "flux": FLUX, "error": ones / 10}
    s2d = {"SCIDATA": two, "ERRDATA": two * 0 + 0.1, "WAVEDATA_VAC_BARY": waves, "WAVEDATA_AIR_BARY": waves - 1}
    reduced = {"WAVE": [WAVELENGTH], "FLUX_REDUCED": [FLUX], "ERR_REDUCED": [ones / 10]}
    harps = {"WAVE": [WAVELENGTH], "FLUX": [FLUX], "ERR": [ones * np.nan]}
    rows = {"COL1": "Wavelength", "COL2": "Intensity", "COL3": "ErrorBar", "INSTRUME": "ESPaDOnS"}
    sophie = {"INSTRUME": "SOPHIE", "OHP DRS BERV": 3.0}
    hermes = {"CRVAL1": 8.5, "CDELT1": 5e-6, "CTYPE1": "log(wavelength)", "BVCOR": 3.0, "INSTRUME": "HERMES"}
    cubic = WAVELENGTH + 4 + 1e-7 * PIXEL**3
    return {
        "HARPS s1d": ((FLUX, LINEAR | _geneva("ESO") | LINEAR), WAVELENGTH, None, corrected),
        "HARPS e2ds": ((two, _geneva("ESO")), cubic, None, raw),
        "SOPHIE e2ds": ((two, _geneva("OHP")), cubic, None, raw),
        "SOPHIE archive s1d": (
            (None, sophie, image("S1D_A", FLUX, LINEAR), image("S1D_B", ones, LINEAR)),
            *(WAVELENGTH, None, corrected),
        ),
        "SOPHIE archive e2ds": (
            (None, sophie, *(image(f"{n}_{f}", d) for f in "AB" for n, d in (("E2DS", two), ("WAVE", waves)))),
            *(WAVELENGTH, None, raw),
        ),
        "ESPRESSO S1D": ((None, {"ESO PRO CATG": "S1D_A"}, table("", s1d)), WAVELENGTH, 0.1, in_vacuum),
        "ESPRESSO S2D": ((None, {}, *(image(*item) for item in s2d.items())), WAVELENGTH, 0.1, in_vacuum),
        "UVES phase 3": (
            (None, {"SPECSYS": "TOPOCENT"}, table("SPECTRUM", reduced, {"TUCD1": "em.wl;obs.atmos"})),
            *(WAVELENGTH, 0.1, raw),
        ),
        "HARPS phase 3": (
            (None, {"SPECSYS": "BARYCENT", "INSTRUME": "HARPS"}, table("SPECTRUM", harps)),
            *(WAVELENGTH, None, corrected),
        ),
        "UVES orders": (
            (two, {"CRVAL1": 0.0, "CDELT1": 0.1, "WSTART1": 4996.0, "WSTART2": 5000.0, "INSTRUME": "UVES"}),
            *(WAVELENGTH, None, (None, "air")),
        ),
        "FEROS": ((FLUX, LINEAR | {"INSTRUME": "FEROS", "ESO DRS BARYCORR": 3.0}), WAVELENGTH, None, corrected),
        "HERMES": ((FLUX, hermes), np.exp(8.5 + 5e-6 * PIXEL), None, corrected),
        "BeSS": ((FLUX, LINEAR | {"BSS_VHEL": 0}), WAVELENGTH, None, raw),
        "SDSS spec": ((None, sdss, table("COADD", coadd), table("B1-001", coadd)), 10**log, 0.1, in_vacuum),
        "SDSS spSpec": (
            (np.array([FLUX, FLUX - 1, ones / 10, ones]), sdss | {"COEFF0": 3.7, "COEFF1": 1e-4}),
            *(10**log, 0.1, in_vacuum),
        ),
        "LAMOST arms": (
            (None, lamost, table("COADD_B", coadd | {"loglam": log - 0.1}), table("COADD_R", coadd)),
            *(10**log, 0.1, in_vacuum),
        ),
        "ESPaDOnS": (
            (np.array([waves.ravel() / 10, two.ravel(), two.ravel() * 0 + 0.1]), rows),
            *(WAVELENGTH, 0.1, corrected),
        ),
        "orders in rows": (
            (None, {}, table("", {"WAVELENGTH": waves / 10, "FLUX": two}, units={"WAVELENGTH": "nm"})),
            *(WAVELENGTH, None, (None, None)),
        ),
    }


PRODUCTS = _products()


@pytest.mark.parametrize("name", PRODUCTS)
def test_pipeline_products(path, name):
    parts, wavelength, error, frame_and_medium = PRODUCTS[name]
    last = read_spectrum(write(path, *parts)).orders[-1]
    assert_allclose([last.wavelength, last.flux], [wavelength, FLUX], rtol=1e-12)
    assert last.error is None if error is None else np.allclose(last.error, error)
    found = inspect_spectrum(path)
    assert (found["frame"], found["medium"]) == frame_and_medium


def test_column_mapping_is_the_way_out(path):
    write(path, None, {}, table("A", {"Q": FLUX}), table("B", {"Y": FLUX, "X": WAVELENGTH, "Z": FLUX / 9}))
    with pytest.raises(InputError, match=r"\[data\] columns"):
        read_spectrum(path)
    for columns in (
        {"wavelength": "x", "flux": "Y", "error": "Z"},
        {"hdu": "b", "wavelength": 1, "flux": 0, "error": 2},
    ):
        spectrum = read_spectrum(path, columns=columns)
        assert_allclose([spectrum.wavelength, spectrum.flux, spectrum.error], [WAVELENGTH, FLUX, FLUX / 9])
    with pytest.raises(InputError, match="0 Y, 1 X, 2 Z"):
        read_spectrum(path, columns={"hdu": 2, "wavelength": "W", "flux": "Y"})
    write(path, None, {}, image("P", FLUX), image("Q", WAVELENGTH))
    assert_allclose(read_spectrum(path, columns={"wavelength": "Q", "flux": "P"}).wavelength, WAVELENGTH)
    write(path, np.array([[WAVELENGTH, WAVELENGTH + 4], [FLUX, 2 * FLUX]]))
    assert_allclose(read_spectrum(path, columns={"wavelength": 0, "flux": 1}).orders[1].flux, 2 * FLUX)


def test_errors_of_another_flux_are_not_used(path):
    write(path, None, {}, table("", {"WAVE": WAVELENGTH, "FLUX": 900 * FLUX, "ERR": 30 * FLUX, "NORM": FLUX}))
    assert read_spectrum(path, columns={"flux": "NORM"}).error is None


def test_padding_is_bad_but_a_single_zero_is_not(path):
    flux = np.where((PIXEL < 6) | (PIXEL == 20), 0, FLUX)
    assert list(np.flatnonzero(np.isnan(read_spectrum(write(path, flux, LINEAR)).flux))) == list(range(6))


def test_limits_hold_after_decompression(path, monkeypatch):
    packed = path.with_suffix(".gz")
    packed.write_bytes(gzip.compress(write(path, np.ones(20_000), LINEAR).read_bytes()))
    assert read_spectrum(packed).flux.size == 20_000
    monkeypatch.setattr(limits, "MAX_PIXELS", 10_000)
    with pytest.raises(InputError, match="limit is 10,000"):
        read_spectrum(packed)
    monkeypatch.setattr(fits_sizes, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="limit for a spectrum"):
        read_spectrum(packed)


@pytest.mark.parametrize("size", [100, 2880, 3000, 6000, 8700])
def test_a_cut_file_is_refused(path, size):
    whole = write(path, FLUX, LINEAR, image("ERR", FLUX)).read_bytes()
    for data in (whole[:size], gzip.compress(whole)[: size // 20]):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"star\.fits.*damaged"):
            read_spectrum(path)


@reusing_folder
@given(st.sampled_from(list(PRODUCTS)), st.randoms(use_true_random=False))
def test_a_corrupt_header_is_read_or_refused(path, name, random):
    data = bytearray(write(path, *PRODUCTS[name][0]).read_bytes())
    values = [start + 10 for start in range(80, len(data), 80) if data[start + 8 : start + 10] == b"= "]
    for start in random.sample(values, 2):
        data[start : start + 20] = random.choice([b"0", b"-1", b"3", b"'x'", b"T", b"1E300", b"'", b""]).rjust(20)
    path.write_bytes(data)
    try:
        found = inspect_spectrum(path)
    except InputError as error:
        assert "star.fits" in str(error)
    else:
        assert json.dumps(found, allow_nan=False) and found["orders"]


def test_inspect_prints_the_cards_used(path, capsys):
    write(path, FLUX, LINEAR | {"DATE-OBS": "2020-01-01T03:00:00", "EXPTIME": 600})
    assert main(["inspect", str(path), "--target", "05:00:00 -10:00:00", "--site", "paranal"]) == 0
    out = capsys.readouterr().out
    assert "BJD 2458849.63" in out and "DATE-OBS, EXPTIME" in out and "5000.0000 to 5004.9000" in out
    assert main(["inspect", str(path), "--column", "flax=1"]) == 2
    assert "Did you mean 'flux'" in capsys.readouterr().err


def test_control_characters_in_a_file_do_not_reach_the_terminal(tmp_path, capsys):
    good, bad = tmp_path / "good.txt", tmp_path / "bad.txt"
    rows = "".join(f"{5000 + pixel} 0.9{pixel} 7\n" for pixel in range(9))
    good.write_text(f"wavelength flux \x1b[2J\n{rows}")
    bad.write_text(f"{rows}5010 \x1b[2J 7\n")
    for words in (["inspect", good], ["inspect", good, bad], ["rebin", bad, "--out", tmp_path / "out"]):
        main([*map(str, words)])
        printed = "".join(capsys.readouterr())
        assert "[2J" in printed and "\x1b" not in printed


def test_a_table_of_many_spectra_is_not_one_spectrum(path):
    for rows, cause in ((2, "several spectra"), (2001, "limit is 2,000")):
        write(path, None, {}, table("", {"WAVE": [WAVELENGTH] * rows, "FLUX": [FLUX] * rows}))
        with pytest.raises(InputError, match=cause):
            read_spectrum(path)


def test_other_ways_of_storing_the_numbers(path):
    counts = np.round(30000 * FLUX).astype(np.uint16)
    assert_allclose(read_spectrum(write(path, counts, LINEAR)).flux, counts)
    assert_allclose(read_spectrum(write(path, None, {}, fits.CompImageHDU(counts, header(LINEAR)))).flux, counts)
    ragged = {"WAVE": [WAVELENGTH[:20], WAVELENGTH[20:]], "FLUX": [FLUX[:20], FLUX[20:]]}
    columns = [fits.Column(name, "PD()", array=np.array(rows, object)) for name, rows in ragged.items()]
    spectrum = read_spectrum(write(path, None, {}, fits.BinTableHDU.from_columns(columns)))
    assert spectrum.order_sizes == (20, 30)
    assert_allclose([spectrum.wavelength, spectrum.flux], [WAVELENGTH, FLUX])


def test_by_products_of_a_pipeline_are_not_spectra(path):
    """Laid out as the ccf and wave files that lie beside HARPS spectra."""
    solution = {"ESO DRS CAL TH DEG LL": 1} | {
        f"ESO DRS CAL TH COEFF LL{n}": value for n, value in enumerate((5000, 0.1, 5100, 0.1))
    }
    with pytest.raises(InputError, match="axis is in km/s"):
        read_spectrum(write(path, np.ones((3, 50)), solution | {"CTYPE1": "km/s", "CRVAL1": 12.4, "CDELT1": 0.1}))
    with pytest.raises(InputError, match="wavelength solution"):
        read_spectrum(write(path, np.array([WAVELENGTH, WAVELENGTH + 100], "f4"), solution))


def test_an_sdss_sum_takes_its_time_from_the_exposures(path):
    columns = {"flux": FLUX, "loglam": np.log10(WAVELENGTH)}
    start = 56664.4 * 86400 + 35  # TAI - UTC was 35 s
    parts = [table(f"B{n}", columns, {"TAI-BEG": start + 1000 * n, "TAI-END": start + 1000 * n + 900}) for n in (0, 1)]
    write(path, None, {"TELESCOP": "SDSS 2.5-M", "MJD": 56664, "EXPTIME": 1800}, table("COADD", columns), *parts)
    assert inspect_spectrum(path)["time"] == pytest.approx(2456664.9 + 950 / 86400, abs=1e-8)
    assert inspect_spectrum(path, columns={"hdu": "B1"})["time"] == pytest.approx(2456664.9 + 1450 / 86400, abs=1e-8)


def test_elodie_has_its_noise_after_a_calibration_curve(path):
    others = image("FCANOR", 2 * FLUX, LINEAR), image("NOISE", FLUX / 50, LINEAR)
    spectrum = read_spectrum(write(path, FLUX, LINEAR | {"EXTNAME": "INTENSITY"}, *others))
    assert_allclose([spectrum.flux, spectrum.error], [FLUX, FLUX / 50])
    with pytest.raises(InputError, match="hdu = 0"):
        read_spectrum(write(path, FLUX, LINEAR, image("OTHER", FLUX, LINEAR)))
