"""Fits of simulated series, against the truth that they were made from."""

import numpy as np
import pytest

import detwine
from detwine.fitting.driver import Fit
from detwine.fitting.state import FitState
from detwine.workflows.job import Job

ORBIT = {"k_a": 40.0, "k_b": 50.0}


def series(**options):
    return detwine.simulate(
        **{"orbit": ORBIT, "epochs": 12, "pixels": 700, "step": 3.0, "rough_start": True, **options}
    )


def codes(result):
    return {warning.code for warning in result.warnings}


def assert_true_within_errors(result, truth, names, sigmas=4):
    for name in names:
        assert abs(result.orbit[name].value - truth[name]) < sigmas * result.orbit[name].error, name


def spectrum_miss(result, simulation, name):
    """Separated minus true flux, less the slow waves that the data do not hold."""
    spectrum = result.spectra[name]
    miss, position = spectrum.flux - simulation.truth[name](spectrum.wavelength), np.linspace(-1, 1, spectrum.flux.size)
    return (miss - np.polyval(np.polyfit(position, miss, 3), position))[30:-30]


@pytest.fixture(scope="module")
def binary():
    simulation = series()
    return simulation, detwine.fit(simulation.run)


def test_orbit_and_spectra_are_recovered(binary):
    simulation, result = binary
    assert result.converged and not result.warnings
    assert_true_within_errors(result, simulation.orbit, ["t_peri", "e", "omega", "k_a", "k_b"])
    assert result.orbit["k_a"].error < 0.1 and result.orbit["gamma"].error is None
    assert result.chi2 / result.degrees_of_freedom == pytest.approx(1, abs=0.06)
    for name in "ab":
        assert 0.6 < np.std(spectrum_miss(result, simulation, name) / result.spectra[name].error[30:-30]) < 1.3
        assert np.median(result.spectra[name].flux - simulation.truth[name](result.spectra[name].wavelength)) < 0.02
    assert result.spectra["b"].wavelength[0] < simulation.spectra[0].wavelength[0]


def test_simplex_agrees_with_gauss_newton_in_values_and_errors(binary):
    simulation, newton = binary
    simplex = detwine.fit(simulation.run.replace(fit={"method": "simplex"}))
    assert simplex.converged and simplex.diagnostics["errors_from"] == "simplex"
    for name in newton.covariance.names:
        assert simplex.orbit[name].value == pytest.approx(newton.orbit[name].value, abs=0.2 * newton.orbit[name].error)
        assert simplex.orbit[name].error == pytest.approx(newton.orbit[name].error, rel=0.2)


@pytest.mark.parametrize(
    ("vary", "options"),
    [
        (["orbit", "light"], {}),
        (["velocities", "static"], {"static": "telluric", "v_bary": "annual"}),
        ("orbit", {"grid": "linear"}),
    ],
)
def test_gradient_is_that_of_the_objective(vary, options):
    own = {"pixels": "own"} if "grid" in options else {}
    run = series(epochs=6, pixels=300, **options).run.replace(fit={"vary": vary, "max_iterations": 3}, data=own)
    with Job(run, fitting=True).prepared(None) as (data, machine):
        fit = Fit(run, data, machine, FitState())
        fit._search()
        fit.tune()
        objective = fit.objective()
        start, generator = objective.parameters.start, np.random.default_rng(0)
        step = 1e-3 * objective.parameters.scale * generator.standard_normal(start.size)
        here, ahead, back = objective.evaluate([start, start + step, start - step], derivatives=True)
    assert ahead.value - back.value == pytest.approx(-4 * here.pull @ step, rel=2e-3)


@pytest.mark.parametrize("method", ["gauss-newton", "simplex"])
def test_free_velocities_and_the_orbit_through_them(method):
    simulation = series(epochs=8 if method == "gauss-newton" else 4, pixels=700 if method == "gauss-newton" else 250)
    result = detwine.fit(simulation.run.replace(fit={"vary": "velocities", "method": method, "tolerance": 0.02}))
    assert result.converged
    for index, name in enumerate("ab"):
        miss = result.epochs[f"rv_{name}"] - simulation.velocities[:, index]
        assert np.abs((miss - miss.mean()) / result.epochs[f"rv_{name}_error"]).max() < 4
    if method == "gauss-newton":
        assert_true_within_errors(result, simulation.orbit, ["k_a", "k_b"], 5)
        assert np.abs(result.epochs["rv_a"] - simulation.velocities[:, 0]).max() < 0.3


