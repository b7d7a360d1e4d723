"""Light that is not the pair's, mostly on the independent simulator's systems."""

import json

import numpy as np
import pytest
from small_systems import small_series

import detwine
from detwine.report.summary import summary


def assert_true_orbit(result, folder, largest_error):
    truth = json.loads((folder / "truth.json").read_text())
    for name in ("k_a", "k_b")[: len(truth["light"])]:
        assert abs(result.orbit[name].value - truth[name]) < 3.5 * result.orbit[name].error < 3.5 * largest_error, name


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize(
    ("scenario", "options", "terms", "largest_error"),
    [
        ("sky", {}, {"airglow"}, 1.0),
        ("sky", {"lines": 15, "height": 0.8, "snr": 100}, {"airglow"}, 0.2),
        ("tellurics", {"static": ""}, {"tellurics"}, 0.03),
        ("tellurics", {"strength": "airmass"}, {"static"}, 0.03),
        ("tellurics", {"strength": "fitted"}, {"static"}, 0.03),
        ("star_in_nebula", {}, {"static"}, 1.2),
        ("nebular", {"ratios": 0.3}, {"static"}, 0.6),
        ("third_star", {"light_c": 0.3}, {"third_star"}, 0.05),
        ("third_star", {"fit_as": "nebular"}, {"static"}, 0.04),
        ("smeared", {"exposure": 0.09}, set(), 0.35),
        ("cool_clean", {}, set(), 0.03),
    ],
)
def test_the_orbit_is_right_and_the_light_is_named(hard_case, scenario, options, terms, largest_error):
    run, folder = hard_case(scenario, **options)
    result = detwine.fit(run)
    assert_true_orbit(result, folder, largest_error)
    assert set(result.terms) == terms == set(result.spectra) - {"a", "b"}
    assert 0.85 < result.chi2 / result.degrees_of_freedom < 1.05 and not result.warnings


def test_a_nebula_is_not_the_second_star(hard_case):
    result = detwine.fit(hard_case("star_in_nebula", stars=2, declared=False)[0])
    assert result.orbit["k_a"].value == pytest.approx(54, abs=3.5) and result.orbit["k_b"].value is None
    assert "mass_function" in result.derived and "m_sin3i_a" not in result.derived
    assert "Nebular emission at 3970.1, 4101.7, 4340.5" in summary(result)
    assert result.spectra["nebula"].flux.max() == pytest.approx(2.0, abs=0.06)


def test_a_star_at_rest_is_not_the_partner_of_a_single_lined_binary():
    made = small_series(pixels=1000, epochs=12, orbit={"k_a": 40, "k_b": 0, "e": 0.3})
    result = detwine.fit(made.run.replace(orbit={"k_a": None, "k_b": None, "fixed": ["period"]}))
    assert result.orbit["k_a"].value == pytest.approx(40, abs=0.3) and result.orbit["k_b"].value is None
    assert set(result.terms) == {"third_star"} and "m_sin3i_a" not in result.derived


def test_moonlit_epochs_are_named_and_leave_the_period_alone(hard_case):
    run, folder = hard_case("moonlit")
    result = detwine.fit(run)
    assert_true_orbit(result, folder, 1.2)
    assert result.orbit["period"].value == pytest.approx(4.711, abs=0.01)
    assert np.flatnonzero(result.epochs["moonlight"]).tolist() == [11, 12]
    assert "11.txt and 12.txt" in result.terms["moonlight"].summary


def test_a_third_star_may_drift_without_an_orbit(hard_case):
    run, folder = hard_case("third_star", fit_as="three", drift=5)
    result = detwine.fit(run)
    assert_true_orbit(result, folder, 0.04)
    for name, truth in (("drift_c", 5), ("drift_ab", -2)):
        trend = result.diagnostics["trends"][name]
        assert abs(trend["value"] - truth) < 3.5 * trend["error"] < 0.6
    assert set(result.spectra) == set("abc") and not any(name.endswith("_c") for name in result.derived)


def test_two_pairs_from_their_periods(hard_case):
    run, folder = hard_case("quadruple")
    periods = {"cd_period": 4.71, "fixed": ["period", "cd_period"]}
    result = detwine.fit(run.replace(model={"stars": 4, "light": [0.42, 0.28, 0.18, 0.12]}, orbit=periods))
    assert_true_orbit(result, folder, 0.03)
    assert [result.orbit[name].value for name in ("k_c", "k_d")] == pytest.approx([70, 85], abs=0.25)
    assert result.derived["cd_mass_ratio"].value == pytest.approx(70 / 85, abs=0.003)


