from pathlib import Path

import numpy as np
import pytest
from made_results import add_other_light, made_result
from small_systems import small_series

import detwine

PLAIN = {"model": {"continuum": "none"}, "terms": {"varying_lines": False}}


@pytest.mark.parametrize("interpolation", ["cubic", "linear", "nearest"])
def test_the_data_that_are_rebuilt_are_those_that_went_in(interpolation):
    made = small_series(static="telluric", static_strength=[1, 0.5] * 5, v_bary="annual", light=[0.7, 0.3])
    low, high = made.spectra[0].wavelength[[0, -1]]
    data = {"ranges": [[low + 1, low + 10], [low + 14, high - 1]], "mask": [[low + 4, low + 5]]}
    model = {"interpolation": interpolation, "continuum": "none"}
    result = detwine.separate(made.run.replace(data=data, model=model))
    for index, given in enumerate(made.spectra):
        epoch = result.epoch(index)
        used = np.isfinite(epoch.data)
        assert not used[(epoch.wavelength > low + 4.1) & (epoch.wavelength < low + 4.9)].any()
        assert used.mean() > 0.9
        off = (epoch.data - np.interp(epoch.wavelength, given.wavelength, given.flux))[used]
        assert np.percentile(np.abs(off), 95) < 1e-4
        assert np.abs(off).max() < 0.015  # a spline is less sure at its ends
        np.testing.assert_allclose(epoch.terms["static"] * (epoch.terms["a"] + epoch.terms["b"] - 1), epoch.model)


def misses(result, spectra):
    """What all but 2% of the rebuilt data stay within."""
    pairs = [(result.epoch(index), given) for index, given in enumerate(spectra)]
    return np.nanpercentile([abs(e.data - np.interp(e.wavelength, g.wavelength, g.flux)) for e, g in pairs], 98)


def test_each_epoch_has_its_own_resolution():
    resolution = np.array([60_000, 12_000, 40_000, 25_000, 58_000] * 2)
    made = small_series(resolution=resolution, snr=1000)
    result = detwine.separate(made.run.replace(model={"continuum": "none"}))
    assert misses(result, made.spectra) < 3e-4


def test_an_exposure_smears_each_star_by_its_own_motion():
    made = small_series(orbit={"period": 1, "k_a": 100, "k_b": 180, "e": 0}, pixels=1000)
    epochs = dict(made.run.epochs) | {"exposure": [1800] * 10}
    result = detwine.separate(detwine.Run(made.spectra, epochs, **made.run.to_dict()).replace(**PLAIN))
    assert misses(result, made.spectra) < 2e-3


def test_the_stars_colours_are_put_back():
    made = small_series(pixels=3000, step=20, line_width=80)
    result = detwine.separate(made.run.replace(**PLAIN).replace(model={"temperatures": [15_000, 4000]}))
    assert misses(result, made.spectra) < 1e-4


def test_tellurics_dim_the_stars_but_not_the_sky_and_each_can_be_taken_out():
    result = made_result()
    truth = add_other_light(result)
    epoch = result.epoch(5)
    stars, (transmission, sky) = epoch.terms["a"] + epoch.terms["b"] - 1, truth(5, epoch.wavelength)
    residual, left = epoch.data - epoch.model, 1 - result.epochs["light_a"][5]
    np.testing.assert_allclose(epoch.model, transmission * stars + sky, atol=1e-4)
    for name, flux in {
        "airglow": transmission * stars + residual,
        "tellurics": stars + sky + residual / transmission,
        "a": transmission * (1 + (epoch.terms["b"] - 1) / left) + (sky + residual) / left,
    }.items():
        np.testing.assert_allclose(detwine.subtract_star(result, name)[5].flux, flux, atol=3e-4)


def test_the_noise_follows_the_spectrum_and_a_misfit_does_not_hide_in_it():
    result = made_result(pixels=8192, count=3)
    noise = np.linspace(0.01, 0.05, 8192)
    residuals = np.random.default_rng(3).normal(0, noise)
    residuals[1000:1200] += 0.15 * np.hanning(200)
    result.residuals[0].values[1], result.epochs["reduced_chi2"][1] = residuals, np.mean((residuals / noise) ** 2)
    np.testing.assert_allclose(result.epoch(1).noise, noise, rtol=0.2)


def test_an_epoch_of_a_version_1_result_is_found_by_its_name():
    result = detwine.read_result(Path(__file__).parents[1] / "fixtures" / "result_v1")
    epoch = result.epoch(str(result.epochs["file"][2]))
    np.testing.assert_allclose(epoch.data - epoch.model, result.residuals[0].values[2], atol=1e-12)
    for wrong in ("no such file", 99, 1.0, True):
        with pytest.raises(detwine.InputError, match="epoch"):
            result.epoch(wrong)
