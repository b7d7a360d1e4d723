"""Each warning's advice is followed, and the warning goes and the result is better."""

import numpy as np
import pytest
from small_systems import QUICK, small_series

import detwine


def codes(result):
    return {warning.code for warning in result.warnings}


def with_epochs(made, spectra=None, **columns):
    settings = made.run.replace(data={"frame": None}).replace(**QUICK).to_dict()
    return detwine.Run(spectra or made.spectra, dict(made.run.epochs) | columns, **settings)


def doubt(result, made, name):
    """How far an element may be from the truth, by its miss and by its error."""
    estimate = result.orbit[name]
    return np.inf if estimate.error is None else np.hypot(estimate.value - made.orbit[name], estimate.error)


def assert_advice_helps(code, made, before, after, name="k_b"):
    warned, mended = detwine.fit(before), detwine.fit(after)
    assert code in codes(warned) and code not in codes(mended)
    assert doubt(mended, made, name) < doubt(warned, made, name)
    assert abs(mended.orbit[name].value - made.orbit[name]) < 3.5 * mended.orbit[name].error


@pytest.fixture(scope="module")
def made():
    return small_series(epochs=12, pixels=700)


def test_reversing_the_barycentric_correction():
    made = small_series(epochs=12, pixels=700, v_bary=np.random.default_rng(0).uniform(-12, 12, 12))
    assert_advice_helps(
        "barycentric-sign", made, with_epochs(made, v_bary=-made.run.epochs["v_bary"]), with_epochs(made)
    )


def test_correcting_a_bad_epochs_time(made):
    wrong = with_epochs(made, time=made.times + 0.5 * (np.arange(12) == 4))
    assert_advice_helps("bad-epoch", made, wrong, with_epochs(made))


def test_widening_a_range_that_holds_an_element(made):
    run = with_epochs(made)
    assert_advice_helps("at-bound", made, run.replace(orbit={"k_b": [40, 49]}), run.replace(orbit={"k_b": [40, 60]}))


def test_more_iterations(made):
    run = with_epochs(made).replace(orbit={"k_a": 37.0, "k_b": 54.0})
    assert_advice_helps("no-convergence", made, run.replace(fit={"max_iterations": 1}), run)


def test_wider_windows(made):
    run, wavelength = with_epochs(made), made.spectra[0].wavelength
    mask = [[wavelength[low], wavelength[low + 30]] for low in range(20, 660, 65)]
    assert_advice_helps("narrow-windows", made, run.replace(data={"mask": mask}), run)


def test_the_times_that_plan_suggests():
    made = small_series(epochs=8, pixels=700, baseline=6.0)
    more = detwine.plan(made.run.replace(orbit=made.orbit), count=5).next["time"]
    longer = small_series(pixels=700, times=np.append(made.times, more))
    assert_advice_helps("poor-coverage", made, with_epochs(made), with_epochs(longer))


def test_narrowing_the_period_between_aliases():
    made = small_series(
        times=2460000 + 3.0 * np.arange(12), pixels=700, orbit={"period": 11.3, "k_a": 40, "k_b": 50, "e": 0}
    )
    blind = dict.fromkeys(("t_peri", "omega", "k_a", "k_b")) | {"e": 0, "fixed": ["e"]}
    wide, narrow = (detwine.fit(made.run.replace(orbit=blind | {"period": [low, 20]})) for low in (2, 7))
    assert "alias" in codes(wide) and "alias" not in codes(narrow)
    assert narrow.orbit["period"].value == pytest.approx(11.3, abs=0.01)


def test_masking_the_lines_that_disagree():
    made, other = (small_series(epochs=12, pixels=3000, orbit={"k_a": 40, "k_b": k, "e": 0.3}) for k in (50, 46))
    spliced = [
        detwine.Spectrum(own.wavelength, np.append(own.flux[:2000], odd.flux[2000:]), own.error)
        for own, odd in zip(made.spectra, other.spectra, strict=True)
    ]
    run, wavelength = with_epochs(made, spliced), made.spectra[0].wavelength
    assert_advice_helps("ranges-disagree", made, run, run.replace(data={"mask": [wavelength[[1980, -1]].tolist()]}))


def test_a_single_lined_binary_needs_no_other_run():
    made = small_series(stars=1, epochs=12, pixels=700, orbit={"k_a": 40})
    pair, single = detwine.fit(made.run.replace(model={"stars": 2, "light": None})), detwine.fit(made.run)
    assert "no-companion" in codes(pair) and not single.warnings
    assert pair.orbit["k_a"].value == pytest.approx(single.orbit["k_a"].value, abs=single.orbit["k_a"].error)


def test_an_orbit_for_a_star_that_single_epochs_do_not_show():
    made = small_series(epochs=16, pixels=2000, light=[0.985, 0.015])
    run = with_epochs(made)
    assert_advice_helps("too-faint", made, run.replace(fit={"vary": "velocities"}), run)


def test_more_light_for_a_star_whose_lines_go_below_zero(made):
    starved, fed = (detwine.fit(made.run.replace(model={"light": [1 - light, light]})) for light in (0.05, 0.4))
    assert "negative-flux" in codes(starved) and not fed.warnings
    assert starved.spectra["b"].flux.min() < 0 < fed.spectra["b"].flux.min()


def test_smoothing(made):
    run = with_epochs(made)
    plain, smoothed = detwine.fit(run.replace(model={"smoothing": 0})), detwine.fit(run)
    assert "unsmoothed" in codes(plain) and not smoothed.warnings
    misses = [np.std(r.spectra["b"].flux - made.truth["b"](r.spectra["b"].wavelength)) for r in (plain, smoothed)]
    assert misses[1] < misses[0]
