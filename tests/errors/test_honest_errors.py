"""Errors where stars vary, epochs are few, or the names are open."""

import json

import numpy as np
import pytest
from small_systems import small_run, small_series

import detwine
from detwine.fitting.terms.variation import _further_mode
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.report.latex import latex_table
from detwine.report.summary import summary


def codes(result):
    return [warning.code for warning in result.warnings]


def misses(result, folder):
    truth = json.loads((folder / "truth.json").read_text())
    return np.array([(result.orbit[name].value - truth[name]) / result.orbit[name].error for name in ("k_a", "k_b")])


WILD = pytest.mark.xfail(reason="the patterns hold K_B several errors off (docs/accuracy.md)", raises=AssertionError)


@pytest.mark.parametrize(
    ("options", "line"),
    [({"varies": 0.15}, 4340.5), pytest.param({"varies": 0.4, "red": True}, 6562.8, marks=[pytest.mark.slow, WILD])],
)
def test_a_be_stars_emission_is_a_term_in_its_frame(hard_case, options, line, tmp_path):
    run, folder = hard_case("stripped_be", **options)
    result = detwine.fit(run, tmp_path)
    assert np.abs(misses(result, folder)).max() < 3 and result.orbit["k_b"].error < 0.8
    assert set(result.terms) <= {"varying_b", "varying_b2", "varying_b3", "varying_b4", "pattern"}
    stored, pattern = detwine.read_result(tmp_path), result.spectra["varying_b"]
    assert pattern.wavelength[np.abs(pattern.flux - 1).argmax()] == pytest.approx(line, abs=3)
    assert "Star B's lines vary at" in summary(stored)
    # The simulator's first draws are the emission's strength in each epoch.
    true = np.random.default_rng([50, 7]).normal(size=20)
    amplitudes = np.column_stack([np.ones(20), *(term.values for term in stored.terms.values())])
    assert np.std(true - amplitudes @ np.linalg.lstsq(amplitudes, true)[0]) < 0.14 * np.std(true)
    epoch = stored.epoch(3)
    assert np.nanstd((epoch.data - epoch.model) / epoch.noise) < 1.15


def test_a_slow_be_star_is_not_taken_for_a_third_star(hard_case):
    run, folder = hard_case("stripped_be", varies=0.15, seed=324)
    result = detwine.fit(run.replace(output={"errors": False}))
    assert np.abs(misses(result, folder)).max() < 3 and "third_star" not in result.terms


def test_varying_lines_can_be_forbidden(hard_case):
    run, _ = hard_case("spotted", contrast=0.3)
    assert not detwine.fit(run.replace(terms={"varying_lines": False})).terms


@pytest.mark.parametrize(("scenario", "options"), [("pulsating", {"amplitude": 0.05}), ("spotted", {"contrast": 0.3})])
def test_what_varies_in_all_lines_is_named_and_in_the_errors(hard_case, scenario, options):
    run, folder = hard_case(scenario, **options)
    result = detwine.fit(run)
    assert np.abs(misses(result, folder)).max() < 2.5 and "varying_a" in result.terms
    assert codes(result) == ["velocity-scatter"] and "lines of star A vary" in result.warnings[0].message


def test_four_epochs_give_no_eccentric_orbit_until_the_advice_is_followed(hard_case):
    run, folder = hard_case("few_epochs", epochs=4)
    result = detwine.fit(run)
    assert result.orbit["k_a"].value is None and result.orbit["k_b"].value is None and not result.derived
    assert codes(result) == ["undetermined"] and "5 phases, and there are 4" in result.warnings[0].message
    plain = detwine.fit(run.replace(model={"smoothing": 0}))
    assert plain.orbit["k_a"].value is None
    held = detwine.fit(run.replace(orbit={"e": 0.25, "omega": 130, "fixed": ["period", "e", "omega"]}))
    assert np.abs(misses(held, folder)).max() < 3 and held.orbit["k_a"].error < 1


def far_from_periastron(seed):
    phases = np.linspace(0.12, 0.88, 9)
    orbit = {"period": 10.0, "t_peri": 0.0, "e": 0.6, "omega": 40.0, "k_a": 40, "k_b": 50}
    return small_series(times=10 * phases, orbit=orbit, snr=40, seed=seed).run.replace(orbit={"fixed": ["period"]})


def test_a_curved_valley_gets_an_unequal_interval(tmp_path):
    run = far_from_periastron(1)
    result = detwine.fit(run, tmp_path)
    (low, high), k_a = result.intervals["k_a"], result.orbit["k_a"]
    assert high - k_a.value == pytest.approx(k_a.error) and k_a.error > 1.3 * (k_a.value - low)
    for end in (low, high):
        there = detwine.fit(run.replace(orbit={"k_a": end, "fixed": ["period", "k_a"]}))
        assert there.orbit["e"].value != pytest.approx(result.orbit["e"].value, abs=0.01)
    stored = detwine.read_result(tmp_path)
    assert stored.intervals == result.intervals and "}_{-" in latex_table(stored) and " +" in summary(stored)
    assert "skewed-errors" in codes(result)
    known = detwine.fit(run.replace(orbit={"e": 0.6, "errors": {"e": 0.002}}))
    assert not known.intervals and abs(known.orbit["k_a"].value - 40) < 3 * known.orbit["k_a"].error < k_a.error


