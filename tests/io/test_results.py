import dataclasses
import errno
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from made_results import made_result

from detwine import InputError, read_result, write_result
from detwine.core.result import Estimate
from detwine.io import results
from detwine.io.results import result_files


def as_plain(value):
    if hasattr(value, "__dict__"):
        return as_plain(vars(value))
    if isinstance(value, dict):
        return {name: as_plain(item) for name, item in value.items()}
    return [as_plain(item) for item in value] if isinstance(value, list) else value


def test_a_result_comes_back_exactly(tmp_path):
    result = made_result(components=("a", "b", "c", "static"), starts=(5100, 6000))
    result.spectra["static"].error = None
    result.orbit["omega"] = Estimate(None)
    result.epochs["time"][3] = np.nan
    result.epochs["file"] = np.array(['say "x".txt', "# 1", "", "α Aur", "a,b", "1", "=1+1", "x\\y"])  # noqa: RUF001
    write_result(result, tmp_path)
    again = read_result(tmp_path)
    np.testing.assert_equal(as_plain(again), as_plain(result))
    assert again.residuals[1].values.dtype == np.float32


def test_astropy_reads_the_files_and_the_formats_agree(tmp_path):
    result = made_result(pixels=20_000, count=3)
    write_result(result, tmp_path)
    text, binary = Table.read(tmp_path / "spectrum_b.ecsv"), Table.read(tmp_path / "spectrum_b.fits")
    assert text.colnames == binary.colnames == ["wavelength", "flux", "error"]
    assert text["wavelength"].unit == binary["wavelength"].unit == "Angstrom"
    for name, tolerance in (("wavelength", 1e-13), ("flux", 1e-11), ("error", 1e-6)):
        np.testing.assert_array_equal(binary[name], getattr(result.spectra["b"], name))
        np.testing.assert_allclose(text[name], binary[name], rtol=tolerance)
    assert Table.read(tmp_path / "velocities.ecsv")["rv_a"].unit == "km/s"
    for path in tmp_path.glob("*.fits"):
        with fits.open(path) as hdus:
            hdus.verify("exception")


def test_the_json_is_strict(tmp_path):
    result = made_result(chi2=np.nan, converged=np.True_, diagnostics={"scale": np.array([np.inf, 2])})
    result.orbit["k_b"] = Estimate(np.float64(50), np.inf)
    write_result(result, tmp_path)
    record = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert (record["chi2"], record["converged"], record["diagnostics"]) == (None, True, {"scale": [None, 2]})
    assert record["orbit"]["period"] == {"value": 20.54, "error": None}
    assert record["orbit"]["k_b"] == {"value": None, "error": None}


def test_nothing_of_an_earlier_result_lingers(tmp_path):
    write_result(made_result(), tmp_path)
    for name in ("report.html", "spectra.pdf", "notes.txt", "checkpoint.h5"):
        (tmp_path / name).write_text("earlier")
    write_result(made_result(components=("a",), covariance=None, history=np.empty((0, 5))), tmp_path)
    current = {"result.json", "velocities.ecsv", "residuals.fits", "spectrum_a.ecsv", "spectrum_a.fits"}
    assert {path.name for path in result_files(tmp_path)} == current
    assert {path.name for path in tmp_path.iterdir()} == current | {"notes.txt", "checkpoint.h5"}
    assert read_result(tmp_path).history.shape == (0, 5)


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_result(made_result(), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(results, "write_image_hdu", full)
    with pytest.raises(OSError, match=r"residuals\.fits"):
        write_result(made_result(pixels=300), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_format_1_stays_readable():
    result = read_result(Path(__file__).parents[1] / "fixtures" / "result_v1")
    assert result.orbit["period"] == Estimate(20.54)
    assert result.orbit["k_a"].value == pytest.approx(68.6, abs=3 * result.orbit["k_a"].error)
    assert np.nansum(result.residuals[0].values ** 2) == pytest.approx(result.residual_norm**2, rel=1e-4)
    assert result.epochs["file"][0] == "spectrum_1.txt"
    assert result.spectra["b"].error.shape == result.spectra["b"].flux.shape
    assert "k_b" in result.covariance.names
    assert len(result.history) > 0


def test_format_2_stays_readable():
    result = read_result(Path(__file__).parents[1] / "fixtures" / "result_v2")
    assert result.orbit["k_b"].value == pytest.approx(50, abs=3 * result.orbit["k_b"].error)
    # The sky lines were made with heights of 1 to 6.
    np.testing.assert_allclose(result.terms["airglow"].values[:, 0], np.arange(1, 7) / 3.5, atol=0.01)
    assert result.spectra["airglow"].flux.max() == pytest.approx(4.5, abs=0.1)
    assert np.nanstd(result.epoch(0).data - result.epoch(0).model) < 0.012


def test_format_3_stays_readable():
    result = read_result(Path(__file__).parents[1] / "fixtures" / "result_v3")
    assert result.verdict == "secure" and result.covariance.names == ("k_a", "k_b") and len(result.history) == 2
    assert result.orbit["k_b"].value == pytest.approx(40, abs=3 * result.orbit["k_b"].error)
    assert result.spectra["b"].error.shape == result.spectra["b"].flux.shape
    assert np.nansum(result.residuals[0].values ** 2) == pytest.approx(result.residual_norm**2, rel=1e-4)
    assert np.nanstd(result.epoch(0).data - result.epoch(0).model) < 0.01  # made at S/N 150


def test_a_newer_format_has_its_own_message(tmp_path):
    (tmp_path / "result.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="newer detwine"):
        read_result(tmp_path)


@pytest.mark.parametrize("name", ["result.json", "spectrum_b.fits", "residuals.fits", "covariance.ecsv"])
def test_a_damaged_or_missing_file_is_named(tmp_path, name):
    write_result(made_result(), tmp_path)
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        read_result(tmp_path)
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match=name):
        read_result(tmp_path)


def test_writing_copies_no_large_array(tmp_path):
    large = made_result(pixels=200_000, count=20)
    result = dataclasses.replace(made_result(), residuals=large.residuals)
    write_result(made_result(), tmp_path)  # imports are not what is measured
    tracemalloc.start()
    write_result(result, tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.residuals[0].values.nbytes / 10
