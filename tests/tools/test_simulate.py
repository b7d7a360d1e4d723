import astropy.units as u
import numpy as np
import pytest

from detwine import InputError, Spectrum, read_run, read_spectrum, simulate
from detwine.cli.main import main
from detwine.io.epoch_table import read_epoch_table
from detwine.tools.artificial import Lines

C = 299792.458


def one_line(wavelength, centre=5030.0, sigma=4.0):
    return 1 - 0.5 * np.exp(-0.5 * (C * np.log(wavelength / centre) / sigma) ** 2)


def flat(wavelength):
    return np.ones_like(wavelength)


def centroid(spectrum):
    depth = 1 - spectrum.flux
    return np.exp(depth @ np.log(spectrum.wavelength) / depth.sum())


def rotated_line(wavelength, vsini, sigma):
    """The line of a limb-darkened disc, summed over strips."""
    x = np.linspace(-1, 1, 4001)
    weight = 2 * 0.4 * np.sqrt(1 - x**2) + np.pi * 0.3 * (1 - x**2)
    depths = 1 - one_line(wavelength[:, None] * np.exp(-vsini * x / C), sigma=sigma)
    return 1 - depths @ weight / weight.sum() * 4.0 / sigma


def test_built_in_lines_and_templates_have_the_rotational_profile():
    wavelength = np.linspace(5028, 5032, 200)
    expected = rotated_line(wavelength, 30.0, 5.0)
    lines = Lines(np.log([5030.0]), np.array([0.5]), 4 * 2.35482, 30.0, 3 * 2.35482)
    assert lines(wavelength) == pytest.approx(expected, abs=3e-6)
    assert lines(wavelength[::-1] * u.AA) == pytest.approx(expected[::-1], abs=3e-6)
    fine = np.linspace(5000, 5060, 6000)
    for template in (one_line, Spectrum(fine, one_line(fine))):
        made = simulate(stars=1, templates={"a": template}, vsini=30, resolution=C / 3 / 2.35482)
        assert made.truth["a"](wavelength) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("static", ["telluric", "nebular"])
def test_each_component_lies_where_its_frame_puts_it(static):
    options = {"stars": 1, "velocities": [50.0, -20.0], "v_bary": [10, -25], "static": static, "snr": None}
    star = simulate(templates={"a": one_line, "static": flat}, **options)
    still = simulate(templates={"a": flat, "static": one_line}, static_strength=[1, 0.5], **options)
    observer = 1 + np.array([10, -25]) / C
    moved = 5030 * (1 + np.array([50, -20]) / C) / observer
    assert [centroid(s) for s in star.spectra] == pytest.approx(moved, abs=1e-8)
    at_rest = [5030, 5030] if static == "telluric" else 5030 / observer
    assert [centroid(s) for s in still.spectra] == pytest.approx(at_rest, abs=1e-8)
    depths = [np.log(s.flux) if static == "telluric" else s.flux - 1 for s in still.spectra]
    assert depths[1].sum() == pytest.approx(depths[0].sum() / 2)
    assert star.run.data.frame == "observer"


def test_noise_draws_share_their_lines_and_have_the_stated_size():
    clean = simulate(epochs=2, snr=None, pixels=8000)
    first, second = (simulate(epochs=2, snr=[20, 200], pixels=8000, noise_seed=n) for n in (1, 2))
    noise = [np.array([s.flux for s in m.spectra]) - [s.flux for s in clean.spectra] for m in (first, second)]
    assert noise[0].std(axis=1) == pytest.approx([0.05, 0.005], rel=0.03)
    assert abs(np.corrcoef(noise[0][0], noise[1][0])[0, 1]) < 0.05
    assert first.spectra[1].error[0] == 0.005


def test_lines_depend_on_the_seed_but_not_on_the_range():
    at = np.linspace(5010, 5060, 3000)
    usual, longer = simulate(epochs=1), simulate(epochs=1, wavelengths=(4000, 5100), step=50)
    assert usual.truth["a"](at) == pytest.approx(longer.truth["a"](at), abs=1e-9)

    def likeness(one, other):
        return np.corrcoef(one(at), other(at))[0, 1]

    assert likeness(usual.truth["a"], simulate(epochs=1, seed=1).truth["a"]) < 0.3
    assert likeness(*simulate(epochs=1, vsini=5).truth.values()) < 0.3
    assert 0.8 < likeness(*simulate(epochs=1, vsini=5, shared_lines=True).truth.values()) < 0.999


def test_eclipses_hide_the_star_that_is_behind():
    orbit = {"period": 4.0, "t_peri": 0.0, "e": 0.0, "omega": 0.0}
    partial = np.arccos(0.2) / np.pi * 2
    made = simulate(orbit=orbit, times=[0, 1, 3], eclipse=[0.2, 0.1])
    assert made.light == pytest.approx(np.array([[0.6, 0.4], [0.45 / 0.85, 0.4 / 0.85], [1, 0]]))
    assert made.run.epochs["light_b"][2] == 0
    lens = 2 / 3 - np.sqrt(3) / (2 * np.pi)  # the share of a disc under its like, one radius away
    half = simulate(orbit=orbit, times=[partial], eclipse=0.2)
    assert half.light[0, 1] == pytest.approx(0.4 / (1 - 0.6 * lens))