def test_each_instrument_has_a_zero_point(hard_case):
    run, folder = hard_case("two_instruments", offset=-2.0)
    result = detwine.fit(run)
    assert_true_orbit(result, folder, 0.04)
    np.testing.assert_allclose(result.epochs["v_instrument"], -2.0 * (np.arange(16) >= 10), atol=0.12)
    assert "Velocities from second differ from those from first by -" in summary(result)


def with_lines(made, change, **columns):
    spectra = [detwine.Spectrum(s.wavelength, change(index, s), s.error) for index, s in enumerate(made.spectra)]
    return detwine.Run(spectra, made.run.epochs | columns, **made.run.to_dict())


def comb(wavelength, centres, width=0.07):
    return np.exp(-0.5 * ((wavelength[:, None] - centres) / width) ** 2).sum(axis=1)


def test_sky_lines_get_their_own_strengths_and_can_be_forbidden(tmp_path):
    made, strengths = small_series(pixels=800, v_bary="annual"), np.random.default_rng(1).uniform(0.5, 1.5, (10, 2))
    run = with_lines(made, lambda i, s: s.flux + strengths[i] @ [comb(s.wavelength, [c]) for c in (5030.0, 5045.0)])
    detwine.fit(run.replace(output={"report": False}), tmp_path)
    result = detwine.read_result(tmp_path)
    airglow = result.terms["airglow"]
    found = airglow.values[:, np.searchsorted(airglow.lines[:, 1], [5030, 5045])]
    np.testing.assert_allclose(found, strengths / strengths.mean(axis=0), atol=0.03)
    assert np.nanmax(np.abs(result.epoch(3).data - run.spectra[3].flux)[5:-5]) < 0.01
    assert "airglow" not in detwine.fit(run.replace(terms={"airglow": False})).terms


@pytest.fixture(scope="module")
def under_the_sky():
    """Oxygen and water lines that lie between each other, each gas with a history of its own."""
    generator = np.random.default_rng(2)
    made = small_series(pixels=None, wavelengths=(6870, 6930), step=2.0, epochs=12, v_bary=np.linspace(-22, 22, 12))
    centres, histories = np.arange(6872, 6929, 1.4).reshape(-1, 1), generator.uniform(0.4, 1.6, (12, 2))

    def transmission(index, wavelength):
        return np.exp(-0.6 * histories[index] @ [comb(wavelength, centres[gas::2].ravel()) for gas in (0, 1)])

    return made, transmission, histories / histories.mean(axis=0)


def test_tellurics_multiply_and_two_gases_vary_apart(under_the_sky):
    made, transmission, histories = under_the_sky
    result = detwine.fit(with_lines(made, lambda i, s: s.flux * transmission(i, s.wavelength)))
    tellurics = result.terms["tellurics"]
    found = tellurics.values[:, np.searchsorted(tellurics.lines[:, 1], [6886.0, 6887.4])]
    np.testing.assert_allclose(found, histories, atol=0.03)
    assert tellurics.multiplies and "do not all vary alike" in tellurics.summary
    assert result.chi2 / result.degrees_of_freedom < 1.15
    assert abs(result.orbit["k_b"].value - 50) < 3.5 * result.orbit["k_b"].error


def test_tellurics_measure_the_drift_of_the_wavelengths(under_the_sky):
    made, transmission, _ = under_the_sky
    drift = np.random.default_rng(3).normal(0, 0.5, 12)
    drift -= drift.mean()
    shifted = lambda i, s: s.flux * transmission(i, s.wavelength * (1 - drift[i] / 299792.458))  # noqa: E731
    result = detwine.fit(with_lines(made, shifted, v_bary=made.run.epochs["v_bary"] + drift))
    np.testing.assert_allclose(result.epochs["v_instrument"], drift, atol=0.08)
    assert abs(result.orbit["k_a"].value - 40) < 3 * result.orbit["k_a"].error
    assert result.orbit["k_a"].error < 0.08 and "velocity-scatter" not in codes(result)


def test_tellurics_show_a_correction_that_was_applied_twice(under_the_sky):
    made, transmission, _ = under_the_sky
    v_bary = made.run.epochs["v_bary"]
    corrected = [
        detwine.Spectrum(s.wavelength * (1 + v / 299792.458), s.flux * transmission(index, s.wavelength), s.error)
        for index, (s, v) in enumerate(zip(made.spectra, v_bary, strict=True))
    ]
    result = detwine.fit(detwine.Run(corrected, made.run.epochs, **made.run.to_dict()))
    assert "corrected already" in {notice.code: notice.message for notice in result.warnings}["barycentric-sign"]


