import pickle

import numpy as np
import pytest
from astropy.io import fits
from made_fits import FLUX, LINEAR, WAVELENGTH, write
from numpy.testing import assert_allclose

from detwine import InputError, Run, Spectrum, inspect_spectrum, read_run
from detwine.io import limits
from detwine.io.spectra import write_text_spectrum
from detwine.prepare.series import open_series

# The first FIES exposure of KIC 8430105, with astropy's BJD and correction for it.
WHEN = {"DATE-OBS": "2018-09-24T00:56:41.738", "EXPTIME": 1800}
STAR = {"RA": 291.558625, "DEC": 44.488167}
SITE = {"OBSERVAT": "LaPalma"}
BJD, V_BARY = 2458385.552071, pytest.approx(-10.2871, abs=0.001)
RAW, CORRECTED = {"SPECSYS": "TOPOCENT"}, {"SPECSYS": "BARYCENT"}


@pytest.fixture
def series(tmp_path):
    def opened(*headers, epochs=None, model=None, **data):
        files = [write(tmp_path / f"s{n}.fits", FLUX, LINEAR | cards).name for n, cards in enumerate(headers)]
        return open_series(Run(None, epochs, folder=tmp_path, data={"files": files, **data}, model=model or {}))

    return opened


def corrections(series):
    return [(epoch.v_bary, epoch.v_applied) for epoch in series.epochs]


def codes(series):
    """Most of these series use one header several times."""
    return [warning.code for warning in series.warnings if warning.code != "time-repeated"]


def test_fies_corrections_and_times_match_the_published_ones(shared):
    folder = shared / "kic8430105"
    opened = open_series(read_run(folder / "run.toml"))
    stated = [fits.getval(folder / "spectra" / epoch.name, "VHELIO") for epoch in opened.epochs]
    assert len(stated) == 21 and not opened.warnings and len(opened.assumptions) < 8
    assert_allclose([epoch.v_bary for epoch in opened.epochs], stated, atol=0.02)
    times = np.array([epoch.time for epoch in opened.epochs]) - 2400000
    assert max(np.abs(times - time).min() for time in np.loadtxt(folder / "rv_giant.dat")[:, 0]) < 1e-3


def test_fits_files_that_do_not_say_get_a_request(series):
    with pytest.raises(InputError, match=r"s1\.fits does not say.*\[data\] frame"):
        series(CORRECTED, WHEN | STAR | SITE)


def test_corrected_and_uncorrected_files_mixed(series):
    known = WHEN | STAR | SITE
    opened = series(known | RAW, known | CORRECTED, CORRECTED | {"ESO DRS BERV": 4.0}, CORRECTED)
    assert corrections(opened) == [(V_BARY, 0), (0, V_BARY), (0, 4.0), (0, None)]
    assert opened.epochs[0].time == pytest.approx(BJD, abs=1e-6) and opened.epochs[3].time is None
    assert not codes(opened)


def test_the_frame_setting_does_not_correct_a_mixed_series_twice(series):
    known = WHEN | STAR | SITE
    mixed, alike = series(known, known | CORRECTED, frame="observer"), series(known | CORRECTED, frame="observer")
    assert corrections(mixed) == [(V_BARY, 0), (0, V_BARY)]
    assert corrections(alike) == [(V_BARY, 0)]
    assert codes(mixed) == codes(alike) == ["frame-conflict"]


def test_v_bary_column_wins_and_blanks_fall_back(series):
    known = WHEN | STAR | SITE
    opened = series(known, known, known | CORRECTED, epochs={"v_bary": [3.0, None, None]})
    assert corrections(opened) == [(3.0, 0), (V_BARY, 0), (0, V_BARY)]
    assert codes(series(CORRECTED, epochs={"v_bary": [3.0]})) == ["frame-conflict"]


def test_v_bary_of_barycentric_spectra_is_only_for_tellurics(series):
    given = {"epochs": {"v_bary": [3.0]}, "frame": "barycentric"}
    assert corrections(series({}, model={"static": "telluric"}, **given)) == [(0, 3.0)]
    with pytest.raises(InputError, match="Delete the one"):
        series({}, **given)


