"""Runs that are wrong themselves. Each is doubted for its cause, and its advice is followed."""

import json
import re

import numpy as np
import pytest

import detwine


def fitted(run):
    return detwine.fit(run.replace(output={"errors": False}))


def short(run):
    return run.replace(data={"ranges": [[5300, 5360]]})


def advice(result, code):
    """The settings that the warning spells out."""
    assert result.verdict != "secure" and all(name.startswith("pattern") for name in result.terms)
    message = {warning.code: warning.message for warning in result.warnings}[code]
    return {name: float(value) for name, value in re.findall(r"(\w+) = (-?[\d.]*\d)", message)}


def assert_right(result, folder):
    truth = json.loads((folder / "truth.json").read_text())
    found = sorted((result.orbit[name].value, result.orbit[name].error) for name in ("k_a", "k_b"))
    for (value, error), true in zip(found, sorted([truth["k_a"], truth["k_b"]]), strict=True):
        assert abs(value - true) < 4 * error < 0.5 * true
    assert result.verdict == "secure"


@pytest.mark.parametrize("options", [{"factor": 2.0}, {"factor": 0.5, "twins": True}])
def test_a_wrong_period(hard_case, options):
    run, folder = hard_case("wrong_period", **options)
    assert_right(fitted(run.replace(orbit=advice(fitted(run), "wrong-period"))), folder)


def test_the_other_eclipse(hard_case):
    run, folder = hard_case("other_eclipse")
    result = fitted(short(run).replace(orbit=advice(fitted(short(run)), "other-eclipse")))
    assert_right(result, folder)
    assert result.orbit["k_a"].value < result.orbit["k_b"].value


def test_an_orbit_that_turns(hard_case):
    run, folder = hard_case("apsidal")
    assert_right(fitted(short(run).replace(orbit=advice(fitted(short(run)), "apsidal-motion"))), folder)


@pytest.mark.parametrize(
    ("v_bary", "code", "words"),
    [(None, "barycentric-missing", "yearly"), (-1, "barycentric-sign", "reversed"), (2, "barycentric-sign", "halved")],
)
def test_a_wrong_barycentric_correction(hard_case, v_bary, code, words):
    result = fitted(short(hard_case("uncorrected", v_bary=v_bary)[0]))
    assert advice(result, code) == {} and result.verdict == "failed" and words in result.summary()


def test_an_error_of_wavelength_that_both_stars_share(hard_case):
    run, folder = hard_case("lamp_shift")
    result = fitted(run)
    assert_right(result, folder)
    assert "wavelength-errors" in [warning.code for warning in result.warnings]
    assert np.std(result.epochs["v_instrument"]) == pytest.approx(12, rel=0.35) and "third_star" not in result.terms
