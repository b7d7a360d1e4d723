"""Other people's spectra against other people's answers."""

import json

import numpy as np
import pytest

import detwine
from detwine.cli.main import main
from detwine.report.study_summaries import range_summary


@pytest.fixture
def spectangular(shared):
    return detwine.read_run(shared / "spectangular" / "run.toml")


@pytest.mark.parametrize("solver", ["auto", "lsqr", "svds", "amg"])
def test_spectangular_residuum(shared, solver, tmp_path):
    assert (
        main(["separate", str(shared / "spectangular" / "run.toml"), "--solver", solver, "--out", str(tmp_path)]) == 0
    )
    assert json.loads((tmp_path / "result.json").read_text())["residual_norm"] == pytest.approx(2.60641, abs=1e-5)


def test_spectangular_residuum_at_whole_pixels(spectangular):
    result = detwine.separate(spectangular.replace(model={"interpolation": "nearest"}))
    assert result.residual_norm == pytest.approx(2.63208, abs=1e-5)


def test_dense_agrees_on_a_stretch_of_it(spectangular):
    run = spectangular.replace(data={"ranges": [[6704, 6712]]})
    dense, auto = (detwine.separate(run.replace(solver={"method": method})) for method in ("dense", "auto"))
    assert auto.residual_norm == pytest.approx(dense.residual_norm, rel=1e-9)
    np.testing.assert_allclose(auto.spectra["b"].flux[30:-30], dense.spectra["b"].flux[30:-30], atol=1e-6)


@pytest.mark.parametrize("method", ["simplex", "gauss-newton"])
def test_spectangular_orbit(spectangular, method):
    orbit = detwine.fit(spectangular.replace(fit={"method": method})).orbit
    assert (orbit["k_a"].value, orbit["k_b"].value) == pytest.approx((25.96, 26.84), abs=0.3)


@pytest.mark.slow
def test_kic_orbit_and_the_dwarfs_magnesium_lines(shared):
    result = detwine.fit(shared / "kic8430105" / "run.toml")
    assert result.orbit["k_a"].value == pytest.approx(27.68, abs=0.1)
    assert 42.2 < result.orbit["k_b"].value < 44.2
    assert result.orbit["e"].value == pytest.approx(0.2566, abs=0.003)
    assert "no-companion" not in [warning.code for warning in result.warnings]
    dwarf = result.spectra["b"]
    for line in (5167.3, 5172.7, 5183.6):
        assert dwarf.flux[np.abs(dwarf.wavelength - line) < 0.6].mean() < 0.8


def test_kic_free_velocities_match_thomsens(shared):
    run = detwine.read_run(shared / "kic8430105" / "run.toml")
    result = detwine.fit(run.replace(data={"ranges": [[5150, 5350]]}, fit={"vary": "velocities"}))
    published = np.loadtxt(shared / "kic8430105" / "rv_giant.dat")
    ours = result.epochs["rv_a"][result.epochs["time"].argsort()]
    assert np.std(ours - published[published[:, 0].argsort(), 1]) < 0.1
    assert result.orbit["k_b"].value is None  # one spectrum does not show the dwarf


@pytest.mark.slow
def test_kic_over_a_wide_range_with_tellurics_from_its_period(shared):
    run = detwine.read_run(shared / "kic8430105" / "run.toml")
    blind = dict.fromkeys(("t_peri", "e", "omega", "k_a", "k_b"))
    result = detwine.fit(run.replace(data={"ranges": [[4500, 6800]]}, orbit=blind, output={"errors": False}))
    assert result.orbit["k_a"].value == pytest.approx(27.68, abs=0.1)
    assert 42.2 < result.orbit["k_b"].value < 44.2
    assert {"airglow", "tellurics"} <= set(result.terms) and not set(result.terms) & {
        "third_star",
        "nebula",
        "moonlight",
    }
    assert (np.diff(result.spectra["a"].wavelength) > 0).all()


@pytest.mark.parametrize(
    ("name", "k_a", "k_b", "term"),
    [
        ("kic6778289/tres.toml", (40.0, 0.6), (55.6, 1.0), "airglow"),
        pytest.param("kic6778289/apogee.toml", (40.0, 1.0), (55.6, 1.6), "airglow", marks=pytest.mark.slow),
        ("kic6131659/run.toml", (41.24, 0.4), (55.3, 0.6), "third_star"),
    ],
)
def test_binaries_under_other_light(shared, name, k_a, k_b, term):
    result = detwine.fit(detwine.read_run(shared / name).replace(output={"errors": False}))
    for element, (value, margin) in (("k_a", k_a), ("k_b", k_b)):
        assert result.orbit[element].value == pytest.approx(value, abs=margin)
    assert term in result.terms


@pytest.mark.slow
def test_a_star_in_a_nebula_with_moonlit_epochs(shared):
    result = detwine.fit(shared / "bbc009" / "run.toml")
    assert result.orbit["period"].value == pytest.approx(4.711, abs=0.002)
    k_a = result.orbit["k_a"]
    assert abs(k_a.value - 54) < 2 * np.hypot(k_a.error, 1.4) < 8 and result.orbit["k_b"].value is None
    assert {"nebula", "moonlight"} <= set(result.terms)
    assert ("disagree" in range_summary(result)) == ("ranges-disagree" in [warning.code for warning in result.warnings])


@pytest.mark.slow
def test_capella_has_no_third_star_and_no_nebula(shared):
    result = detwine.fit(detwine.read_run(shared / "capella" / "run.toml").replace(output={"errors": False}))
    found = sorted((result.orbit[name].value, result.orbit[name].error) for name in ("k_a", "k_b"))
    assert all(abs(value - true) < 2 * error for (value, error), true in zip(found, (25.96, 26.84), strict=True))
    assert result.verdict == "secure" and not set(result.terms) & {"third_star", "nebula", "moonlight"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["alphadra", "kic4851217", "kic7037405", "kic8098300", "betacep", "ugem"])
def test_no_star_or_nebula_is_named_where_there_is_none(shared, name):
    result = detwine.fit(detwine.read_run(shared / name / "run.toml").replace(output={"errors": False}))
    assert not set(result.terms) & {"third_star", "nebula"}
    for star in "ab" * (name == "kic4851217"):  # both are late A stars, with Brackett 11 at 16811 Angstrom
        assert np.interp(16811, result.spectra[star].wavelength, result.spectra[star].flux) < 0.95
    assert name != "alphadra" or result.orbit["k_a"].value == pytest.approx(48.5, abs=1.5)


def test_a_hot_pair_from_nine_survey_spectra(shared):
    result = detwine.fit(shared / "bloem1-055" / "run.toml")
    assert result.orbit["period"].value == pytest.approx(3.035, abs=0.005)
    # The author's line fits give 52 +- 5, which is no sure truth: the stars' lines are always blended.
    slower = min(result.orbit["k_a"], result.orbit["k_b"], key=lambda k: k.value)
    assert slower.error > 8
    # With the light free in each epoch, the data object as little to 80 km/s as to 30. Neither may make the result
    # wrong, as the scorecard counts it.
    assert all(abs(slower.value - k) < 4 * slower.error for k in (30, 52, 80))