def test_missing_coordinates_and_site(series):
    nowhere = WHEN | RAW | {"RA": 0.0, "DEC": 0.0}
    with pytest.raises(InputError, match=r"s0\.fits.*\[data\] target"):
        series(nowhere)
    assert corrections(series(nowhere, target="19:26:14.07 +44:29:17.4", site="la palma")) == [(V_BARY, 0)]
    assert corrections(series(nowhere | SITE, WHEN | RAW | STAR | SITE)) == [(V_BARY, 0)] * 2
    assert corrections(series(nowhere | {"BERV": -10.3})) == [(-10.3, 0)]
    assert codes(series(WHEN | RAW | STAR)) == ["no-site"]
    assert codes(series(WHEN | CORRECTED)) == ["time-not-barycentric"]


def test_wrong_coordinates_are_noticed(series):
    known = WHEN | RAW | STAR | SITE
    assert codes(series(known | {"BERV": 10.3})) == ["barycentric-mismatch"]
    assert "horizon" in series(known | {"DEC": -80.0}).warnings[0].message
    warning = series(known | {"DEC": 40.0}, known, known).warnings[0]
    assert warning.code == "target-mismatch" and "s0.fits" in warning.message


def test_a_table_time_serves_where_the_header_has_none(series):
    unclear = RAW | STAR | SITE | {"DATE-OBS": "2018-09-24"}
    with pytest.raises(InputError, match="no time of day"):
        series(unclear)
    with pytest.raises(InputError, match="not a full Julian date"):
        series(unclear, epochs={"time": [BJD - 2400000]})
    assert corrections(series(unclear, epochs={"time": [BJD]})) == [(V_BARY, 0)]


@pytest.mark.parametrize("zero", [0, 2400000, 2400000.5, 2450000])
def test_header_times_take_the_zero_point_of_the_table(series, zero):
    known = WHEN | STAR | CORRECTED
    opened = series(known, known, epochs={"time": [BJD - zero, None]})
    assert opened.epochs[1].time == pytest.approx(BJD - zero, abs=1e-6)
    assert not opened.warnings


def test_mixed_zero_points(series):
    known = WHEN | STAR | CORRECTED
    with pytest.raises(InputError, match="one zero point"):
        series(CORRECTED, known, epochs={"time": [58385.0, None]})
    with pytest.raises(InputError, match="one zero point"):
        series(CORRECTED, CORRECTED, epochs={"time": [58385.0, 0.0]})
    (warning,) = series(known, known, known, epochs={"time": [58385.552, 58385.052, 58385.552]}).warnings
    assert "s1.fits" in warning.message and "half a day" in warning.message


def test_air_and_vacuum_mixed(series):
    # H alpha is at 6562.80 Angstrom in air and 6564.61 in vacuum.
    air = CORRECTED | {"CRVAL1": 6562.80, "CTYPE1": "AWAV"}
    vacuum = CORRECTED | {"CRVAL1": 6564.614, "VACUUM": True}
    for medium, expected in (("auto", 6562.80), ("vacuum", 6564.614)):
        opened = series(air, vacuum, medium=medium)
        assert_allclose([opened.load(i).wavelength[0] for i in (0, 1)], expected, atol=0.002)
        assert any("converted to" in sentence for sentence in opened.assumptions)
    assert series(vacuum, vacuum).load(0).wavelength[0] == 6564.614
    with pytest.raises(InputError, match=r"\[data\] medium"):
        series(vacuum, CORRECTED)
    assert series(vacuum, CORRECTED, medium="air").load(1).wavelength[0] == 5000


def test_files_come_in_natural_order_and_literal_names_win(tmp_path):
    for name in ("s10.txt", "s2.txt", "S1.txt", "a[1].dat", "a1.dat"):
        write_text_spectrum(tmp_path / name, Spectrum(WAVELENGTH, FLUX))

    def names(files):
        return [epoch.name for epoch in open_series(Run(folder=tmp_path, data={"files": files})).epochs]

    assert names(["*.txt", "a[1].dat"]) == ["S1.txt", "s2.txt", "s10.txt", "a[1].dat"]
    for files, cause in (
        ("*.fits", "matches no"),
        ("b.txt", "not exist"),
        (["*.txt", "s2.txt"], "twice"),
        ([], "no spectra"),
    ):
        with pytest.raises(InputError, match=cause):
            names(files)


