import astropy.units as u
import numpy as np
import pytest

from detwine import InputError, Spectrum, read_spectrum, rebin, separate, simulate
from detwine.cli.main import main

C = 299792.458


def steps(spectrum):
    return np.diff(np.log(spectrum.wavelength)) * C


def test_the_step_is_a_multiple_of_the_smallest_pixel_and_the_flux_is_kept():
    made = simulate(stars=1, velocities=[0.0], snr=None, grid="linear", vsini=20, step=1)
    (rebinned,) = rebin(made.spectra, factor=0.8)
    assert steps(rebinned) == pytest.approx(0.8 * steps(made.spectra[0]).min())
    assert rebinned.flux[3:-3] == pytest.approx(made.truth["a"](rebinned.wavelength[3:-3]), abs=1e-4)
    assert rebinned.error is None


def test_cropping_keeps_what_the_spectra_share_and_errors_follow_the_pixels():
    wavelength = np.geomspace(5000, 5100, 5938)  # 1 km/s
    noisy = 1 + 0.02 * np.random.default_rng(0).standard_normal(wavelength.size)
    spectra = [Spectrum(wavelength + offset, noisy, np.full(noisy.size, 0.02)) for offset in (0, 10)]
    first, second = rebin(spectra, step=4000 * u.m / u.s, wavelengths=[400, 509] * u.nm)
    assert first.wavelength[[0, -1]] == pytest.approx([5010, 5090], abs=0.07)
    assert (first.wavelength == second.wavelength).all()
    assert first.error == pytest.approx(0.01, rel=0.01)
    assert first.flux.std() == pytest.approx(0.01, rel=0.1)


def test_a_rebinned_run_separates_to_the_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = simulate(epochs=8, pixels=900, grid="linear", v_bary=np.linspace(-20, 20, 8), snr=500, out="made")
    assert main(["rebin", "made/run.toml", "--step", "1.5", "--range", "5005", "5025", "--out", "log"]) == 0
    assert steps(read_spectrum("log/spectra/spectrum_3.txt")) == pytest.approx(1.5, rel=1e-3)
    star = separate("log/run.toml").spectra["a"]
    assert np.nanstd((star.flux - made.truth["a"](star.wavelength))[150:-150]) < 0.01
    assert main(["rebin", "made/truth_a.txt", "made/truth_a.txt", "--factor", "2", "--out", "two"]) == 0
    assert sorted(path.name for path in (tmp_path / "two").iterdir()) == ["1_truth_a.txt", "2_truth_a.txt"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"step": 1, "factor": 1}, "not both"),
        ({"step": 1e-6}, "larger step"),
        ({"factor": 5000}, "smaller step"),
        ({"factor": -1}, "factor"),
        ({"wavelengths": (6000, 6100)}, "in common"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        rebin(simulate(epochs=1).spectra, **options)