def without_light_columns(simulation, light):
    epochs = {name: values for name, values in simulation.run.epochs.items() if not name.startswith("light")}
    run = simulation.run.replace(model={"light": light}, fit={"vary": "light"})
    return detwine.Run(simulation.spectra, epochs, **run.to_dict())


@pytest.mark.parametrize("method", ["gauss-newton", "simplex"])
def test_an_eclipse_measures_the_light_and_its_level(method):
    light = np.array([0.7, 0.7, 0.2, 0.7, 0.98, 0.7])
    simulation = series(epochs=6, pixels=400, light=np.column_stack([light, 1 - light]), rough_start=False)
    run = without_light_columns(simulation, [0.66, 0.34]).replace(fit={"method": method, "tolerance": 0.02})
    result = detwine.fit(run)
    assert np.abs((result.epochs["light_a"] - light) / result.epochs["light_a_error"]).max() < 4
    assert result.epochs["light_a_error"].max() < 0.02
    np.testing.assert_allclose(result.epochs["light_a"] + result.epochs["light_b"], 1)


def test_constant_light_keeps_its_given_level():
    result = detwine.fit(without_light_columns(series(rough_start=False), [0.5, 0.5]))
    assert result.epochs["light_a"].mean() == pytest.approx(0.5)
    assert any("mean is held" in sentence for sentence in result.assumptions)


def test_total_eclipse_fixes_the_continua():
    light = np.tile([0.6, 0.4], (12, 1))
    light[3] = 1, 0
    simulation = series(light=light)
    result = detwine.fit(simulation.run)
    assert_true_within_errors(result, simulation.orbit, ["k_a", "k_b"])
    assert np.isnan(result.epochs["rv_b_measured"][3])
    assert (
        np.abs(result.spectra["b"].flux - simulation.truth["b"](result.spectra["b"].wavelength))[30:-30].mean() < 0.006
    )


@pytest.mark.parametrize(("stars", "static"), [(1, "telluric"), (2, "telluric"), (2, "nebular")])
def test_static_lines_with_fitted_strengths(stars, static):
    strength, orbit = np.resize([1.2, 0.8], 12), {"k_a": 40.0}
    simulation = series(
        stars=stars, orbit=orbit, static=static, static_strength=strength, v_bary=np.linspace(-25, 25, 12)
    )
    epochs = {name: values for name, values in simulation.run.epochs.items() if name != "static"}
    run = detwine.Run(simulation.spectra, epochs, **simulation.run.to_dict())
    result = detwine.fit(run.replace(fit={"vary": ["orbit", "static"]}))
    assert_true_within_errors(result, simulation.orbit, ["k_a", "e"])
    assert np.abs((result.epochs["static"] - strength) / result.epochs["static_error"]).max() < 4.5
    assert np.abs(result.epochs["static"] - strength).max() < 0.1
    assert spectrum_miss(result, simulation, "static").std() < 0.006


def test_triple_on_a_hierarchical_orbit():
    simulation = series(stars=3, epochs=24, sampling="random", baseline=500)
    result = detwine.fit(simulation.run)
    assert_true_within_errors(result, simulation.orbit, ["k_a", "k_b", "k_ab", "k_c"])
    assert result.orbit["k_c"].error < 0.5


def test_circular_orbit_needs_no_omega():
    simulation = series(orbit=ORBIT | {"e": 0.0, "omega": 0.0})
    result = detwine.fit(simulation.run.replace(orbit={"e": 0, "omega": None, "fixed": ["period", "e"]}))
    assert_true_within_errors(result, simulation.orbit, ["t_peri", "k_a", "k_b"])
    assert result.orbit["omega"].error is None


