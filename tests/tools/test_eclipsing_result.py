"""What is made from a result with spectra in eclipse."""

import dataclasses

import eclipses
import numpy as np
import pytest
from astropy.io import fits

import detwine
from detwine.report.figures import spectra_figure
from detwine.report.latex import latex_methods, latex_table
from detwine.report.typeset import label
from detwine.tools.sources import median_light


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Most spectra are in eclipse, so that the median light is not that outside it."""
    series = tmp_path_factory.mktemp("eclipsing")
    truth = eclipses.eclipsing(series, pixels=500, inside=11, outside=7)
    geometry = {name: truth[name] for name in ("radii", "inclination", "limb_darkening")}
    geometry |= {"radii_error": 0.002, "fit_spin_angle": "a"}
    detwine.fit(detwine.read_run(series / "run.toml").replace(eclipse=geometry, solver={"threads": 1}), series / "fit")
    return series / "fit"


@pytest.fixture(scope="module")
def result(folder):
    return detwine.read_result(folder)


def test_the_summary_has_errors_and_units(result):
    rows = {line.split()[0]: line for line in result.summary().splitlines() if line.startswith("  ")}
    units = {"vsini_a": "km/s", "spin_angle_a": "deg", "mass_a": "Msun", "radius_b": "Rsun", "a": "Rsun"}
    assert all("+-" in rows[name] and rows[name].endswith(unit) for name, unit in units.items())
    assert rows["inclination"].endswith("87 deg (held)") and "sun" not in rows["radius_a/a"]
    assert "spin_angle_b" not in rows and "Other light" not in result.summary()


def test_the_views_for_a_paper(result, tmp_path):
    table, methods = latex_table(result), latex_methods(result)
    for words in (r"$M_\mathrm{A}$ ($M_\odot$)", r"$R_\mathrm{B}$ ($R_\odot$)", r"$\lambda_\mathrm{A}$ (deg)"):
        assert words in table
    assert table.count("& eclipse") == 11 and "11 were taken in eclipse" in methods
    assert "The eclipses give light fractions of 0." in methods and "also allows" not in methods
    page = detwine.write_report(result, tmp_path, figures=None).read_text(encoding="utf-8")
    assert page.count(">◐ ") == 11 and "(strength)" not in page
    assert label("vsini_a").html in result._repr_html_() and "Eclipse of" not in result._repr_html_()
    assert not any("Eclipse" in axes.get_ylabel() for axes in spectra_figure(result).axes)


@pytest.mark.parametrize("flag", [{"conditional_score": True}, {"conditional_score": False}, {}])
def test_the_conditional_score_is_named_only_if_it_was_used(result, flag):
    diagnostics = {key: own for key, own in result.diagnostics.items() if key != "conditional_score"} | flag
    methods = latex_methods(dataclasses.replace(result, diagnostics=diagnostics))
    assert ("conditional-score" in methods) == any(flag.values())


def test_only_the_stars_are_exported_with_their_light_outside_eclipse(folder, result, tmp_path):
    assert not any("eclipse" in path.name for path in detwine.export(result, "iraf", tmp_path / "out"))
    light = result.diagnostics["eclipse"]["light_a"]["value"]
    assert fits.getheader(tmp_path / "out" / "spectrum_a.fits")["LIGHT"] == pytest.approx(light, abs=1e-6)
    assert "Not a spectrum to publish" in str(fits.getheader(folder / "spectrum_eclipse_a.fits")["COMMENT"])


def test_the_light_is_not_rescaled(result):
    with pytest.raises(detwine.InputError, match="spectra in eclipse"):
        detwine.rescale_light(result, [0.6, 0.4])


def test_a_subtracted_star_takes_its_distortion_along(result):
    index = int(np.abs(result.epochs["hidden_a"] - 0.4).argmin())
    epoch, rest = result.epoch(index), detwine.subtract_star(result, "a")[index]
    left = (rest.flux - 1) * (1 - result.epochs["light_a"][index])
    np.testing.assert_allclose(left, epoch.terms["b"] - 1 + epoch.data - epoch.model, atol=1e-6)


def test_a_match_keeps_the_light_and_the_model(folder, result):
    true = [np.loadtxt(folder.parent / f"true_{star}.txt").T for star in "ab"]
    for depths, codes in (((1, 1), set()), ((1.3, 0.65), {"eclipse-light"})):
        templates = [detwine.Spectrum(x * 1.00002, 1 + k * (y - 1)) for (x, y), k in zip(true, depths, strict=True)]
        found = detwine.match(result, templates, resolution=np.inf)
        assert {notice.code for notice in found.warnings} == codes
        assert median_light(found.result, "a") == median_light(result, "a")
        np.testing.assert_array_equal(found.result.epochs["rv_eclipse_a"], found.result.epochs["rv_a"])
        index = int(result.epochs["hidden_a"].argmax())
        np.testing.assert_allclose(found.result.epoch(index).model, result.epoch(index).model, atol=1e-5)


def test_masses_take_the_inclination_of_the_run(result):
    assert detwine.masses(result)["mass_a"] == result.derived["mass_a"]
    with pytest.raises(detwine.InputError, match="Give the inclination"):
        detwine.masses(dataclasses.replace(result, settings={}))


def test_draws_have_the_errors_of_the_light_and_the_geometry(folder, result):
    draws = detwine.draws(folder, samples=50)
    assert set(draws.flux) == {"a", "b"}
    assert draws.light["a"].std() == pytest.approx(result.diagnostics["eclipse"]["light_a"]["error"], rel=0.35)
    for name in ("mass_a", "radius_a"):
        assert draws.derived[name].std() == pytest.approx(result.derived[name].error, rel=0.35)


def test_a_bootstrap_says_what_it_holds(folder):
    found = detwine.bootstrap(folder, samples=3)
    assert "m_sin3i_a" in found.derived and "radius_a" not in found.derived
    assert any("eclipses" in notice.message for notice in found.warnings)
