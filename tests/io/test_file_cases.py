"""The files in shared/cases/files, each of which was once misread."""

import gzip

import numpy as np
import pytest

from detwine import Run, fit_orbit, inspect_spectrum, read_run, read_spectrum
from detwine.io.spectra import extensions
from detwine.prepare.series import open_series

SECOND = 1 / 86400


@pytest.fixture
def cases(shared):
    return shared.parent / "cases" / "files"


def ends(found):
    values = [order[end] for order in found["orders"] for end in ("start", "end")]
    return pytest.approx((min(values), max(values)), abs=1e-4)


def series_of(path):
    return open_series(Run(data={"files": [path]}))


def test_scivar(cases):
    assert read_spectrum(cases / "scivar/a.fits").error == pytest.approx(100)


@pytest.mark.parametrize("name", ["card", "norm_err", "swapped", "title"])
def test_comment_taken_for_names(cases, name):
    spectrum = read_spectrum(cases / f"comment_taken_for_names/{name}.dat")
    assert np.median(spectrum.flux) == pytest.approx(1, abs=0.01) and (spectrum.error == 0.01).all()


@pytest.mark.parametrize(
    ("name", "amplitudes"),
    [("metres", {"k_a": 9}), ("own_names", {"k_a": 30, "k_b": 36}), ("two_stars", {"k_a": 30, "k_b": 36})],
)
def test_commented_velocity_header(cases, name, amplitudes):
    found = fit_orbit(cases / f"commented_velocity_header/{name}.dat", orbit={"period": 7.3}).orbit
    assert {name: found[name].value for name in amplitudes} == pytest.approx(amplitudes, abs=0.05)


@pytest.mark.parametrize(("name", "bad"), [("most_good", 10), ("few_good", 70)])
def test_mask_one_is_good(cases, name, bad):
    assert inspect_spectrum(cases / f"mask_one_is_good/{name}.fits")["bad_pixels"] == bad


def test_vel_type(cases):
    found = inspect_spectrum(cases / "vel_type/s0.fits")
    assert (found["frame"], found["medium"]) == ("barycentric", "vacuum")
    assert "frame-conflict" in [notice.code for notice in open_series(read_run(cases / "vel_type/run.toml")).warnings]


@pytest.mark.parametrize(("suffix", "columns", "minutes"), [("", {"hdu": 4}, 70), ("#3", None, 70), ("", None, 40)])
def test_lamost_mrs_time(cases, suffix, columns, minutes):
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.time import Time

    time = Time(2458625.25 + minutes / 1440, format="jd", location=EarthLocation(0, 0, 0, unit="m"))
    expected = (time.tdb + time.light_travel_time(SkyCoord(292, 44, unit="deg"))).jd
    found = inspect_spectrum(cases / f"lamost_mrs_time/a.fits{suffix}", columns=columns)
    assert found["time"] == pytest.approx(expected, abs=SECOND)


@pytest.mark.parametrize(("name", "time"), [("mjd_mid_underscore", 2460219.6075), ("date_with_hyphen", 2456987.928947)])
def test_times(cases, name, time):
    found = inspect_spectrum(cases / name / "a.fits")
    assert (found["time_kind"], found["time"]) == ("JD", pytest.approx(time, abs=SECOND))


@pytest.mark.parametrize("columns", [None, {"flux": 1, "error": 2, "bad": 3, "wavelength": 4}])
def test_unnamed_hdus(cases, columns):
    found = inspect_spectrum(cases / "unnamed_hdus/a.fits", columns=columns)
    assert len(found["orders"]) == 3 and ends(found) == (15000, 15015.95)
    assert [found["cards"][role] for role in ("flux", "error", "quality", "wavelength")] == [f"HDU {n}" for n in "1234"]


@pytest.mark.parametrize("columns", [None, {"wavelength": 0, "flux": 1}])
def test_pairs_on_last_axis(cases, columns):
    found = inspect_spectrum(cases / "pairs_on_last_axis/a.fits", columns=columns)
    assert [order["pixels"] for order in found["orders"]] == [120] * 3 and ends(found) == (5000, 5015.95)


def test_wavl_and_queue_position(cases):
    path = cases / "wavl_and_queue_position/a.fits"
    assert inspect_spectrum(path)["target"]["ra"] == pytest.approx(118.15, abs=0.01)
    assert series_of(path).epochs[0].v_bary == pytest.approx(-14.2, abs=0.05)


def test_alpha_delta_cards(cases):
    found = inspect_spectrum(cases / "alpha_delta_cards/a.fits")
    assert found["time_kind"] == "BJD" and found["target"] == pytest.approx({"ra": 3.3083, "dec": 15.1836}, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "expected"), [("two_arcs", (4998.7571, 5099.0287)), ("rounded_weights", (4998.7535, 5099.0251))]
)
def test_multispec(cases, name, expected):
    assert ends(inspect_spectrum(cases / f"multispec/{name}.fits")) == expected


@pytest.mark.parametrize(
    ("name", "frame", "shifts"),
    [("twice", "barycentric", ["-3.00"]), ("redshift", None, ["+6.03"]), ("stale_specsys", "barycentric", [])],
)
def test_dopcor(cases, name, frame, shifts):
    found = inspect_spectrum(cases / f"dopcor/{name}.fits")
    assert (found["frame"], [note.split()[-2] for note in found["notes"] if "dopcor" in note]) == (frame, shifts)
    if frame:
        assert len(series_of(cases / f"dopcor/{name}.fits").warnings) == len(shifts)


def test_stis(cases):
    found = inspect_spectrum(cases / "stis/x1d.fits")
    assert (found["frame"], found["medium"]) == ("barycentric", "vacuum")


def test_bess(cases):
    (epoch,) = series_of(cases / "bess/corrected.fits").epochs
    assert (epoch.v_bary, epoch.v_applied) == (0, -7.3)


def test_many_hdus_are_each_unpacked_and_looked_at_a_few_times(cases, monkeypatch):
    names, sizes, split, read = [], [], extensions._split, gzip._GzipReader.read
    monkeypatch.setattr(extensions, "_split", lambda name: names.append(name) or split(name))
    monkeypatch.setattr(gzip._GzipReader, "read", lambda *args: sizes.append(len(data := read(*args))) or data)
    assert len(inspect_spectrum(cases / "many_hdus/a.fits.gz")["orders"]) == 800
    assert len(names) < 5 * 800 and 1 < sum(sizes) / (800 * 2 * 2880) < 5


def test_small_things(cases):
    assert any("about 5000.000" in note for note in inspect_spectrum(cases / "small_things/a.dat")["notes"])