def test_ranges_share_one_orbit_and_join_without_overlap(binary):
    simulation, whole = binary
    low, middle, high = simulation.spectra[0].wavelength[[0, 350, -1]]
    result = detwine.fit(simulation.run.replace(data={"ranges": [[middle + 0.01, high], [low, middle]]}))
    assert result.orbit["k_b"].value == pytest.approx(whole.orbit["k_b"].value, abs=whole.orbit["k_b"].error)
    assert len(result.residuals) == 2 and (np.diff(result.spectra["a"].wavelength) > 0).all()


@pytest.mark.parametrize("pixels", ["grid", "own"])
def test_errors_do_not_depend_on_the_grid_or_the_stated_noise(binary, pixels):
    simulation, reference = binary
    spectra = [detwine.Spectrum(s.wavelength, s.flux, s.error / 3) for s in simulation.spectra]
    run = detwine.Run(spectra, simulation.run.epochs, **simulation.run.to_dict())
    result = detwine.fit(run.replace(data={"step": 1.9, "pixels": pixels}))
    for name in ("k_a", "k_b"):
        assert result.orbit[name].error == pytest.approx(reference.orbit[name].error, rel=0.15)
    assert "poor-fit" in codes(result)


def test_instruments_of_different_resolution():
    simulation = series(resolution=np.resize([60_000, 15_000], 12), grid="linear")
    result = detwine.fit(simulation.run)
    assert result.chi2 / result.degrees_of_freedom == pytest.approx(1, abs=0.08)
    assert_true_within_errors(result, simulation.orbit, ["k_a", "k_b"])
    assert spectrum_miss(result, simulation, "a").std() < 0.012


def test_cosmics_nans_and_a_tilt_leave_the_result_alone(binary):
    simulation, clean = binary
    spectra = [detwine.Spectrum(s.wavelength, s.flux.copy()) for s in simulation.spectra]
    spectra[2].flux[[100, 400]] += 30, 0.3
    spectra[5].flux[250] -= 0.4
    spectra[7].flux[300:320] = np.nan
    spectra[9].flux *= 1 + np.linspace(-0.01, 0.01, 700)
    result = detwine.fit(detwine.Run(spectra, simulation.run.epochs, **simulation.run.to_dict()))
    assert result.epochs["rejected"][2] >= 2 and result.epochs["rejected"][5] >= 1
    assert result.orbit["k_b"].value == pytest.approx(clean.orbit["k_b"].value, abs=0.5 * clean.orbit["k_b"].error)
    assert np.std((result.spectra["b"].flux - clean.spectra["b"].flux) / clean.spectra["b"].error) < 0.5
    assert np.isnan(result.residuals[0].values[7, 300:320]).all()


def test_raw_spectra_are_normalised_or_refused(binary):
    simulation, clean = binary
    blaze = np.linspace(-1, 1, 700)
    spectra = [
        detwine.Spectrum(s.wavelength, s.flux * (900 + 50 * n) * (1 + 0.02 * n * blaze - 0.1 * blaze**2))
        for n, s in enumerate(simulation.spectra)
    ]
    run = detwine.Run(spectra, {"time": simulation.times}, **simulation.run.to_dict())
    with pytest.raises(detwine.InputError, match="normalise = true"):
        detwine.fit(run)
    result = detwine.fit(run.replace(data={"normalise": True}))
    assert_true_within_errors(result, simulation.orbit, ["k_a", "k_b"])
    assert np.abs(result.spectra["a"].flux - clean.spectra["a"].flux).mean() < 0.03


def test_single_lined_binary_has_no_companion():
    single = series(stars=1, orbit={"k_a": 40.0}, continuum_error=0.01)
    result = detwine.fit(single.run.replace(model={"stars": 2, "light": [0.8, 0.2]}, orbit={"k_b": 60.0}))
    assert "no-companion" in codes(result)
    assert result.orbit["k_b"].value is None and "mass_function" in result.derived
    assert_true_within_errors(result, single.orbit, ["k_a"])


def altered(simulation, **columns):
    settings = simulation.run.replace(data={"frame": None}).to_dict()
    return detwine.Run(simulation.spectra, simulation.run.epochs | columns, **settings)


