import dataclasses

import numpy as np
import pytest

from detwine import (
    InputError,
    Spectrum,
    load_spectra,
    read_result,
    read_run,
    renormalise,
    rescale_light,
    separate,
    simulate,
    subtract_star,
    write_result,
)
from detwine.cli.main import main


@pytest.fixture(scope="module")
def made():
    return simulate(epochs=12, snr=1000, v_bary=np.linspace(-20, 25, 12), light=[0.7, 0.3])


@pytest.fixture(scope="module")
def result(made):
    return separate(made.run.replace(output={"report": False}))


def with_flux(result, flux):
    wavelength = result.spectra["a"].wavelength
    star = Spectrum(wavelength, flux(wavelength), np.full(wavelength.size, 0.01))
    return dataclasses.replace(result, spectra=result.spectra | {"a": star})


def slope(wavelength):
    return 1.1 + 0.002 * (wavelength - 5030)


def line(wavelength):
    return 1 - 0.5 * np.exp(-(((wavelength - 5030) / 0.2) ** 2))


@pytest.mark.parametrize("points", [None, [5000, 5020, 5067], [(5067, slope(5067)), (5000, slope(5000))]])
def test_renormalising_divides_flux_and_errors_by_the_continuum(result, points):
    tilted = with_flux(result, lambda at: slope(at) * line(at))
    adjusted = renormalise(tilted, star="a", points=points)
    star = adjusted.spectra["a"]
    assert star.flux == pytest.approx(line(star.wavelength), abs=5e-3)
    assert star.error == pytest.approx(0.01 / slope(star.wavelength), rel=5e-3)
    assert adjusted.spectra["b"] is result.spectra["b"]
    assert tilted.spectra["a"].flux.max() > 1.1
    assert len(adjusted.assumptions) == len(result.assumptions) + 1


def test_an_additive_correction_keeps_line_depths_and_errors(result):
    lifted = with_flux(result, lambda at: line(at) + 0.2)
    star = renormalise(lifted, star="a", points=[5010], additive=True).spectra["a"]
    assert star.flux == pytest.approx(line(star.wavelength))
    assert star.error == pytest.approx(0.01)


def test_rescaling_gives_the_true_depths_after_a_wrong_light_ratio(made):
    wrong = separate(made.run.replace(model={"light": [0.5, 0.5]}))
    right = rescale_light(wrong, [0.7, 0.3])
    for name, fraction in (("a", 0.7), ("b", 0.3)):
        star = right.spectra[name]
        gain = np.polyfit(made.truth[name](star.wavelength[200:-200]), star.flux[200:-200], 1)[0]
        assert gain == pytest.approx(1, abs=0.03)
        assert star.error == pytest.approx(wrong.spectra[name].error * 0.5 / fraction, nan_ok=True)
        assert right.epochs[f"light_{name}"] == pytest.approx(fraction)


def test_subtracting_one_star_leaves_the_other_where_it_was_observed(made, result):
    for spectrum, velocity, v_bary in zip(
        subtract_star(result, "a"), made.velocities[:, 1], made.run.epochs["v_bary"], strict=True
    ):
        rest = spectrum.wavelength * (299792.458 + v_bary) / (299792.458 + velocity)
        miss = spectrum.flux - made.truth["b"](rest)
        assert np.nanstd(np.diff(miss)) / np.sqrt(2) == pytest.approx(0.001 / 0.3, rel=0.2)
        assert np.nanstd(miss) < 0.02
        assert spectrum.error[0] == pytest.approx(0.001 / 0.3, rel=0.1)


def test_subtracting_the_static_lines_cleans_the_observations():
    options = {"stars": 1, "epochs": 8, "snr": 500, "v_bary": np.linspace(-20, 20, 8)}
    made = simulate(static="telluric", static_strength=[1, 0.5] * 4, **options)
    for cleaned, clean in zip(subtract_star(separate(made.run), "static"), simulate(**options).spectra, strict=True):
        assert np.nanstd(cleaned.flux - clean.flux) < 0.003


def test_the_run_written_without_one_star_still_models_the_static_lines(tmp_path):
    made = simulate(epochs=8, pixels=500, static="telluric", static_strength=[1, 0.5] * 4, v_bary="annual")
    subtract_star(separate(made.run), "a", out=tmp_path)
    rest = separate(tmp_path / "run.toml")
    assert set(rest.spectra) == {"a", "static"}
    assert rest.epochs["rv_a"] == pytest.approx(made.velocities[:, 1])
    assert np.nanstd(rest.residuals[0].values) < 0.01 / 0.4


def test_bad_requests_name_their_cause(result):
    for call, cause in [
        (lambda: renormalise(result, star="c"), "star"),
        (lambda: renormalise(result, points=[(5010, 1.0)]), "which"),
        (lambda: renormalise(result, points=[501.0]), "wavelengths from"),
        (lambda: renormalise(result, star="a", points=[(5010, 0.0)]), "zero"),
        (lambda: rescale_light(result, [0.5]), "2 fractions"),
        (lambda: rescale_light(result, [1, 0]), "above 0"),
        (lambda: subtract_star(separate(simulate(stars=1, epochs=3).run), "a"), "all the light"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_the_command_writes_only_to_a_new_folder(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(result, "out")
    assert main(["adjust", "out", "--light", "0.4", "0.6", "--out", "out"]) == 2
    assert main(["adjust", "out", "--light", "0.4", "0.6", "--additive", "--out", "new"]) == 2
    assert main(["adjust", "out", "--light", "0.4", "0.6", "--out", "new"]) == 0
    depth = 1 - read_result("out").spectra["b"].flux
    assert 1 - read_result("new").spectra["b"].flux == pytest.approx(depth / 2, nan_ok=True)
    assert main(["adjust", "out", "--renormalise", "--out", "level"]) == 0
    assert np.nanpercentile(read_result("level").spectra["a"].flux, 80) == pytest.approx(1, abs=0.01)
    assert main(["adjust", "out", "--subtract", "b", "--out", "alone"]) == 0
    written = load_spectra(read_run("alone/run.toml"))[3]
    assert written.flux == pytest.approx(subtract_star(result, "b")[3].flux, abs=1e-6, nan_ok=True)
