"""What is stated of a faint star's spectrum, and its export at one resolving power, against the truth."""

import dataclasses

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from scipy.ndimage import gaussian_filter1d

import detwine
from detwine import InputError, export
from detwine.cli.main import main
from detwine.core.errors import Notice

INSTRUMENT, WANTED, LIGHT = 45_000, 20_000, 0.025
SEAM = 5350.0


@pytest.fixture(scope="module")
def faint(hard_case):
    """Its folder, and its result in two ranges that meet."""
    run, folder = hard_case("cool_clean", light_b=LIGHT)
    orbit = {"period": 17.3, "k_a": 45, "k_b": 58, "e": 0.25, "omega": 130, "t_peri": 2_460_000.0}
    run = run.replace(orbit=orbit, data={"ranges": [[5300, SEAM], [SEAM, 5400]], "medium": "vacuum"})
    return folder, detwine.separate(run, folder / "result")


def truth(folder, star, wavelength, resolution=INSTRUMENT):
    at, flux = np.loadtxt(folder / f"true_{star}.txt").T
    sigma = np.sqrt(resolution**-2 - INSTRUMENT**-2) / 2.3548 * SEAM / (at[1] - at[0])
    return np.interp(wavelength, at, gaussian_filter1d(flux, sigma) if sigma else flux)


def local(flux):
    return flux - gaussian_filter1d(flux, 100)


def slope(flux, true):
    return np.polyfit(local(true)[50:-50], local(flux)[50:-50], 1)[0]


def exported(result, out, star="b", **options):
    export(result, "text", out, **{"at_resolution": WANTED, "resolution": INSTRUMENT} | options)
    return np.loadtxt(out / f"spectrum_{star}.txt").T


def test_the_stated_depth_and_signal_to_noise_are_those_of_the_written_spectrum(faint):
    folder, result = faint
    for star, own in result.diagnostics["quality"].items():
        spectrum = result.spectra[star]
        true = truth(folder, star, spectrum.wavelength)
        assert own["depth"] == pytest.approx(slope(spectrum.flux, true), abs=0.05)
        assert own["snr"] == pytest.approx(1 / local(spectrum.flux - true)[50:-50].std(), rel=0.3)
    own = result.diagnostics["quality"]["b"]
    assert own["depth"] < 0.92 and f"lines at {own['depth']:.2f} of their" in " ".join(result.summary().split())
    header, meta = fits.getheader(folder / "result/spectrum_b.fits"), Table.read(folder / "result/spectrum_b.ecsv").meta
    assert header["DEPTH"] == meta["depth"] == round(own["depth"], 3) and header["SNR"] == round(own["snr"], 1)
    assert "SPEC_RES" not in header and header["MAX_RES"] == pytest.approx(own["resolution"], rel=0.05)
    brighter = detwine.rescale_light(result, [1 - 2 * LIGHT, 2 * LIGHT]).diagnostics["quality"]["b"]
    assert (brighter["snr"], brighter["depth"]) == pytest.approx((2 * own["snr"], own["depth"]))


def test_the_stated_resolving_power_is_that_of_a_sharp_line():
    rest = np.geomspace(4985, 5075, 30_000)
    centres = np.arange(5003, 5058, 2.0)
    comb = detwine.Spectrum(rest, 1 - 0.9 * np.exp(-0.5 * ((rest - centres[:, None]) / 0.01) ** 2).sum(axis=0))
    options = {"stars": 1, "epochs": 6, "step": 1.5, "snr": 500, "resolution": 40_000, "wavelengths": (5000, 5060)}
    made = detwine.simulate(templates={"a": comb}, **options)
    epochs = {"time": made.times, "resolution": [40_000] * 6}
    model = {"stars": 1, "smoothing": 3e7, "damping": 0}
    result = detwine.separate(detwine.Run(made.spectra, epochs, orbit=made.orbit, model=model))
    own, offsets = result.spectra["a"], np.linspace(-0.5, 0.5, 1001)
    profile = np.mean([1 - np.interp(centre + offsets, own.wavelength, own.flux) for centre in centres], axis=0)
    measured = centres.mean() / np.ptp(offsets[profile > profile.max() / 2])
    assert measured < 30_000 and result.diagnostics["quality"]["a"]["resolution"] == pytest.approx(measured, rel=0.08)
    assert "at most" not in result.summary()


