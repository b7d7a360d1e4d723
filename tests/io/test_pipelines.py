import numpy as np
import pytest
from astropy.io import fits
from made_fits import FLUX, LINEAR, WAVELENGTH, image, table, write
from made_products import ERROR, ERRORS, FLUXES, MIDDLE, ORDERS, PRODUCTS, START, flagged, lamost, stis
from numpy.testing import assert_allclose, assert_array_equal

from detwine import InputError, Run, init_run, inspect_spectrum, read_run, read_spectrum
from detwine.io.spectra import names
from detwine.prepare.series import open_series


def test_apogee_visits_open_with_their_flags(shared):
    folder = shared / "kic6778289"
    series = open_series(read_run(folder / "apogee.toml"))
    assert len(series.epochs) == 25 and not series.warnings
    for index, epoch in enumerate(series.epochs):
        with fits.open(folder / "apogee" / epoch.name) as hdus:
            spectrum, flags = series.load(index), hdus[3].data.ravel()
            bad = np.any([flags >> bit & 1 for bit in (0, 1, 2, 3, 4, 5, 6, 7, 14)], axis=0)
            near_sky = (flags >> 12 & 1 == 1) & ~bad
            assert bad.any() and np.isnan(spectrum.flux[bad]).all()
            assert_array_equal(spectrum.error[near_sky], hdus[2].data.ravel()[near_sky])
            assert epoch.v_bary == pytest.approx(hdus[0].header["BC"], abs=0.03)
            assert epoch.time == pytest.approx(hdus[0].header["HJD"] + 2400000, abs=1e-3)
            assert epoch.exposure == pytest.approx(500 * hdus[0].header["NCOMBINE"], rel=0.3)


def test_flames_files_give_an_ra_in_hours_and_their_errors(shared):
    path = shared / "bbc009" / "spectra" / "BBC_009_OB01.fits"
    found = inspect_spectrum(path)
    assert found["target"]["ra"] == pytest.approx(84.675, abs=1e-3)
    assert found["barycentric_correction"] == pytest.approx(fits.getval(path, "VHELIO"), abs=0.03)
    assert_array_equal(read_spectrum(path).error, fits.getdata(path, 1))


def test_bloem_tables_open_unaided(shared):
    path = shared / "bloem1-055" / "spectra" / "BLOeM_1-055_01_Combined.fits"
    series = open_series(Run(data={"files": [path]}))
    assert not series.warnings and (series.epochs[0].v_bary, series.epochs[0].v_applied) == (0, -10.2651562082)
    assert inspect_spectrum(path)["target"]["ra"] == fits.getval(path, "RA")
    assert np.nanmedian(series.load(0).error) == pytest.approx(np.median(fits.getdata(path)["SCI_NORM_ERR"]), rel=0.01)


@pytest.mark.parametrize("make", PRODUCTS)
def test_products_open_unaided(tmp_path, make):
    expected = {"suffix": "", "bad": 0, "start": 5000, "time": MIDDLE, "error": ERROR[0]} | make(tmp_path / "a.fits")
    path = tmp_path / f"a.fits{expected['suffix']}"
    found, spectrum = inspect_spectrum(path), read_spectrum(path)
    assert (found["frame"], found["medium"]) == (expected["frame"], expected["medium"])
    assert found["bad_pixels"] == expected["bad"]
    assert found["time"] == pytest.approx(expected["time"], abs=1e-6)
    assert spectrum.wavelength[0] == pytest.approx(expected["start"], abs=1e-6)
    assert spectrum.flux[49] == FLUX[49]
    assert (None if spectrum.error is None else spectrum.error[49]) == pytest.approx(expected["error"])


def test_each_exposure_of_a_file_can_be_an_epoch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lamost(tmp_path / "a.fits")
    stis(tmp_path / "b.fits")
    run = read_run(init_run(["a.fits#*", "b.fits"], "out", frame="barycentric", target="150 20"))
    assert [epoch.name for epoch in open_series(run).epochs] == ["a.fits#1", "a.fits#2", "b.fits#1", "b.fits#2"]
    for name, message in (("b.fits", "holds 2 exposures"), ("b.fits#3", "no exposure #3"), ("b.fits#0", "from 1")):
        with pytest.raises(InputError, match=message):
            read_spectrum(name)
    write(tmp_path / "b.fits#3", FLUX, LINEAR)
    assert read_spectrum("b.fits#3").flux.size == 50


def test_igrins_variances_are_read_from_the_file_beside(tmp_path):
    cards = START | {"INSTRUME": "IGRINS"}
    write(tmp_path / "H.spec.fits", FLUXES, cards, image("", ORDERS * 4e-4, cards))
    write(tmp_path / "H.variance.fits", ERRORS**2, cards | LINEAR)
    assert_allclose(read_spectrum(tmp_path / "H.spec.fits").error, ERRORS.ravel())
    with pytest.raises(InputError, match="holds the noise"):
        read_spectrum(tmp_path / "H.variance.fits")


def test_gaias_mean_spectra_hold_no_orbit(tmp_path):
    rows = "".join(f"7,{846 + i / 100:.2f},{FLUX[i % 50]},0.02\n" for i in range(2401))
    (tmp_path / "rvs.csv").write_text(f"source_id,wavelength,flux,flux_error\n{rows}")
    assert inspect_spectrum(tmp_path / "rvs.csv")["medium"] == "vacuum"
    with pytest.raises(InputError, match="rest frame"):
        open_series(Run(data={"files": [tmp_path / "rvs.csv"]}))


