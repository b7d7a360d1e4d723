"""Errors where the shape of the orbit is in doubt, and the circular orbit."""

import numpy as np
import pytest
from small_systems import small_run

import detwine

QUICK = {"errors": False}


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize("seed", [50, 309], ids=["on the fit's ridge", "on another branch"])
def test_the_errors_cover_a_second_peak_of_the_posterior(hard_case, seed):
    run = hard_case("missed_periastron", seed=seed)[0].replace(output=QUICK)
    result = detwine.fit(run)
    assert result.verdict == "doubtful" and "missed-periastron" in codes(result) and "no-motion" not in codes(result)
    for name, truth in {"k_a": 45, "k_b": 58, "e": 0.9, "omega": 130}.items():
        assert abs(result.orbit[name].value - truth) < 3 * result.orbit[name].error, name
    low, high = result.intervals["k_a"]
    assert 20 < low < 27 and high > 35
    advised = detwine.fit(run.replace(orbit={"e": 0.9, "fixed": ["period", "e"]}))
    assert advised.orbit["k_a"].value == pytest.approx(45, abs=0.5) and "missed-periastron" not in codes(advised)


def test_a_shape_that_the_epochs_tell_keeps_its_errors(hard_case):
    result = detwine.fit(hard_case("missed_periastron", e=0.6)[0].replace(output=QUICK))
    assert result.verdict == "secure" and not result.intervals and result.diagnostics["circular"] is None
    assert abs(result.orbit["k_a"].value - 45) < 3 * result.orbit["k_a"].error < 0.3


def test_an_insignificant_eccentricity_brings_the_circular_orbit():
    run = small_run(orbit={"k_a": 40, "k_b": 50, "e": 0.0})
    blind = {"k_a": 40, "k_b": 50, "e": None, "omega": None, "t_peri": None}
    run = run.replace(orbit=blind, terms={"pattern": False})  # so that the two fits differ in e alone
    result, exact = detwine.fit(run), detwine.fit(run.replace(orbit={"e": 0.0, "fixed": ["period", "e"]}))
    circular = result.diagnostics["circular"]["orbit"]
    assert "not significant" in result.summary() and exact.diagnostics["circular"] is None
    for name in ("k_a", "k_b"):
        assert circular[name]["value"] == pytest.approx(exact.orbit[name].value, abs=0.2 * exact.orbit[name].error)
        assert circular[name]["error"] == pytest.approx(exact.orbit[name].error, rel=0.2)
    conjunction = exact.derived["t_conjunction"]
    cycles = (circular["t_conjunction"]["value"] - conjunction.value) / exact.orbit["period"].value
    assert abs(cycles - np.round(cycles)) * exact.orbit["period"].value < 0.3 * conjunction.error
