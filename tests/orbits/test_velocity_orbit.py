import json

import astropy.units as u
import numpy as np
import pytest

import detwine
from detwine.cli.main import main
from detwine.orbits.kepler import orbit_velocities

TRUTH = {
    "period": 13.37,
    "t_peri": 2459003.0,
    "e": 0.55,
    "omega": 250.0,
    "k_a": 40.0,
    "k_b": 65.0,
    "gamma": 9.0,
}
OUTER = {"outer_period": 170.0, "outer_t_peri": 2459040.0, "outer_e": 0.3, "outer_omega": 70.0, "k_ab": 14.0}
KNOWN = {"period": 13.37, "fixed": ["period"]}


def table(truth=TRUTH, stars=2, epochs=18, noise=(0.3, 1.0, 0.3), seed=0):
    times = 2459000 + np.sort(np.random.default_rng(1).uniform(0, 300, epochs))
    scatter = np.random.default_rng(seed).normal(size=(epochs, stars)) * noise[:stars]
    velocities = orbit_velocities(truth, times, stars) + scatter
    return {"time": times} | {f"rv_{star}": column for star, column in zip("abc", velocities.T, strict=False)}


def assert_recovers(fit, truth):
    for name in set(fit.covariance.names) - {"t_peri", "outer_t_peri"}:
        assert abs(fit.orbit[name].value - truth[name]) < 4 * fit.orbit[name].error, name
    assert fit.orbit["k_a"].error < 1


@pytest.mark.parametrize("stars", [1, 2])
def test_finds_an_orbit_with_nothing_given(stars):
    fit = detwine.fit_orbit(table(stars=stars))
    assert_recovers(fit, TRUTH)
    assert len(fit.covariance.names) == 5 + stars and not fit.warnings
    assert ("mass_function" in fit.derived) == (stars == 1)


def test_errors_match_the_scatter_of_noise_draws():
    start = {name: TRUTH[name] for name in ("period", "t_peri", "e", "omega")}
    fits = [detwine.fit_orbit(table(seed=n), orbit=start | {"fixed": list(start)}) for n in range(40)]
    for name in ("k_a", "k_b", "gamma"):
        pulls = [(fit.orbit[name].value - TRUTH[name]) / fit.orbit[name].error for fit in fits]
        assert 0.7 < np.sqrt(np.mean(np.square(pulls))) < 1.4


def test_zero_points_gaps_and_quantities():
    columns = table()
    columns["rv_b"][::3] = np.nan
    columns["rv_b"] = (columns["rv_b"] + 30) * 1000 * u.m / u.s
    fit = detwine.fit_orbit(columns, orbit=KNOWN | {"gamma": 2}, free_zero_points=True)
    assert_recovers(fit, TRUTH)
    assert fit.elements["gamma"] == 2 and fit.orbit["period"].error is None
    assert fit.zero_points == pytest.approx([7, 37], abs=1)
    assert np.isnan(fit.residuals).sum() == 6


@pytest.mark.parametrize("given", [{}, {"omega": 250.0}, {"t_peri": 2459003.0}])
def test_a_circular_orbit_with_its_phase_in_either_element(given):
    fit = detwine.fit_orbit(table(TRUTH | {"e": 0.0}), orbit={"e": 0, **given, "fixed": ["e", *given]})
    assert_recovers(fit, TRUTH)
    assert ("omega" in fit.covariance.names) == ("t_peri" in given)


def test_a_range_binds_and_is_reported():
    fit = detwine.fit_orbit(table(), orbit=KNOWN | {"e": [0.1, 0.5]})
    held = detwine.fit_orbit(table(), orbit=KNOWN | {"e": 0.5, "fixed": ["e", "period"]})
    assert fit.elements == pytest.approx(held.elements, abs=0.03, rel=0)
    assert [notice.code for notice in fit.warnings] == ["at-bound"]


@pytest.mark.parametrize("stars", [1, 2, 3])
def test_an_outer_orbit(stars):
    truth = TRUTH | OUTER | {"k_c": 22.0}
    fit = detwine.fit_orbit(table(truth, stars, epochs=40), orbit={"period": [5, 50], "outer_period": 160})
    assert_recovers(fit, truth)


def test_apsidal_motion():
    truth = TRUTH | {"apsidal_advance": 1.5}
    start = {"period": [5, 50], "t_peri": 2459001, "apsidal_advance": 1}
    assert_recovers(detwine.fit_orbit(table(truth), orbit=start), truth)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: {name: values[:3] for name, values in c.items()}, "too few"),
        (lambda c: c | {"time": np.full(18, 5.0)}, "different times"),
        (lambda c: c | {"time": np.r_[np.nan, c["time"][1:]]}, "row 1: the time is blank"),
        (lambda c: {"time": c["time"], "rv_b": c["rv_b"]}, "no values of rv_a"),
        (lambda c: c | {"rv_a_error": np.ones(18)}, "row 1: rv_b_error is blank"),
        (lambda c: c | {"rv_a_error": np.arange(18), "rv_b_error": np.ones(18)}, "row 1: rv_a_error"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(detwine.InputError, match=message):
        detwine.fit_orbit(change(table()))


def test_a_boundless_search_is_refused():
    with pytest.raises(detwine.InputError, match="Narrow the range"):
        detwine.fit_orbit(table(), orbit={"period": [1e-6, 10]})


@pytest.mark.parametrize(("orbit", "message"), [({"k_b": 30}, "no rv_b"), ({"t_peri": 59003.0}, "zero point")])
def test_settings_that_do_not_suit_the_table(orbit, message):
    with pytest.raises(detwine.InputError, match=message):
        detwine.fit_orbit(table(stars=1), orbit=orbit)


def test_constant_velocities_are_no_orbit():
    fit = detwine.fit_orbit(table(TRUTH | {"k_a": 0.0}, stars=1, noise=(0.0,)), orbit=KNOWN)
    assert "undetermined" in [notice.code for notice in fit.warnings]


def test_evenly_spaced_times_give_the_longest_alias(shared, capsys):
    assert main(["orbit", str(shared / "spectangular" / "epochs.csv"), "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    found = [record["orbit"][name]["value"] for name in ("period", "k_a", "k_b")]
    assert found == pytest.approx([104.02, 25.96, 26.84], abs=0.006)
    assert record["warnings"][0]["code"] == "alias"


def test_published_velocities_of_a_giant(shared, capsys):
    table = str(shared / "kic8430105" / "rv_giant.dat")
    assert main(["orbit", table, "--period", "63.3271047", "--fixed", "period"]) == 0
    rows = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines() if line.startswith(" "))
    assert [float(rows[name]) for name in ("period", "k_a")] == pytest.approx([63.327, 27.688], abs=0.05)
    assert float(rows["e"]) == pytest.approx(0.2566, abs=0.002)
