import numpy as np
import pytest

import detwine
from detwine.core.spectrum import Spectrum
from detwine.prepare.continuum import normalised
from detwine.prepare.noise import estimate_noise
from detwine.prepare.resample import resample
from detwine.workflows.job import Job

START = np.log(5001.0)


def profile(wavelength):
    return 1 - 0.6 * np.exp(-0.5 * ((wavelength - 5005) / 0.08) ** 2)


@pytest.mark.parametrize("step", [3e-6, 6e-6, 2e-5])
def test_resampling_keeps_the_line_and_the_information(step):
    wavelength, pixels = np.arange(5000, 5010, 0.03), int(1.5e-3 / step)
    flux, weight = resample(
        Spectrum(wavelength, profile(wavelength), np.full(wavelength.size, 0.1)), START, step, pixels
    )
    grid = np.exp(START + step * np.arange(pixels))
    width = ((1 - flux) * grid * step).sum()
    assert width == pytest.approx(0.6 * 0.08 * np.sqrt(2 * np.pi), rel=1e-5)
    assert ((1 - flux) * grid**2 * step).sum() / width == pytest.approx(5005, abs=2e-5)
    assert weight.sum() == pytest.approx(100 * (grid[-1] - grid[0] + 5005 * step) / 0.03, rel=1e-3)


def test_a_shared_log_grid_is_used_as_it_is():
    series = detwine.simulate(epochs=4, pixels=300)
    rounded = [Spectrum(s.wavelength.round(4), s.flux, time=s.time) for s in series.spectra]
    run = detwine.Run(rounded, orbit=series.orbit, model={"smoothing": 0})
    with Job(run, fitting=False).prepared(None) as (data, _):
        np.testing.assert_allclose(data.segments[0].depth + 1, [s.flux for s in series.spectra], atol=1e-14)


def test_orders_merge_by_weight_and_gaps_stay_empty():
    wavelength = np.concatenate(
        [np.arange(5000, 5006, 0.03), np.arange(5008, 5004, -0.03), np.arange(5009, 5010, 0.03)]
    )
    sizes = [200, wavelength.size - 200]
    flux, error = np.repeat([1.0, 2.0], sizes), np.repeat([1.0, 0.5], sizes)
    flux[100], error[110] = np.nan, 1e30
    merged, weight = resample(Spectrum(wavelength, flux, error, order_sizes=sizes), START, 6e-6, 290)
    grid = np.exp(START + 6e-6 * np.arange(290))
    at = np.searchsorted(grid, [5002, 5005, 5007, 5008.5, 5003, 5003.3])
    np.testing.assert_allclose(merged[at[:3]], [1, 1.8, 2], rtol=1e-3)
    assert not weight[at[3:]].any()


def test_envelope_finds_a_curved_continuum_under_lines():
    spectrum = detwine.simulate(stars=1, epochs=2, pixels=12_000, snr=60, orbit={"k_a": 0}).spectra[0]
    blaze = 1000 * (1.3 + np.cos(np.linspace(-1.5, 1.5, 12_000)))
    ratio = normalised(Spectrum(spectrum.wavelength, spectrum.flux * blaze)).flux / spectrum.flux
    assert np.abs(ratio - 1).mean() < 0.02


def test_noise_estimate_ignores_lines_and_filled_stretches():
    wavelength = np.arange(4950, 5050, 0.02)
    flux = profile(wavelength) + 0.02 * np.random.default_rng(0).standard_normal(wavelength.size)
    flux[:2600] = 1
    assert estimate_noise(flux, 4096) == pytest.approx(0.02, rel=0.1)
