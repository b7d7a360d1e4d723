import json
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from made_results import made_result
from matplotlib.figure import Figure

import detwine


def test_the_notebook_runs():
    matplotlib.use("agg")
    notebook = json.loads((Path(__file__).parents[2] / "docs" / "notebook.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    result, epoch = names["result"], names["epoch"]
    assert np.std((epoch.data - epoch.model) / epoch.noise) == pytest.approx(1, abs=0.15)
    assert "<i>K</i><sub>A</sub>" in result._repr_html_()
    assert "k_a 68." in repr(result)
    assert max(len(repr(one)) for one in (result, epoch, names["run"], result.residuals, result.covariance)) < 200
    names["plt"].close("all")


def test_plots_go_on_the_axes_that_are_given():
    result, (first, second, third) = made_result(starts=(5100, 5200)), Figure().subplots(3)
    assert detwine.plot_epoch(result, "night 1.fits", ax=first) is first
    lines = {line.get_label(): line.get_ydata() for line in first.lines}
    assert list(lines) == ["Data", "Star A", "Star B", "Model"]
    np.testing.assert_array_equal(lines["Data"], np.insert(result.epoch(1).data, 600, np.nan))
    detwine.plot_spectrum(result, "b", wavelengths=[5200, 5300], ax=second)
    np.testing.assert_array_equal(second.lines[-1].get_ydata(), result.spectra["b"].flux[600:])
    for call, cause in (
        (lambda: detwine.plot_residuals(result, wavelengths=[510, 520], ax=third), "runs from 5100.0"),
        (lambda: detwine.plot_spectrum(result, "c", ax=third), "name"),
        (lambda: detwine.plot_velocities(result, orbit=1, ax=third), "orbit"),
    ):
        with pytest.raises(detwine.InputError, match=cause):
            call()