@pytest.mark.parametrize(
    ("key", "value", "seconds"),
    [("ESO INS DET1 TMMEAN", 0.25, 300), ("CARACAL TMEAN", 900, 900), ("ESO INS DET1 TMMEAN", 0, 600)],
)
def test_an_exposure_meter_gives_the_middle(tmp_path, key, value, seconds):
    path = write(tmp_path / "a.fits", FLUX, LINEAR | START | {key: value})
    (epoch,) = open_series(Run(data={"files": [path], "frame": "barycentric"})).epochs
    assert (epoch.time, epoch.exposure) == pytest.approx((MIDDLE + (seconds - 600) / 86400, 1200), abs=1e-6)


@pytest.mark.parametrize(
    ("system", "frame", "medium"), [("TOPOCENT", "observer", "air"), ("HELIOCEN", "barycentric", None)]
)
def test_x_shooter_is_in_air_only_as_its_pipeline_leaves_it(tmp_path, system, frame, medium):
    columns = {"WAVE": [WAVELENGTH / 10], "FLUX": [FLUX], "ERR": [ERROR], "QUAL": [flagged(32)]}
    spectrum = table("SPECTRUM", columns, {"TMID": MIDDLE - 2400000.5}, {"WAVE": "nm"})
    found = inspect_spectrum(write(tmp_path / "a", None, {"INSTRUME": "XSHOOTER", "SPECSYS": system}, spectrum))
    assert (found["frame"], found["medium"], found["bad_pixels"], found["has_errors"]) == (frame, medium, 1, True)
    assert (found["time"], found["orders"][0]["start"]) == pytest.approx((MIDDLE, 5000), abs=1e-6)


def test_other_slits_are_not_taken_for_orders(tmp_path):
    slits = [table(f"SPAT0{n}-DET01", {"OPT_WAVE": WAVELENGTH + n, "OPT_COUNTS": FLUX}) for n in (1, 3)]
    path = write(tmp_path / "a.fits", None, {"PYP_SPEC": "keck_deimos"}, *slits)
    with pytest.raises(InputError, match="2 objects"):
        read_spectrum(path)
    assert read_spectrum(path, columns={"hdu": 2}).wavelength[0] == 5003


@pytest.mark.parametrize(
    ("name", "ones", "columns", "bad"),
    [
        ("mask", 5, None, 5),
        ("mask", 45, None, 5),
        ("mask", 50, None, 0),
        ("mask", 20, None, "good or the bad"),
        ("mask", 20, {"good": "mask"}, 30),
        ("mask", 30, {"bad": "mask"}, 30),
        ("mine", 20, {"bad": 2}, 20),
        ("gpm", 20, None, 30),
        ("dq", 20, None, 20),
        ("mask", 5, {"good": 2, "bad": 2}, "both good and bad"),
    ],
)
@pytest.mark.parametrize("kind", ["text", "table", "images"])
def test_the_sense_of_a_mask_is_known_or_asked_for(tmp_path, kind, name, ones, columns, bad):
    path, flags = tmp_path / "a", flagged(*[1] * ones)
    if kind == "text":
        np.savetxt(path, np.column_stack([WAVELENGTH, FLUX, flags]), header=f"wave flux {name}")
    elif kind == "table":
        write(path, None, {}, table("", {"wave": WAVELENGTH, "flux": FLUX, name: flags}))
    else:
        write(path, FLUX, {}, image("WAVE", WAVELENGTH), image(name, flags))
    if isinstance(bad, str):
        with pytest.raises(InputError, match=bad):
            read_spectrum(path, columns=columns)
    else:
        assert np.isnan(read_spectrum(path, columns=columns).flux).sum() == bad


def test_any_hdu_can_be_named_by_its_number(tmp_path):
    path = write(tmp_path / "a", 2 * FLUXES, {}, image("", ORDERS), image("", ERRORS), image("", FLUXES))
    for columns in ({"wavelength": 1, "flux": 3, "error": 2}, {"wavelength": "HDU 1", "hdu": 3, "error": "hdu2"}):
        spectrum = read_spectrum(path, columns=columns)
        assert_array_equal(
            [spectrum.wavelength, spectrum.flux, spectrum.error], [a.ravel() for a in (ORDERS, FLUXES, ERRORS)]
        )


def test_names_match_as_whole_words(tmp_path):
    kinds = {"SCIVAR": "variance", "SC_IVAR": "inverse variance", "inv var": "inverse variance", "bivariate": None}
    assert {name: names.error_kind(name) for name in kinds} == kinds
    assert not any(map(names.medium_in, ("wave_pair", "WAVE_REPAIRED", "evacuated", "airmass")))
    assert [names.medium_in(name).value for name in ("WaveAir", "WAVEDATA_VAC_BARY")] == ["air", "vacuum"]
    arms = [image(name, FLUX, LINEAR | {"CRVAL1": 5000 + 9 * n}) for n, name in enumerate(("ARCES", "CONTROL", "SKY"))]
    assert len(read_spectrum(write(tmp_path / "a", None, {}, *arms)).orders) == 2