@pytest.mark.parametrize("method", ["lsqr", "svds", "amg", "dense"])
def test_every_solver_takes_the_terms(method):
    made = small_series(pixels=200, epochs=6, static="telluric", v_bary="annual", rough_start=False)
    v_bary = made.run.epochs["v_bary"]
    run = with_lines(made, lambda i, s: s.flux + (1 + i) * comb(s.wavelength * (1 + v_bary[i] / 299792.458), [5006.8]))
    ours, direct = (detwine.separate(run.replace(solver={"method": name})) for name in (method, "auto"))
    assert set(ours.terms) == {"nebula", "static"}
    for name in ours.spectra:
        np.testing.assert_allclose(ours.spectra[name].flux, direct.spectra[name].flux, atol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": {"static": "telluric"}, "terms": {"tellurics": False}}, "forbids"),
        ({"model": {"smoothing": 0}, "terms": {"nebula": True}}, "needs smoothing"),
        ({"terms": {"nebula": "yes"}}, "nebula cannot be"),
    ],
)
def test_wishes_that_cannot_be_met(change, message):
    with pytest.raises(detwine.InputError, match=message):
        detwine.fit(small_series().run.replace(**change))


def test_a_named_term_that_is_not_there_is_flat():
    result = detwine.fit(small_series().run.replace(terms={"nebula": True}))
    assert (result.spectra["nebula"].flux == 1).all() and "none was found" in result.terms["nebula"].summary


@pytest.mark.slow
def test_a_sky_line_on_a_telluric_line_costs_only_itself(hard_case):
    run, folder = hard_case("many_orders", ranges=20)
    result = detwine.fit(run.replace(data={"ranges": run.data.ranges[2:4]}, output={"errors": False}))
    assert_true_orbit(result, folder, 0.25)
    assert result.verdict == "secure" and not set(result.terms) & {"nebula", "third_star"}


@pytest.mark.parametrize("fitted", [True, False])
def test_a_declared_nebula_takes_the_line_whose_frame_is_unknown(hard_case, fitted):
    run, folder = hard_case("named_nebula", fitted=fitted)
    result = detwine.fit(run)
    assert_true_orbit(result, folder, 0.05)
    assert set(result.terms) == {"static"} and result.spectra["static"].flux.max() > 1.4


def test_cosmic_rays_that_resampling_spreads_are_no_poor_fit():
    made, generator = small_series(pixels=2000, epochs=12, snr=200, grid="linear"), np.random.default_rng(1)
    for spectrum in made.spectra:
        spectrum.flux[generator.choice(2000, 8)] += generator.uniform(0.3, 3, 8)
    result = detwine.fit(made.run)
    assert result.epochs["rejected"].min() > 60 and not result.warnings and not result.terms
    assert abs(result.orbit["k_b"].value - 50) < 3.5 * result.orbit["k_b"].error < 0.3


def test_residuals_have_no_holes_where_the_spectra_have_fewer_pixels_than_the_model():
    made = small_series(pixels=600, epochs=6, rough_start=False)
    result = detwine.separate(made.run.replace(data={"pixels": "own", "step": 1.2}))
    residuals = result.residuals[0].values
    assert np.isfinite(residuals).mean() > 0.9 and not (residuals == 0).any()


@pytest.mark.parametrize("command", [detwine.separate, detwine.fit])
def test_wrong_levels_are_not_taken_for_sky_lines(command):
    levels = np.ones(20)
    levels[[1, 13, 18]] = 0.98, 1.05, 0.9
    options = {"vsini": (5, 20), "light": (0.5, 0.5), "shared_lines": True, "step": 1.17, "wavelengths": (6696, 6749)}
    assert not command(detwine.simulate(epochs=20, continuum_level=levels, **options).run).terms


def test_a_faint_companion_under_poor_continua_is_not_said_to_change_its_light(hard_case):
    run, _ = hard_case("faint_companion", seed=216, light_b=0.02, rms=0.005)
    result = detwine.fit(run.replace(output={"errors": False}))
    assert not any("seen to change" in sentence for sentence in result.assumptions)
    assert abs(result.orbit["k_a"].value - 45) < 2 * result.orbit["k_a"].error


@pytest.mark.parametrize("fwhm", [60, 120])
def test_a_declared_nebula_may_be_as_broad_as_the_stars_motion(fwhm):
    def line(height, width):
        return lambda at: 1 + height * 0.5 ** (2 * 299792.458 * np.log(at / 6562.8) / width) ** 2

    templates = {"a": line(-0.6, 45), "static": line(1.0, fwhm)}
    made = detwine.simulate(templates=templates, static="nebular", wavelengths=(6552, 6574), stars=1, step=1.17, seed=5)
    result = detwine.fit(made.run.replace(orbit={"fixed": "period"}))
    k_a, star = result.orbit["k_a"], result.spectra["a"]
    assert abs(k_a.value - made.orbit["k_a"]) < 3 * k_a.error < 0.2
    assert np.std((star.flux - templates["a"](star.wavelength))[150:-150]) < 0.01