def test_epoch_with_a_wrong_time_is_named(binary):
    simulation, _ = binary
    result = detwine.fit(altered(simulation, time=simulation.times + 0.5 * (np.arange(12) == 4)))
    assert any(w.code == "bad-epoch" and result.epochs["file"][4] in w.message for w in result.warnings)


def test_velocity_jitter_enlarges_the_errors(binary):
    simulation, steady = binary
    result = detwine.fit(altered(simulation, v_bary=np.random.default_rng(1).normal(0, 0.4, 12)))
    assert "velocity-scatter" in codes(result)
    assert result.orbit["k_a"].error > 3 * steady.orbit["k_a"].error
    assert_true_within_errors(result, simulation.orbit, ["k_a"], 3)


def test_bound_limit_and_coverage_warnings(binary):
    run = binary[0].run
    bounded = detwine.fit(run.replace(orbit={"k_b": [40, 49]}))
    assert "at-bound" in codes(bounded) and bounded.orbit["k_b"].value == pytest.approx(49)
    short = detwine.fit(run.replace(fit={"max_iterations": 1}))
    assert "no-convergence" in codes(short) and not short.converged and short.iterations == 1
    assert "poor-coverage" in codes(detwine.separate(series(baseline=5.0, rough_start=False).run))


@pytest.mark.parametrize(
    "settings", [{"criterion": "peak", "tolerance": 0.01}, {"window": [5005, 5025], "tolerance": 0.05}]
)
def test_other_criteria_use_the_simplex(settings):
    simulation = series(pixels=500, epochs=6, snr=300, rough_start=False)
    fixed = {"k_a": 41.5, "k_b": 48.0, "fixed": ["period", "t_peri", "e", "omega"]}
    result = detwine.fit(simulation.run.replace(fit=settings, orbit=fixed))
    assert result.method == "simplex"
    if "window" in settings:
        assert_true_within_errors(result, simulation.orbit, ["k_a", "k_b"])
    else:  # one pixel decides, so the peak finds the orbit only roughly
        assert (result.orbit["k_a"].value, result.orbit["k_b"].value) == pytest.approx((40, 50), abs=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"orbit": {"k_a": 0, "k_b": 0}}, "identical"),
        ({"orbit": {"k_a": None}}, "needs one number for k_a"),
        ({"orbit": {"k_c": 3}}, "k_c has no star"),
        ({"data": {"ranges": [[6000, 6100]]}}, "no spectrum has pixels"),
        ({"data": {"ranges": [[5000, 5020], [5010, 5030]]}}, "overlap"),
        ({"data": {"mask": [[4000, 6000]]}}, "no usable pixels"),
        ({"solver": {"memory": "10MB"}}, r"at least \d+ MB"),
        ({"model": {"smothing": 0}}, "Did you mean 'smoothing'"),
    ],
)
def test_impossible_runs_name_the_cause(binary, change, message):
    with pytest.raises(detwine.InputError, match=message):
        detwine.separate(binary[0].run.replace(**change))


def test_too_few_or_disjoint_spectra_are_refused(binary):
    spectra, orbit = binary[0].spectra, binary[0].orbit
    with pytest.raises(detwine.InputError, match="Too few spectra"):
        detwine.separate(detwine.Run(spectra[:2], orbit=orbit))
    apart = [*spectra[:3], detwine.Spectrum(spectra[3].wavelength + 500, spectra[3].flux, time=spectra[3].time)]
    with pytest.raises(detwine.InputError, match="no wavelength range in common"):
        detwine.separate(detwine.Run(apart, orbit=orbit))


def test_dense_refuses_beforehand_what_will_not_fit():
    with pytest.raises(detwine.InputError, match=r"dense solver needs at least \d{5,} MB"):
        detwine.separate(series(pixels=20_000).run.replace(solver={"method": "dense", "memory": "4GB"}))


def test_an_unobserved_periastron_gives_skewed_errors():
    simulation = detwine.simulate(
        pixels=2000, snr=30, light=(0.9, 0.1), orbit={"k_a": 20, "k_b": 30}, epochs=12, sampling="random", noise_seed=77
    )
    assert "skewed-errors" in codes(detwine.fit(simulation.run))