def test_a_stopped_fit_has_no_errors():
    result = detwine.fit(small_run().replace(fit={"max_iterations": 1}))
    assert result.orbit["k_a"].value and not any(e.error for e in (result.orbit | result.derived).values())
    assert result.covariance is None and "no error estimate" in summary(result)


def test_the_other_stars_omega_keeps_the_names(hard_case):
    run, folder = hard_case("wrong_omega")
    result = detwine.fit(run)
    assert np.abs(misses(result, folder)).max() < 3 and result.orbit["omega"].value == pytest.approx(130, abs=1)
    assert "seems to be star B's" in summary(result) and not result.warnings


def test_exchanged_semi_amplitudes_keep_the_names_too(hard_case):
    run, folder = hard_case("cool_clean")
    result = detwine.fit(run.replace(orbit={"k_a": 55, "k_b": 47}))
    assert np.abs(misses(result, folder)).max() < 3 and "seem to be exchanged" in summary(result)


def test_a_toss_up_of_names_is_a_warning_if_it_changes_the_depths(hard_case):
    run, _ = hard_case("twins")
    assert not codes(detwine.fit(run))
    uneven = run.replace(model={"light": [0.7, 0.3]})
    assert codes(detwine.fit(uneven))[:1] == ["names-uncertain"]
    named = detwine.fit(uneven.replace(orbit={"t_conjunction": 2459998.87}))
    assert "names-uncertain" not in codes(named) and named.orbit["omega"].value == pytest.approx(130, abs=1)


def test_one_velocity_per_epoch_gives_the_mass_ratio_without_an_orbit(hard_case):
    run, folder = hard_case("few_epochs", epochs=4)
    result = detwine.fit(run.replace(fit={"vary": "velocities", "mass_ratio": "fit"}))
    ratio, true = result.derived["mass_ratio"], np.array(json.loads((folder / "truth.json").read_text())["velocities"])
    assert abs(ratio.value - 45 / 58) < 3 * ratio.error < 0.005 and not result.orbit
    assert np.std(result.epochs["rv_b"] - true[:, 1]) < 0.1


@pytest.mark.parametrize("ratio", ["fit", 0.8])
def test_tied_velocities_give_an_orbit(ratio):
    result = detwine.fit(small_run().replace(fit={"vary": "velocities", "mass_ratio": ratio}))
    for name, true in (("k_a", 40), ("k_b", 50)):
        assert abs(result.orbit[name].value - true) < 3.5 * result.orbit[name].error < 2
    assert (result.derived["mass_ratio"].error is None) == (ratio == 0.8)
    assert np.corrcoef(result.epochs["rv_a"], result.epochs["rv_b"])[0, 1] == pytest.approx(-1, abs=1e-9)


def test_near_twins_do_not_trade_places_between_epochs(hard_case):
    run, folder = hard_case("twins")
    true = np.array(json.loads((folder / "truth.json").read_text())["velocities"])[:9]
    rows = [line.split(",") for line in (folder / "epochs.csv").read_text().split()[1:10]]
    ordered = np.sort(true, axis=1)  # as line positions give them: the bluer line first
    columns = {"file": [row[0] for row in rows], "time": [float(row[1]) for row in rows]}
    columns |= {"rv_a": ordered[:, 0], "rv_b": ordered[:, 1]}
    free = {"fit": {"vary": "velocities"}, "orbit": {"period": [3, 60]}}
    result = detwine.fit(detwine.Run(None, columns, folder=run.folder, **free))
    assert result.orbit["period"].value == pytest.approx(17.3, abs=0.01) and "near-twins" in summary(result)


def test_a_long_range_of_few_epochs_has_no_varying_lines():
    """The spectra take more noise from some combinations of epochs than from others, which shows in many pixels."""
    series = detwine.simulate(epochs=8, pixels=40_000, orbit={"k_a": 90, "k_b": 110})
    result = detwine.separate(series.run.replace(output={"errors": False}))
    assert not result.terms and not result.diagnostics["trials"]


@pytest.mark.parametrize(("epochs", "pixels"), [(12, 4000), (30, 200_000)])
def test_noise_hints_at_varying_lines_no_more_often_in_a_long_range(epochs, pixels):
    mixture, generator = Mixture(Prior.none(2), Prior.none(1)), np.random.default_rng(0)
    draws = [generator.standard_normal((epochs, pixels), np.float32) for _ in range(4)]
    line = np.outer(np.resize([1, -1], epochs), np.abs(np.arange(pixels) - 1000) < 20)
    assert _further_mode(draws[0] + 0.6 * line, mixture, 0)
    assert not any(_further_mode(noise, mixture, 0) for noise in draws)
