import dataclasses

import numpy as np
import pytest
from astropy.io import fits
from made_results import made_result

import detwine
from detwine import InputError, Spectrum, export
from detwine.cli.main import main
from detwine.tools.sources import medium_of


def curve(wavelength):
    return 1 + 0.3 * np.sin(12 * wavelength)


@pytest.fixture
def result():
    made = made_result(components=("a", "b", "static"), starts=(5100.0, 6500.0), settings={"data": {"medium": "air"}})
    spectra = {
        k: Spectrum(s.wavelength, curve(s.wavelength), s.error, order_sizes=s.order_sizes)
        for k, s in made.spectra.items()
    }
    return dataclasses.replace(made, spectra=spectra)


@pytest.mark.parametrize("grid", ["linear", "log"])
def test_an_image_for_each_piece_with_its_axis_and_facts(result, tmp_path, grid):
    export(result, "iraf", tmp_path, grid=grid, name="\u03b1 Cr\u00fcx\nEND " + "x" * 90)
    for piece, start in ((1, 5100), (2, 6500)):
        with fits.open(tmp_path / f"spectrum_b_{piece}.fits") as (image,):
            header, flux = image.header, image.data.copy()
        axis = header["CRVAL1"] + header["CDELT1"] * (np.arange(flux.size) + 1 - header["CRPIX1"])
        wavelength = 10**axis if header["DC-FLAG"] else axis
        assert wavelength[0] == pytest.approx(start, abs=0.04) and flux == pytest.approx(curve(wavelength), abs=5e-4)
        assert header["OBJECT"].startswith("alpha Crux END x") and (header["MEDIUM"], header["LIGHT"]) == ("air", 0.3)
        assert header["ZEROPT"].startswith("assumed") and header["GAMMA"] == -5.6
        assert "WAT0_001" not in header  # IRAF would then ask for APNUM1
        assert detwine.read_spectrum(tmp_path / f"spectrum_b_{piece}.fits").wavelength == pytest.approx(wavelength)
    assert fits.getdata(tmp_path / "spectrum_b_1_error.fits") == pytest.approx(0.012)
    assert "LIGHT" not in fits.getheader(tmp_path / "spectrum_static_1.fits")


def test_ispec_gets_nanometres_between_tabs_and_gssp_two_even_columns(result, tmp_path):
    files = export(result, "ispec", tmp_path / "ispec")
    assert [file.name for file in files] == ["spectrum_a.txt", "spectrum_b.txt", "about.txt"]
    first, *rows = files[0].read_text().splitlines()
    wavelength, flux, error = np.array([row.split("\t") for row in rows], dtype=float).T
    assert (
        first == "waveobs\tflux\terr" and flux == pytest.approx(curve(10 * wavelength), abs=1e-6) and error[0] == 0.003
    )
    wavelength, flux = np.loadtxt(export(result, "gssp", tmp_path / "gssp")[1], comments=None, unpack=True)
    assert np.ptp(np.diff(wavelength)) < 1e-9 and flux == pytest.approx(curve(wavelength), abs=5e-4)
    assert "Light fraction, already divided out: 0.6" in (tmp_path / "gssp/about.txt").read_text()


def test_text_is_converted_and_coarse_pixels_are_averaged(result, tmp_path):
    export(result, "text", tmp_path / "vacuum", medium="vacuum")
    spectrum = detwine.read_spectrum(tmp_path / "vacuum/spectrum_a.txt")
    assert spectrum.wavelength[0] == pytest.approx(5101.421, abs=0.002) and spectrum.error[0] == 0.003
    export(result, "text", tmp_path / "coarse", grid="linear", step=2 * np.pi / 12)
    wavelength, flux, _ = np.loadtxt(tmp_path / "coarse/spectrum_a.txt", unpack=True)
    assert not ((wavelength > 5116) & (wavelength < 6500)).any() and np.median(np.abs(flux - 1)) < 0.002


@pytest.mark.parametrize("to", ["phoebe", "jktebop", "text"])
def test_only_measured_velocities_leave(result, tmp_path, to):
    result.epochs["rv_b_measured"][2], result.epochs["rv_b_error"][5] = np.nan, np.inf
    export(result, to, tmp_path)
    table = np.loadtxt(tmp_path / "rv_b.dat", comments=None if to == "jktebop" else "#")
    columns = np.column_stack([result.epochs[name] for name in ("time", "rv_b_measured", "rv_b_error")])
    assert table == pytest.approx(np.delete(columns, [2, 5], axis=0), abs=1e-6, rel=0)
    assert not (tmp_path / "rv_static.dat").exists()


def test_the_command_names_the_object_and_takes_the_profile_out(tmp_path):
    made = detwine.simulate(epochs=8, pixels=500, resolution=25_000)
    result = detwine.separate(made.run.replace(output={"report": False}), tmp_path / "Mizar")
    words = ["export", str(tmp_path / "Mizar"), "--to", "text", "--deconvolve", "25000", "--out", str(tmp_path / "out")]
    assert main(words) == 0 and main(words) == 2
    assert "# Object: Mizar\n" in (tmp_path / "out/spectrum_a.txt").read_text()
    assert np.loadtxt(tmp_path / "out/spectrum_a.txt")[:, 1].min() < result.spectra["a"].flux.min() - 0.03


def test_the_medium_that_the_files_stated_is_known(tmp_path):
    made = detwine.simulate(epochs=4, pixels=200)
    for number, spectrum in enumerate(made.spectra):
        table = fits.BinTableHDU(np.rec.fromarrays([spectrum.wavelength, spectrum.flux], names="WAVE_VAC,FLUX"))
        table.writeto(tmp_path / f"{number}.fits")
    run = detwine.Run(
        None, {"time": made.times}, folder=tmp_path, data={"files": "*.fits", "frame": "barycentric"}, orbit=made.orbit
    )
    assert medium_of(detwine.separate(run)) == "vacuum" and medium_of(detwine.separate(made.run)) is None


def test_bad_input_is_named_and_writes_nothing(result, tmp_path):
    timeless = dataclasses.replace(result, epochs=result.epochs | {"time": np.full(8, np.nan)}, settings={})
    for source, to, options, message in [
        (result, "gssp", {"grid": "log"}, "linear grid"),
        (result, "text", {"step": 0.1}, "step needs a grid"),
        (result, "iraf", {"step": 100}, "leaves no spectrum"),
        (result, "phoebe", {"medium": "air"}, "only velocities"),
        (result, "isepc", {}, "Did you mean 'ispec'"),
        (timeless, "phoebe", {}, "no measured velocities"),
        (timeless, "iraf", {"medium": "air"}, "does not know"),
    ]:
        with pytest.raises(InputError, match=message):
            export(source, to, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