def test_epoch_table_beside_its_files(tmp_path):
    (tmp_path / "night").mkdir()
    write_text_spectrum(tmp_path / "night/a.txt", Spectrum(WAVELENGTH, FLUX))
    table, run = tmp_path / "night/epochs.csv", Run(folder=tmp_path, data={"epochs": "night/epochs.csv"})
    table.write_text("file,time,rv_a,rv_b,light_a,static,snr,resolution\na.txt,1.5,2,-3,0.6,1.1,80,5e4\n")
    opened = pickle.loads(pickle.dumps(open_series(run)))
    (epoch,) = opened.epochs
    assert (epoch.time, epoch.velocities, epoch.light) == (1.5, {"a": 2, "b": -3}, {"a": 0.6})
    assert (epoch.static, epoch.snr, epoch.resolution, epoch.v_bary) == (1.1, 80, 5e4, 0)
    assert opened.load(0).time == 1.5 and "barycentric already" in " ".join(opened.assumptions)
    table.write_text("file,time\na.txt,1\nb.txt,2\n")
    with pytest.raises(InputError, match=r"b\.txt does not exist"):
        open_series(run)


def test_spectra_in_memory(monkeypatch):
    flux = np.where(np.arange(50) == 3, np.inf, FLUX)
    spectra = [Spectrum(WAVELENGTH, flux, time=time) for time in (1.0, 2.0)]
    opened = open_series(Run(spectra, {"time": [None, 5.0], "v_bary": [1.0, 2.0]}))
    assert [epoch.time for epoch in opened.epochs] == [1, 5] and corrections(opened) == [(1, 0), (2, 0)]
    assert np.isnan(opened.load(0).flux[3]) and np.isinf(flux[3])
    assert corrections(open_series(Run(spectra))) == [(0, None)] * 2
    for epochs, cause in (({"time": [1.0]}, "1 rows of time for 2"), ({"rv_a": [1.0, None]}, "row 2: rv_a")):
        with pytest.raises(InputError, match=cause):
            open_series(Run(spectra, epochs))
    monkeypatch.setattr(limits, "MAX_EPOCHS", 1)
    with pytest.raises(InputError, match="limit is 1"):
        open_series(Run(spectra))


def test_a_long_text_file_is_judged_by_a_sample_and_read_whole(tmp_path):
    pixel = np.arange(20_000)
    flux = np.where(pixel < 6000, np.nan, 1.0)
    path, run = tmp_path / "long.txt", Run(folder=tmp_path, data={"files": "long.txt"})
    np.savetxt(path, np.column_stack([500 + pixel / 1000, flux, flux / 50]), "%.9f")
    opened = open_series(run)
    assert "taken as the error" in " ".join(opened.assumptions) and "as nm" in " ".join(opened.assumptions)
    assert_allclose(opened.load(0).wavelength, 5000 + pixel / 100)
    path.write_text(path.read_text().replace("519.998000000", "519.99x"))
    with pytest.raises(InputError, match="line 19999"):
        open_series(run)


@pytest.mark.parametrize(("given", "cause"), [(10.29, "opposite sign"), (-4.0, "differs by"), (-787.0, "m/s")])
def test_a_table_correction_is_held_against_the_header(series, given, cause):
    known = WHEN | RAW | STAR | SITE
    opened = series(known, epochs={"v_bary": [given]})
    assert codes(opened) == ["barycentric-mismatch"] and cause in opened.warnings[0].message
    assert corrections(opened) == [(given, 0)]
    assert not codes(series(known, epochs={"v_bary": [-10.1]})) + codes(series(known, epochs={"v_bary": [0.0]}))


def test_a_bare_right_ascension_may_be_in_hours(series):
    bare = WHEN | CORRECTED | STAR | {"RA": 19.437}
    assert codes(series(bare)) == ["target-uncertain"]
    assert not codes(series(bare | {"RA": (19.437, "[deg]")})) + codes(series(bare, target="19.437 44.488"))


def test_rounded_and_repeated_times(series):
    (rounded,) = series(*[CORRECTED] * 3, epochs={"time": [2458385.0, 2458386.0, 2458390.0]}).warnings
    assert "whole days" in rounded.message
    assert not series(*[CORRECTED] * 3, epochs={"time": [2458385.0, 2458386.2, 2458390.0]}).warnings
    known = WHEN | STAR | CORRECTED
    (repeated,) = series(known, known | {"EXPTIME": 60}, known).warnings
    assert repeated.code == "time-repeated" and "s0.fits and s2.fits" in repeated.message


