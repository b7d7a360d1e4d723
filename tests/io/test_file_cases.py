"""The files in fixtures/cases, each of which was once misread."""

import gzip

import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.io import fits
from astropy.time import Time

from detwine import Run, fit, fit_orbit, import_project, inspect_spectrum, read_run, read_spectrum
from detwine.io.spectra import extensions
from detwine.prepare.series import open_series

SECOND = 1 / 86400


def ends(found):
    values = [order[end] for order in found["orders"] for end in ("start", "end")]
    return pytest.approx((min(values), max(values)), abs=1e-4)


def bjd(utc, ra, dec):
    time = Time(utc, format="jd", location=EarthLocation(0, 0, 0, unit="m"))
    return (time.tdb + time.light_travel_time(SkyCoord(ra, dec, unit="deg"))).jd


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
    expected = bjd(2458625.25 + minutes / 1440, 292, 44)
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


def test_apstar_vrel(cases):
    starts = [read_spectrum(cases / f"apstar_vrel/apStar-made.fits.gz#{visit}").wavelength[0] for visit in "123"]
    assert starts == pytest.approx([15100.52895, 15101.86328, 15103.12290], abs=1e-5)


@pytest.mark.parametrize("name", ["commented_header", "unit_in_brackets"])
def test_light_table(cases, name):
    model = {"light_table": str(cases / f"light_table/{name}.txt")}
    (epoch,) = open_series(Run(data={"files": [cases / "small_things/a.dat"]}, model=model)).epochs
    assert epoch.light == pytest.approx({"a": 0.70, "b": 0.30})


def values(orbit, *names):
    return [orbit[name].value for name in names]


def test_published_two_instruments(cases):
    folder = cases / "published_two_instruments"
    one, two = (fit(read_run(folder / name)) for name in ("run.toml", "split.toml"))
    assert values(one.orbit, *one.orbit) == pytest.approx(values(two.orbit, *one.orbit), abs=1e-6)
    assert [own["zero_point"]["value"] for own in one.diagnostics["published"]] == pytest.approx([-8, -5], abs=0.05)
    for found in (one, fit_orbit(folder / "two_instruments.csv", orbit={"period": 171})):
        assert values(found.orbit, "gamma", "k_a", "k_b") == pytest.approx([-8.025, 14.008, 19.052], abs=0.02)


def test_published_redshifted_star(cases):
    folder = cases / "published_redshifted_star"
    result = fit(read_run(folder / "run.toml"))
    alone = fit_orbit(folder / "redshifted_star.csv", orbit={"period": 0.82995, "e": 0, "fixed": ["e"]})
    for k_b in (result.orbit["k_b"], alone.orbit["k_b"]):
        assert (k_b.value, k_b.error) == pytest.approx((69.5, 1.3), abs=0.4)
    own = result.diagnostics["published"][0]["zero_points"]
    assert [own["b"]["value"] - own["a"]["value"], alone.zero_points[1]] == pytest.approx([34, 34], abs=0.5)


def test_spectangular1_orbit(cases, tmp_path):
    run = read_run(import_project(cases / "spectangular1_orbit/p.sps", tmp_path))
    found = fit(run.replace(output={"report": False}))
    assert values(found.orbit, "k_a", "k_b", "gamma") == pytest.approx([40, 60, 15], abs=0.15)


def test_table_per_star(cases):
    found = fit_orbit(sorted((cases / "table_per_star").iterdir()), orbit={"period": 7.3})
    assert values(found.orbit, "k_a", "k_b", "gamma") == pytest.approx([48, 71, 12], abs=0.2)


@pytest.mark.parametrize("columns", [None, {"wavelength": 0, "flux": 5, "error": 6}])
def test_ceres_cube(cases, columns):
    path = cases / "ceres_cube/a_sp.fits.gz"
    found, spectrum = inspect_spectrum(path, columns=columns), read_spectrum(path, columns=columns)
    assert [order["pixels"] for order in found["orders"]] == [800, 800]
    assert [order["start"] for order in found["orders"]] == pytest.approx([5327.76377, 5299.76501], abs=1e-5)
    assert (found["frame"], found["medium"]) == ("barycentric", "vacuum")
    assert spectrum.error[0] == pytest.approx(0.020315, abs=1e-6)
    assert found["time"] == pytest.approx(bjd(2460002.69975591, 150, -40), abs=SECOND)


@pytest.mark.parametrize("columns", [None, {"wavelength": "Arg", "flux": "Fun"}])
def test_pepsi(cases, columns):
    found = inspect_spectrum(cases / "pepsi/a.nor", columns=columns)
    assert (found["orders"][0]["pixels"], found["frame"], found["has_errors"]) == (300, None, True)
    assert found["time"] == pytest.approx(2459000.7046, abs=1e-4)


def test_sliced_orders(cases):
    spectrum = read_spectrum(cases / "sliced_orders/a.fits")
    assert [order.flux.size for order in spectrum.orders] == [300] * 6 and spectrum.error == pytest.approx(0.01)
    assert [order.wavelength[0] for order in spectrum.orders[:3]] == pytest.approx([5000, 5000.3, 5015])


def test_mwm_visit(cases):
    series, rows = series_of(cases / "mwm_visit/a.fits"), fits.getdata(cases / "mwm_visit/a.fits", "APOGEE/APO")
    assert [epoch.time for epoch in series.epochs] == pytest.approx(bjd(rows["jd"], 150, 10), abs=SECOND)
    starts = [read_spectrum(cases / f"mwm_visit/a.fits#{visit}").wavelength[0] for visit in "12"]
    assert starts == pytest.approx(10**4.179 * (1 + rows["v_rel"].astype(float) / 299792.458), abs=1e-5)
    assert all(epoch.v_bary for epoch in series.epochs)


def test_carmenes(cases):
    assert inspect_spectrum(cases / "carmenes/a.fits")["time"] == pytest.approx(2460002.513436, abs=1e-6)


def test_galah_normalised(cases):
    spectrum = read_spectrum(cases / "galah_normalised/a.fits", columns={"hdu": 4})
    assert np.median([spectrum.flux, spectrum.error], axis=1) == pytest.approx([1, 0.01], rel=0.1)


def test_two_row_image(cases):
    found = inspect_spectrum(cases / "two_row_image/a.fits")
    assert found["orders"][0]["pixels"] == 1334 and ends(found) == (5500, 5579.98)
