import numpy as np
import pytest

from detwine import InputError, Run, Spectrum, ccf, fit, measure_gamma, read_run, separate, simulate
from detwine.cli.main import main
from detwine.core.result import Estimate
from detwine.io.epoch_table import read_epoch_table
from detwine.tools.correlation import Correlation, usable_pixels

REST = np.arange(4990, 5080, 0.015)


def templates_of(made):
    return [Spectrum(REST, flux(REST)) for flux in made.truth.values()]


def misses(found, made):
    """Measured minus true velocities, and their errors."""
    names = [f"rv_{name}" for name in found.profiles]
    measured, errors = (np.column_stack([found.epochs[n + end] for n in names]) for end in ("", "_error"))
    return measured - made.velocities, errors


def test_the_map_is_the_correlation_coefficient_at_each_pair_of_shifts():
    made = simulate(epochs=4, shared_lines=True)
    spectrum, (first, second) = made.spectra[1], made.truth.values()
    lags = np.arange(-50, 51) * 2 / 299792.458
    surface = Correlation(usable_pixels(spectrum, 0, 1e5), [first, second], lags).surface(np.array([3, 2]))
    peak = np.unravel_index(surface.argmax(), surface.shape)
    assert lags[list(peak)] * 299792.458 == pytest.approx(made.velocities[1], abs=2)
    for a, b in [peak, (0, 100), (50, 50), (80, 13)]:
        model = 3 * first(spectrum.wavelength / np.exp(lags[a])) + 2 * second(spectrum.wavelength / np.exp(lags[b]))
        assert surface[a, b] == pytest.approx(np.corrcoef(model, spectrum.flux)[0, 1], abs=0.02)


@pytest.mark.parametrize("stars", [1, 2])
def test_noiseless_velocities_are_barycentric_and_right_to_a_thousandth_of_a_pixel(stars):
    made = simulate(stars=stars, epochs=5, snr=None, v_bary=[-25, 3, 0, 12, 28], grid="linear")
    found = ccf(made.run, templates_of(made))
    assert np.abs(misses(found, made)[0]).max() < 0.002
    assert found.epochs["v_bary"] == pytest.approx([-25, 3, 0, 12, 28])
    assert not found.warnings


def test_errors_match_the_scatter_with_alike_stars_through_conjunction():
    made = simulate(epochs=40, pixels=1200, snr=30, shared_lines=True, light=[0.7, 0.3], vsini=[5, 10])
    found = ccf(made.run, templates_of(made), max_velocity=120)
    miss, errors = misses(found, made)
    assert np.std(miss / errors) == pytest.approx(1, abs=0.2)
    assert np.abs(miss / errors).max() < 4
    assert found.light_ratio == pytest.approx(0.3 / 0.7, rel=0.03)


def test_cosmic_rays_change_neither_the_velocities_nor_their_errors():
    made = simulate(epochs=6, pixels=1500, snr=80)
    clean = ccf(made.run, templates_of(made), max_velocity=120)
    random = np.random.default_rng(4)
    for spectrum in made.spectra:
        for pixel in random.choice(1490, 8, replace=False):
            spectrum.flux[pixel : pixel + 3] += 10 ** random.uniform(-0.7, 1.3) * np.array([0.2, 1, 0.5])
    hit = ccf(made.run, templates_of(made), max_velocity=120)
    (before, errors), (after, hit_errors) = misses(clean, made), misses(hit, made)
    assert np.abs((after - before) / errors).max() < 1 and hit_errors == pytest.approx(errors, rel=0.1)
    assert not clean.rejected.any() and (hit.rejected >= 16).all()
    kept = ccf(made.run.replace(model={"reject": "none"}), templates_of(made)[0], max_velocity=120)
    assert not kept.rejected.any() and np.median(kept.epochs["rv_a_error"]) > 4 * errors[:, 0].max()


def test_emission_lines_and_a_poor_template_are_not_taken_for_cosmic_rays():
    lines = simulate(stars=1).truth["a"]
    made = simulate(stars=1, epochs=3, pixels=1500, snr=300, templates={"a": lambda at: 4 - 3 * lines(at)})
    assert not ccf(made.run, Spectrum(REST, 2 - lines(REST))).rejected.any()
    made = simulate(stars=1, epochs=3, pixels=1500, snr=300)
    assert not ccf(made.run, Spectrum(REST, 1 + (lines(REST) - 1) * (1 + 0.3 * np.sin(3 * REST)))).rejected.any()