def test_a_conversion_that_rests_on_ctype_alone_is_doubted(series):
    air, loose = CORRECTED | {"CTYPE1": "AWAV"}, CORRECTED | {"CTYPE1": "WAVE"}
    assert codes(series(air, loose)) == ["medium-uncertain"] and not codes(series(loose, loose))
    assert series(air, loose | {"VACUUM": False}).load(1).wavelength[0] == 5000


def test_a_folder_is_not_a_spectrum(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        open_series(Run(data={"files": str(tmp_path)}))


def test_exposures_come_from_the_table_or_else_the_header(series):
    table = {
        "exposure (min)": [5, None, 0],
        "instrument": [" FIES ", 2.0, "fies"],
        "rv_d": [1, 2, 3],
        "light_d": [0.1] * 3,
    }
    epochs = series(*[WHEN | STAR | CORRECTED] * 3, epochs=table).epochs
    assert [(epoch.exposure, epoch.instrument) for epoch in epochs] == [(300, "FIES"), (1800, "2"), (None, "FIES")]
    assert (epochs[2].velocities, epochs[2].light) == ({"d": 3}, {"d": 0.1})
    with pytest.raises(InputError, match="row 2: instrument is blank"):
        series(CORRECTED, CORRECTED, epochs={"instrument": ["FIES", ""]})


@pytest.mark.parametrize(
    ("cards", "ra"),
    [
        ({"RA": (5.645, "05:38:42.0 RA (J2000)")}, 84.675),
        ({"RA": (5.645, "00:22:34.8 RA (J2000)")}, 5.645),
        ({"RA": 5.645, "TELRA": "05:38:00", "TELDEC": "-69:00:00"}, 84.675),
        ({"RA": 5.645, "TELRA": "00:22:00", "TELDEC": "-69:00:00"}, 5.645),
    ],
)
def test_the_unit_of_an_ra_is_found_in_the_header(series, tmp_path, cards, ra):
    assert not codes(series(WHEN | CORRECTED | {"DEC": -69.1} | cards))
    assert inspect_spectrum(tmp_path / "s0.fits")["target"]["ra"] == pytest.approx(ra)


def test_an_ra_in_hours_is_recognised_by_the_horizon_or_the_correction(series):
    hours = {"RA": STAR["RA"] / 15, "DEC": STAR["DEC"]}
    south = {"RA": 14.66, "DEC": -20.8, "OBSERVAT": "La Silla", "DATE-OBS": "2018-04-24T05:00:00", "EXPTIME": 60}
    opened = series(WHEN | hours | SITE | RAW | {"BERV": -10.29}, WHEN | hours | SITE | RAW)
    assert not codes(opened) and [epoch.v_bary for epoch in opened.epochs] == [V_BARY] * 2
    assert corrections(series(south | RAW)) == corrections(series(south | RAW | {"RA": 15 * 14.66}))


def test_bess_applies_what_is_still_required(series):
    assert corrections(series(WHEN | {"BSS_VHEL": 7.0, "BSS_RQVH": 3.0})) == [(-3.0, -7.0)]


@pytest.mark.parametrize(
    ("actual", "setting", "warned"), [("air", "auto", False), ("vacuum", "auto", True), ("air", "vacuum", True)]
)
def test_files_of_unstated_medium_are_checked_against_the_others(tmp_path, actual, setting, warned):
    generator, wavelength = np.random.default_rng(1), 5000 + 0.05 * np.arange(2000)
    centres = generator.uniform(5000, 5100, 40)
    for number in range(10):
        is_stated = number % 2
        velocity = 30 * np.sin(2.4 * number) + 83.6 * (actual == "vacuum" and not is_stated)
        lines = np.exp(-(((wavelength[:, None] - centres * (1 + velocity / 299792.458)) / 0.2) ** 2)).sum(axis=1)
        cards = LINEAR | CORRECTED | {"CDELT1": 0.05} | ({"VACUUM": False} if is_stated else {})
        write(tmp_path / f"{number}.fits", generator.normal(1 - 0.3 * lines, 0.02), cards)
    opened = open_series(Run(folder=tmp_path, data={"files": "*.fits", "medium": setting}))
    assert codes(opened) == ["medium-uncertain"] * warned
