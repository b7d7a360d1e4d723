"""Spectra in eclipse, from a simulator that shares no code with the model."""

import re
import threading
from types import SimpleNamespace

import eclipses
import numpy as np
import pytest

import detwine
from detwine.core.result import Estimate
from detwine.core.settings import TermSettings

ONLY_STARS = dict.fromkeys(vars(TermSettings()), False)
SMALL = {"pixels": 600, "inside": 8, "outside": 10}
TINY = {"pixels": 160, "inside": 4, "outside": 6, "vsini": (15.0, 12.0)}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A series, with a run that gives its geometry and ephemeris."""

    def series(**options):
        folder = tmp_path_factory.mktemp("eclipses")
        truth = eclipses.eclipsing(folder, **SMALL | options)
        plain = detwine.read_run(folder / "run.toml").replace(solver={"threads": 1})
        run = plain.replace(eclipse={name: truth[name] for name in ("radii", "inclination", "limb_darkening")})
        return SimpleNamespace(folder=folder, truth=truth, plain=plain, run=run)

    return series


@pytest.fixture(scope="module")
def pair(made):
    case = made()
    case.result = detwine.fit(case.run, case.folder / "fit")
    return case


@pytest.fixture(scope="module")
def tiny(made):
    case = made(**TINY)
    known = {name: case.truth[name] for name in ("k_a", "k_b", "e")} | {"fixed": ["period", "e"]}
    case.run = case.run.replace(orbit=known, terms=ONLY_STARS, eclipse={"vsini": case.truth["vsini"]})
    return case


def measured(result, name):
    return Estimate(**result.diagnostics["eclipse"][name])


def assert_near(estimate, truth, largest_error):
    assert 0 < estimate.error < largest_error
    assert estimate.value == pytest.approx(truth, abs=3 * estimate.error)


def assert_recovers(result, truth):
    assert result.verdict == "secure" and set(result.terms) == {"eclipse_a", "eclipse_b"}
    for name in ("k_a", "k_b"):
        assert_near(result.orbit[name], truth[name], 0.3)
    assert_near(measured(result, "light_a"), truth["light"][0], 0.02)
    assert measured(result, "vsini_a").error
    assert measured(result, "vsini_a").value == pytest.approx(truth["vsini"][0], rel=0.03)


def test_light_amplitudes_and_rotation_are_recovered(pair):
    result, truth = pair.result, pair.truth
    assert_recovers(result, truth)
    assert result.warnings == [] and not any("equally bright" in sentence for sentence in result.assumptions)
    assert measured(result, "light_a").value == pytest.approx(truth["light"][0], abs=0.005)
    assert measured(result, "vsini_b").value == pytest.approx(truth["vsini"][1], rel=0.05)
    np.testing.assert_allclose(result.epochs["light_a"], truth["light_a"], atol=0.006)
    hidden = np.column_stack([result.epochs["hidden_a"], result.epochs["hidden_b"]])
    np.testing.assert_allclose(hidden, 1 - np.array(truth["visible"]), atol=0.01)


def test_the_spectra_are_those_outside_eclipse(pair):
    for star, largest in (("a", 0.003), ("b", 0.006)):
        wavelength, flux = np.loadtxt(pair.folder / f"true_{star}.txt")[50:-50].T
        found = np.interp(wavelength, pair.result.spectra[star].wavelength, pair.result.spectra[star].flux)
        assert np.std(found - flux) < largest
        assert np.polyfit(flux, found, 1)[0] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("is_read_back", [False, True])
def test_an_epoch_in_eclipse_is_rebuilt(pair, is_read_back):
    result = detwine.read_result(pair.folder / "fit") if is_read_back else pair.result
    for star in "ab":
        index = int(np.abs(result.epochs[f"hidden_{star}"] - 0.45).argmin())
        epoch, (wavelength, flux, error) = result.epoch(index), np.loadtxt(pair.folder / f"spectra/{index:02d}.txt").T
        miss = np.nanstd(epoch.data - np.interp(epoch.wavelength, wavelength, flux))
        assert miss < 0.4 * error.mean() < np.nanstd(epoch.terms[f"eclipse_{star}"])


def test_a_tilted_spin_on_an_eccentric_orbit(made):
    case = made(e=0.25, spin_angle=40.0)
    result = detwine.fit(case.run.replace(eclipse={"fit_spin_angle": "a"}))
    assert_recovers(result, case.truth)
    assert_near(measured(result, "spin_angle_a"), 40, 3)
    assert_near(result.orbit["e"], 0.25, 0.002)
    assert measured(result, "spin_angle_b") == Estimate(0)


def test_a_total_eclipse_with_third_light_and_long_exposures(made):
    case = made(radii=(0.2, 0.09), inclination=89.0, third_light=0.2, exposure=1800.0, inside=10)
    result = detwine.fit(case.run)
    assert result.epochs["hidden_b"].max() == 1 and result.epochs["light_b"].min() == 0
    assert_recovers(result, case.truth)
    assert_near(measured(result, "light_b"), case.truth["light"][1], 0.02)


def test_light_that_changes_with_wavelength(made):
    case = made(colour=0.4)
    result = detwine.fit(case.run.replace(model={"light_table": "light.csv", "light": [0.6, 0.4]}))
    assert_recovers(result, case.truth)
    blue = float(re.search(r"Star A's goes from (\S+)", " ".join(result.assumptions))[1])
    assert blue == pytest.approx(0.7 / (0.7 + 0.3 * 0.6), abs=0.01)
    spectrum = result.spectra["b"]
    for wavelength, flux in (half.T for half in np.split(np.loadtxt(case.folder / "true_b.txt")[50:-50], 2)):
        found = np.interp(wavelength, spectrum.wavelength, spectrum.flux)
        assert np.polyfit(flux, found, 1)[0] == pytest.approx(1, abs=0.04)


def test_the_errors_of_the_geometry_reach_the_results(pair):
    exact, result = pair.result, detwine.fit(pair.run.replace(eclipse={"radii_error": 0.004, "inclination_error": 0.5}))
    assert_recovers(result, pair.truth)
    assert measured(exact, "inclination") == Estimate(87)
    assert_near(measured(result, "inclination"), 87, 0.5)
    assert_near(measured(result, "radius_a"), 0.16, 0.004)
    for name in ("light_a", "vsini_a"):
        assert measured(result, name).error > measured(exact, name).error
    assert result.derived["radius_a"].error > 3 * exact.derived["radius_a"].error
    assert result.derived["mass_a"].error > exact.derived["mass_a"].error


def test_with_nothing_in_eclipse_all_is_held_and_said_so(made):
    case = made(inside=0, pixels=400)
    result = detwine.fit(case.run.replace(model={"light": [0.6, 0.4]}, terms=ONLY_STARS))
    assert all(own["error"] is None for own in result.diagnostics["eclipse"].values())
    assert measured(result, "light_a").value == pytest.approx(0.6) and set(result.spectra) == {"a", "b"}
    assert any("No spectrum falls in eclipse" in sentence for sentence in result.assumptions)
    assert "0.6 (held)" in result.summary() and result.derived["mass_a"].error
    assert measured(detwine.rescale_light(result, [0.7, 0.3]), "light_a") == Estimate(0.7)


def test_an_undeclared_eclipse_is_named(pair):
    result = detwine.fit(pair.plain)
    assert_recovers(result, pair.truth)
    (notice,) = result.warnings
    assert notice.code == "undeclared-eclipse" and "mass_a" not in result.derived
    assert [f"{index:02d}.txt" in notice.message for index in range(18)] == pair.truth["in_eclipse"]


def test_light_in_the_epoch_table_is_refused(tiny):
    rows = (tiny.folder / "epochs.csv").read_text().splitlines()
    cells = zip(rows, ["light_a", *tiny.truth["light_a"]], strict=True)
    (tiny.folder / "lit.csv").write_text("".join(f"{row},{light}\n" for row, light in cells))
    with pytest.raises(detwine.InputError, match="light_a and light_b out of the table"):
        detwine.fit(tiny.run.replace(data={"epochs": "lit.csv"}))


@pytest.fixture(scope="module")
def separated(tiny):
    return detwine.separate(tiny.run.replace(solver={"method": "cholesky"}))


@pytest.mark.parametrize("method", ["dense", "lsqr", "amg", "svds"])
def test_all_solvers_agree(tiny, separated, method):
    result = detwine.separate(tiny.run.replace(solver={"method": method}))
    assert result.solver == method and result.converged
    for name in ("light_a", "vsini_a", "vsini_b"):
        expected = measured(separated, name)
        assert measured(result, name).value == pytest.approx(expected.value, abs=0.05 * expected.error)
    for star in "ab":
        np.testing.assert_allclose(result.spectra[star].flux, separated.spectra[star].flux, atol=1e-3)


def test_a_fit_that_is_stopped_and_resumed_gives_the_same_bits(tiny, tmp_path):
    def fit_until(evaluations):
        stop = threading.Event()
        return detwine.fit(tiny.run, tmp_path, progress=lambda s: s.evaluations < evaluations or stop.set(), stop=stop)

    expected, stops = detwine.fit(tiny.run), [0]
    while (result := fit_until(stops[-1] + 1)).verdict == "failed":
        assert result.evaluations > stops[-1]
        stops.append(result.evaluations)
    assert len(stops) > 2
    assert (result.orbit, result.chi2, result.evaluations) == (expected.orbit, expected.chi2, expected.evaluations)
    assert result.diagnostics["eclipse"] == expected.diagnostics["eclipse"]
    for name, spectrum in expected.spectra.items():
        np.testing.assert_array_equal(result.spectra[name].flux, spectrum.flux)