def test_masks_rotation_and_a_total_eclipse():
    options = {"epochs": 4, "snr": None, "light": [[0.6, 0.4], [1, 0], [0.3, 0.7], [0.6, 0.4]]}
    made = simulate(vsini=[5, 40], **options)
    made.spectra[0].flux[900:950] = 5
    run = made.run.replace(data={"mask": [made.spectra[0].wavelength[[899, 950]]]})
    found = ccf(run, templates_of(simulate(vsini=0, **options)), vsini=[5, 40])
    miss, errors = misses(found, made)
    assert np.abs(miss[made.light > 0]).max() < 0.02
    assert errors[1, 1] > 100
    assert [warning.code for warning in found.warnings] == ["eclipsed"]


def test_doubtful_peaks_and_unusable_templates_are_reported():
    made = simulate(stars=1, velocities=[0.0, 43.0])
    strange = templates_of(simulate(stars=1, seed=5))
    assert [warning.code for warning in ccf(made.run, strange).warnings] == ["weak-peak"] * 2
    assert [w.code for w in ccf(made.run, templates_of(made), max_velocity=40).warnings] == ["peak-at-edge"]
    with pytest.raises(InputError, match="where the templates are"):
        ccf(made.run, Spectrum(REST + 1000, strange[0].flux))
    with pytest.raises(InputError, match="no lines"):
        ccf(made.run, Spectrum(REST, np.ones_like(REST)))
    with pytest.raises(InputError, match="one template or two"):
        ccf(made.run, strange * 3)


def test_fit_and_orbit_take_what_the_command_writes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    made = simulate(epochs=10, pixels=800, v_bary="annual", out="made")
    assert main(["ccf", "made/run.toml", "made/truth_a.txt", "made/truth_b.txt", "--out", "deep/ccf"]) == 0
    assert (tmp_path / "deep/ccf/ccf.png").read_bytes().startswith(b"\x89PNG")
    assert read_epoch_table("deep/ccf/velocities.csv")["rv_a"] == pytest.approx(made.velocities[:, 0], abs=0.2)
    assert float(capsys.readouterr().out.split("depths:")[1].split()[0]) == pytest.approx(0.4 / 0.6, rel=0.03)
    result = fit(read_run("deep/ccf/run.toml").replace(fit={"vary": "velocities"}))
    assert result.orbit["k_b"].value == pytest.approx(67.6, abs=0.5)
    assert main(["orbit", "deep/ccf/velocities.csv", "--period", "20.54"]) == 0
    assert float(capsys.readouterr().out.split("k_a")[1].split()[0]) == pytest.approx(68.6, abs=0.2)


def test_gamma_is_measured_whatever_was_assumed(tmp_path, capsys):
    made = simulate(epochs=10, orbit={"gamma": 23.4}, out=tmp_path / "made")
    result = separate(made.run.replace(orbit={"gamma": -10}, output={"report": False}), tmp_path / "out")
    for star, template in zip("ab", templates_of(made), strict=True):
        found = measure_gamma(result, template, star=star)
        assert found.gamma == pytest.approx(23.4, abs=4 * found.error)
        assert found.error < 0.15
    assert main(["gamma", str(tmp_path / "out"), str(tmp_path / "made/truth_a.txt")]) == 0
    assert "gamma = 23." in capsys.readouterr().out
    result.orbit["k_b"] = Estimate(None)  # as when no companion is found
    assert measure_gamma(result, templates_of(made)[0]).gamma == pytest.approx(23.4, abs=0.1)
    with pytest.raises(InputError, match="chance"):
        measure_gamma(result, templates_of(simulate(seed=5))[0])


def test_without_an_orbit_only_the_offset_is_known():
    made = simulate(epochs=6)
    result = separate(Run(made.spectra, {"rv_a": made.velocities[:, 0] - 7, "rv_b": made.velocities[:, 1]}))
    result.orbit.clear()
    found = measure_gamma(result, templates_of(made)[0])
    assert (found.gamma, found.offset) == (None, pytest.approx(7, abs=0.1))


def test_the_error_of_gamma_includes_that_of_the_orbit():
    # A circular orbit seen only near maximum velocity: gamma + K cos(phase) is measured, so gamma shares K's error.
    phases = np.linspace(-0.15, 0.15, 8)
    made = simulate(stars=1, orbit={"e": 0, "omega": 0}, times=2460000 + 20.54 * phases, pixels=600)
    result = fit(made.run.replace(orbit={"fixed": ["period", "t_peri", "e", "omega"]}))
    found = measure_gamma(result, templates_of(made)[0])
    assert found.error == pytest.approx(np.cos(2 * np.pi * phases).mean() * result.orbit["k_a"].error, rel=0.1)
    assert found.gamma == pytest.approx(-5.6, abs=3 * found.error)