def test_the_export_has_true_depths_and_errors_and_no_seam(faint, tmp_path):
    folder, result = faint
    for star, tolerance in (("a", 0.005), ("b", 0.05)):
        wavelength, flux, error = exported(result, tmp_path / star, star)
        true = truth(folder, star, wavelength, WANTED)
        assert slope(flux, true) == pytest.approx(1, abs=tolerance)
        misses = local(flux - true) / error
        assert misses.std() == pytest.approx(1, abs=0.2) and np.abs(misses[abs(wavelength - SEAM) < 2]).max() < 3.5
        assert np.ptp(np.diff(np.log(wavelength))) < 1e-10


def test_a_diluted_export_has_the_lines_as_they_are_in_the_total_light(faint, tmp_path):
    folder, result = faint
    wavelength, flux, error = exported(result, tmp_path / "diluted", diluted=True)
    assert slope(flux, truth(folder, "b", wavelength, WANTED)) == pytest.approx(LIGHT, rel=0.05)
    assert error == pytest.approx(LIGHT * exported(result, tmp_path / "whole")[2], rel=1e-4)
    assert "not divided out" in (tmp_path / "diluted/about.txt").read_text()


def test_ispec_gets_air_and_gssp_a_warning(faint, tmp_path):
    _, result = faint
    first = np.loadtxt(export(result, "ispec", tmp_path / "ispec")[0], skiprows=1)[0, 0]
    assert 10 * first == pytest.approx(result.spectra["a"].wavelength[0] - 1.474, abs=0.002)
    assert "not-in-air" not in (tmp_path / "ispec/about.txt").read_text()
    assert "not-in-air" in export(result, "gssp", tmp_path / "gssp")[-1].read_text()


def test_an_unknown_instrument_is_never_assumed_in_silence(faint, tmp_path, capsys):
    assert main(["export", str(faint[0] / "result"), "--at-resolution", "20000", "--out", str(tmp_path / "out")]) == 0
    assert "[resolution-assumed]" in capsys.readouterr().out
    assert "[resolution-assumed]" in (tmp_path / "out/spectrum_b.txt").read_text()
    for source, options, message in [
        (faint[1], {"at_resolution": 50_000, "resolution": INSTRUMENT}, "cannot be 50000"),
        (faint[1], {"at_resolution": WANTED, "deconvolve": INSTRUMENT}, "one of them"),
        (faint[1], {"resolution": INSTRUMENT}, "serves only at_resolution"),
        (dataclasses.replace(faint[1], diagnostics={}), {"at_resolution": WANTED}, "--resolution"),
    ]:
        with pytest.raises(InputError, match=message):
            export(source, "text", tmp_path / "none", **options)


@pytest.mark.parametrize("to", ["iraf", "text", "phoebe"])
def test_every_file_with_a_header_carries_the_verdict(faint, tmp_path, to):
    result = dataclasses.replace(faint[1], warnings=[Notice("alias", "Another orbit fits. " * 9)])
    for path in export(result, to, tmp_path):
        text = str(fits.getheader(path)) if path.suffix == ".fits" else path.read_text()
        assert "doubtful" in text and "[alias] Another orbit" in text


def test_light_that_changes_with_wavelength_is_allowed_for(faint, tmp_path):
    """Told that B's light is less than it is, the export deepens its lines as the written spectrum does."""
    folder, result = faint
    (tmp_path / "light.csv").write_text("wavelength,light_a,light_b\n5200,0.5,0.5\n5290,0.99,0.01\n5410,0.99,0.01\n")
    run = detwine.read_run(folder / "run.toml").replace(orbit=result.settings["orbit"])
    model = {"light": [0.5, 0.5], "light_table": str(tmp_path / "light.csv"), "light_wavelength": 5200}
    wavelength, flux, _ = exported(detwine.separate(run.replace(model=model)), tmp_path / "out")
    assert slope(flux, truth(folder, "b", wavelength, WANTED)) == pytest.approx(LIGHT / 0.01, rel=0.05)