def test_a_start_in_the_wrong_basin_ends_like_a_good_one():
    simulation = series(orbit={"k_a": 90.0, "k_b": 130.0}, light=(0.93, 0.07), vsini=(3, 3), snr=300, rough_start=False)
    good = detwine.fit(simulation.run)
    start = {"k_a": 72.0, "k_b": 60.0, "e": 0.43, "omega": 121.0}
    rescued = detwine.fit(simulation.run.replace(orbit=start))
    assert rescued.orbit["k_b"].value == pytest.approx(good.orbit["k_b"].value, abs=0.2 * good.orbit["k_b"].error)
    assert rescued.orbit["k_a"].error == pytest.approx(good.orbit["k_a"].error, rel=0.05)
    assert rescued.epochs["rejected"].tolist() == good.epochs["rejected"].tolist()


def test_a_fine_step_leaves_the_lines_as_they_are(binary):
    simulation, reference = binary
    result = detwine.fit(simulation.run.replace(data={"step": 1.2}))
    assert spectrum_miss(result, simulation, "b").std() < 1.2 * spectrum_miss(reference, simulation, "b").std()


def test_strong_cosmics_on_a_linear_grid_leave_the_smoothing_alone():
    simulation = series(grid="linear")
    clean = detwine.fit(simulation.run)
    for epoch, spectrum in enumerate(simulation.spectra):
        spectrum.flux[40 + 50 * epoch] += 30
    hit = detwine.fit(simulation.run)
    assert hit.diagnostics["ranges"][0]["smoothing"] == pytest.approx(
        clean.diagnostics["ranges"][0]["smoothing"], rel=0.3
    )
    assert spectrum_miss(hit, simulation, "b").std() < 1.1 * spectrum_miss(clean, simulation, "b").std()


def test_narrow_windows_and_impossible_depths_are_named(binary):
    run = binary[0].run.replace(orbit=binary[0].orbit)
    masks = [[low + 1.0, low + 3.0] for low in np.arange(5000, 5036, 3.0)]
    assert "narrow-windows" in codes(detwine.separate(run.replace(data={"mask": masks})))
    assert "negative-flux" in codes(detwine.separate(run.replace(model={"light": [0.1, 0.9]})))


def test_noise_gives_no_orbit_and_a_flat_file_is_named(binary):
    simulation, generator = binary[0], np.random.default_rng(5)
    noise = [detwine.Spectrum(s.wavelength, generator.normal(1, 0.01, 700), time=s.time) for s in simulation.spectra]
    result = detwine.fit(detwine.Run(noise, orbit=simulation.orbit | {"fixed": ["period"]}))
    assert "no-lines" in codes(result) and result.orbit["e"].value is None
    assert len({warning.code for warning in result.warnings}) == len(result.warnings)
    noise[3] = detwine.Spectrum(noise[3].wavelength, np.ones(700), time=noise[3].time, name="dead")
    with pytest.raises(detwine.InputError, match="dead has the same flux"):
        detwine.fit(detwine.Run(noise, orbit=simulation.orbit))


def test_narrow_emission_is_not_taken_for_cosmics():
    simulation = series(static="nebular", static_width=7.0, static_strength=np.resize([3.0, 2.0], 12), v_bary="annual")
    assert not detwine.separate(simulation.run.replace(orbit=simulation.orbit)).epochs["rejected"].any()


def test_a_band_of_tellurics_is_modelled_rather_than_taken_for_the_faint_star():
    simulation = series(pixels=3000, light=(0.96, 0.04))
    wavelength = simulation.spectra[0].wavelength
    band = 0.2 * np.exp(-0.5 * ((wavelength[:, None] - np.arange(5062, 5074, 0.7)) / 0.06) ** 2).sum(axis=1)
    for spectrum in simulation.spectra:
        spectrum.flux *= 1 - band
    result = detwine.fit(simulation.run)
    assert result.verdict == "secure" and len(result.terms) == 1
    assert_true_within_errors(result, simulation.orbit, ["k_a", "k_b"])
    found = result.spectra[next(iter(result.terms))]
    assert np.abs(np.interp(wavelength, found.wavelength, found.flux) - (1 - band)).std() < 0.01
