"""A fit of two stars in which only one shows."""

import dataclasses

import numpy as np
import pytest
from small_systems import small_series

import detwine
from detwine.cli.main import main
from detwine.io.limit_files import read_limit


@pytest.fixture(scope="module")
def series():
    return small_series(stars=1, pixels=700, orbit={"period": 20.0, "k_a": 40, "e": 0.0})


def two_stars(series, **model):
    orbit = series.orbit | {"k_b": 70, "fixed": ["period", "e", "omega"]}
    return detwine.Run(series.spectra, orbit=orbit, model=model, output={"report": False})


@pytest.fixture(scope="module")
def result(series, tmp_path_factory):
    return detwine.fit(two_stars(series), tmp_path_factory.mktemp("fit"))


def depth(result, series):
    own = result.spectra["a"]
    return np.polyfit(series.truth["a"](own.wavelength)[30:-30], own.flux[30:-30], 1)[0]


@pytest.mark.parametrize("model", [{}, {"temperatures": [9000, 3000], "light_wavelength": 3000}])
def test_the_star_that_shows_gets_all_of_the_light(series, model):
    result = detwine.separate(two_stars(series, **model))
    own, true = result.spectra["a"], series.truth["a"](result.spectra["a"].wavelength)
    assert depth(result, series) == pytest.approx(1, abs=0.02) and np.median(own.flux - true) == pytest.approx(
        0, abs=0.002
    )
    assert np.std(((own.flux - true) / own.error)[30:-30]) == pytest.approx(1, abs=0.3)
    assert (result.epochs["light_a"] == 1).all() and not result.epochs["light_b"].any()
    given = detwine.separate(two_stars(series, light=[0.5, 0.5], **model))
    assert result.epoch(3).data[20:-20] == pytest.approx(given.epoch(3).data[20:-20], abs=2e-4, nan_ok=True)


def test_fractions_that_the_run_gave_are_kept(series, result):
    assert depth(detwine.separate(two_stars(series, light=[0.5, 0.5])), series) == pytest.approx(2, abs=0.04)
    for light in ([0.8], [0.8, 0.2]):
        assert depth(detwine.rescale_light(result, light), series) == pytest.approx(1.25, abs=0.03)


@pytest.mark.parametrize("is_earlier", [False, True])
def test_the_other_star_is_neither_matched_nor_exported(series, result, tmp_path, is_earlier):
    if is_earlier:
        result = dataclasses.replace(result, diagnostics={"support": result.diagnostics["support"]})
    rest = np.geomspace(4990, 5060, 3000)
    template = detwine.Spectrum(rest, series.truth["a"](rest))
    found = detwine.match(result, [template, template], resolution=np.inf)
    assert list(found.stars) == ["a"] and "vsini_b" not in found.estimates
    assert found.estimates["light_sum"].value == pytest.approx(1, abs=0.02)
    assert [path.name for path in detwine.export(result, "ispec", tmp_path)] == ["spectrum_a.txt", "about.txt"]


def test_the_draws_are_at_that_light(series, result):
    drawn = detwine.draws(result, samples=16)
    true = series.truth["a"](drawn.spectra["a"].wavelength)
    misses = (drawn.flux["a"].mean(axis=0) - true) / drawn.flux["a"].std(axis=0)
    assert list(drawn.flux) == ["a"] and np.sqrt(np.mean(misses[30:-30] ** 2)) == pytest.approx(1.1, abs=0.3)


def test_a_limit_speaks_in_the_companions_mass(result, tmp_path):
    options = {"vsini": 20, "trials": 80, "false_alarm": 0.05, "mass_a": 2.0}
    found = detwine.limit(detwine.rescale_light(result, [0.9]), tmp_path, k=[20, 200], **options)
    # By Kepler's third law, with the mass function of 20 days and 40 km/s.
    function = 1.0361e-7 * 20 * 40**3
    assert found.mass_b == pytest.approx([4, 0.4], rel=0.005) and np.isnan(found.inclination[1])
    assert (4 * np.sin(np.radians(found.inclination[0]))) ** 3 / 6**2 == pytest.approx(function, rel=0.01)
    assert found.least_mass_b**3 / (2 + found.least_mass_b) ** 2 == pytest.approx(function, rel=0.01)
    stored = read_limit(tmp_path)
    assert (stored.mass_b == found.mass_b).all() and stored.verdict == found.verdict == result.verdict
    assert main(["report", str(tmp_path)]) == 0 and "impossible" in (tmp_path / "report.html").read_text("utf-8")
    assert found.light == pytest.approx(detwine.limit(result, k=[20, 200], **options).light)