def test_continuum_errors_and_the_linear_grid():
    options = {"stars": 1, "templates": {"a": flat}, "snr": None, "grid": "linear", "pixels": 200}
    made = simulate(epochs=2, continuum_level=[1, 0.9], continuum_tilt=[0.01, 0], **options)
    assert made.spectra[0].flux[[0, -1]] == pytest.approx([0.995, 1.005])
    assert made.spectra[1].flux == pytest.approx(0.9)
    assert np.diff(made.spectra[0].wavelength) == pytest.approx(5000 * 2 / C)
    wavy = simulate(epochs=300, continuum_error=0.01, **options)
    assert np.std([spectrum.flux for spectrum in wavy.spectra]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"orbit": {"k_1": 3}}, "k_1"),
        ({"orbit": {"k_c": 3}}, "k_c"),
        ({"orbit": {"e": [0.1, 0.2]}}, "not a range"),
        ({"snr": [10, 20]}, "one value or 20"),
        ({"snr": 0}, "snr"),
        ({"light": [0.9, 0.9]}, "adds up"),
        ({"light": [1.0]}, "one for each star"),
        ({"times": [1, np.nan]}, "finite"),
        ({"eclipse": 0.4}, "radii"),
        ({"pixels": 10**10}, "pixels"),
        ({"templates": {"c": flat}}, "'c'"),
        ({"templates": {"a": Spectrum(np.arange(5000.0, 5020), np.full(20, 300.0))}}, "Normalise"),
        (
            {
                "templates": {"a": Spectrum(np.arange(5000.0, 5020), np.linspace(0.9, 1, 20))},
                "wavelengths": (5000, 5019),
            },
            "Narrow",
        ),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**options)


def test_the_command_writes_spectra_a_run_and_the_truth(tmp_path, capsys):
    orbit = ["--k-a", "40", "--v-bary", "-3", "0", "8", "--rough-start"]
    words = ["simulate", "--epochs", "3", "--pixels", "300", *orbit, "--out"]
    assert main([*words, str(tmp_path)]) == 0
    made = simulate(epochs=3, pixels=300, orbit={"k_a": 40}, v_bary=[-3, 0, 8])
    assert read_run(tmp_path / "truth.toml").orbit.starts == made.orbit
    assert read_run(tmp_path / "run.toml").orbit.k_a == 38
    table = read_epoch_table(tmp_path / "truth_velocities.csv")
    assert table["rv_b"] == pytest.approx(made.velocities[:, 1])
    assert table["v_bary"] == [-3, 0, 8]
    assert read_spectrum(tmp_path / table["file"][2]).flux == pytest.approx(made.spectra[2].flux, abs=1e-6)
    truth = read_spectrum(tmp_path / "truth_b.txt")
    assert truth.flux == pytest.approx(made.truth["b"](truth.wavelength), abs=1e-5)
    assert main([*words, str(tmp_path)]) == 2
    assert "already in use" in capsys.readouterr().err


def test_tellurics_dim_the_stars_by_the_power_of_their_strength():
    options = {"epochs": 2, "snr": None}
    clear, dimmed = (
        simulate(**options, **more).spectra for more in ({}, {"static": "telluric", "static_strength": [1, 2]})
    )
    once, twice = (seen.flux / true.flux for seen, true in zip(dimmed, clear, strict=True))
    assert once.min() < 0.9
    np.testing.assert_allclose(twice, once**2)


def test_a_star_that_is_partly_hidden_has_distorted_lines():
    orbit = {"period": 4.0, "t_peri": 0.0, "e": 0.0, "omega": 90.0, "k_a": 0.0, "gamma": 0.0}
    options = {"orbit": orbit, "eclipse": [0.2, 0.1], "snr": None, "vsini": 40, "wavelengths": (5025, 5035)}
    options |= {"times": [-0.1, 0, 0.1, 1, 2], "inclination": 86, "templates": {"a": one_line, "b": flat}}

    def shifts(**more):
        made = simulate(**options, **more)
        widths = np.array([(1 - spectrum.flux).sum() for spectrum in made.spectra]) / made.light[:, 0]
        assert widths == pytest.approx(widths[3], rel=1e-6) and made.light[4, 1] == 0
        return np.array([C * np.log(centroid(spectrum) / 5030) for spectrum in made.spectra])

    aligned = shifts()
    assert aligned[0] > 3 and aligned == pytest.approx([aligned[0], 0, -aligned[0], 0, 0], abs=1e-3)
    assert shifts(spin_angle=[90, 0])[1] < -3


def test_a_grazing_eclipse_leaves_the_built_in_lines_as_they_are():
    orbit = {"period": 4.0, "t_peri": 0.0, "e": 0.0, "omega": 90.0}
    options = {"orbit": orbit, "times": [0], "eclipse": [0.2, 0.1], "snr": None, "vsini": 40, "limb_darkening": 0.2}
    touching, clear = (simulate(**options, inclination=np.degrees(np.arccos(gap))) for gap in (0.2999, 0.31))
    assert touching.light[0, 0] < clear.light[0, 0] == 0.6
    assert touching.spectra[0].flux == pytest.approx(clear.spectra[0].flux, abs=2e-5)


def test_the_geometry_reaches_the_run_file(tmp_path):
    words = "--eclipse 0.2 0.1 --inclination 88 --spin-angle 40 0 --limb-darkening 0.3 --pixels 100"
    assert main(["simulate", "--out", str(tmp_path), *words.split()]) == 0
    run = read_run(tmp_path / "run.toml")
    assert (run.eclipse.inclination, run.eclipse.spin_angle, run.eclipse.limb_darkening) == (88, (40, 0), (0.3, 0.3))
    assert run.model.light == (0.6, 0.4) and "light_a" not in read_epoch_table(tmp_path / "epochs.csv")
    with pytest.raises(InputError, match="inclination needs eclipse"):
        simulate(inclination=88)
