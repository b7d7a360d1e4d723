import numpy as np
import pytest
from made_results import made_result

from detwine.io.fd3_output import write_fd3


def test_files_have_the_layout_and_units_of_fd3(tmp_path):
    result = made_result(pixels=50, count=4)
    write_fd3(result, tmp_path)
    headers = [(tmp_path / f"fd3.{kind}").read_text().split("\n")[0].split() for kind in ("mod", "res", "rvs")]
    assert headers == [["#", "3", "X", "50"], ["#", "5", "X", "50"], ["#", "2", "X", "4"]]
    model, residuals, pixels = (np.loadtxt(tmp_path / f"fd3.{kind}") for kind in ("mod", "res", "rvs"))
    np.testing.assert_allclose(model[:, 0], np.log(5100) + 5e-6 * np.arange(50), atol=1e-11, rtol=0)
    np.testing.assert_allclose(model[:, 2], result.spectra["b"].flux)
    np.testing.assert_allclose(residuals[:, 3], result.residuals[0].values[2], equal_nan=True)
    observed = result.epochs["rv_b"] - result.epochs["v_bary"]
    assert pixels[:, 1] * 1.49896 == pytest.approx(observed, abs=0.05)


def test_each_range_gets_its_own_files(tmp_path):
    result = made_result(pixels=50, count=4, starts=(5100.0, 6000.0))
    result.settings["data"] = {"wavelength_unit": "log10"}
    write_fd3(result, tmp_path)
    second = np.loadtxt(tmp_path / "fd3_2.mod")
    assert second[0, 0] == pytest.approx(np.log10(6000))
    np.testing.assert_allclose(second[:, 1], result.spectra["a"].flux[50:])
