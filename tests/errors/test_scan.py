import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from small_systems import small_run, small_run_file

import detwine
from detwine.cli.main import main
from detwine.core.result import Estimate
from detwine.workflows.scan import _values


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    # Equal weights put the noise scale far from 1.
    run, folder = small_run().replace(data={"weights": "equal"}), tmp_path_factory.mktemp("fit")
    return run, folder, detwine.fit(run, folder)


@pytest.fixture
def no_figure(monkeypatch):
    monkeypatch.setattr("detwine.report.scan_figure.write_scan_figure", lambda scan, path: None)


@pytest.mark.parametrize("names", [("k_a", "k_b"), ("omega", "t_peri")])
@pytest.mark.parametrize("refit", [False, True])
def test_the_map_is_the_bowl_of_the_fits_covariance(fitted, names, refit, no_figure):
    run, folder, result = fitted
    centres, errors = np.transpose([(result.orbit[name].value, result.orbit[name].error) for name in names])
    x, y = [(name, c - 2 * e, c + 2 * e, 3) for name, c, e in zip(names, centres, errors, strict=True)]
    found = detwine.scan(run, folder, x=x, y=y, refit=refit)
    pick, matrix = np.ix_(*[[result.covariance.names.index(name) for name in names]] * 2), result.covariance.matrix
    curvature = np.linalg.inv(matrix[pick]) if refit else np.linalg.inv(matrix)[pick]
    offsets = np.stack(np.meshgrid(found.x, found.y), axis=-1) - centres
    expected = np.einsum("yxi,ij,yxj->yx", offsets, curvature, offsets)
    np.testing.assert_allclose(found.delta_chi2, expected, rtol=0.1, atol=0.05)
    assert not found.warnings


def test_a_wide_map_finds_the_truth(fitted, no_figure):
    found = detwine.scan(*fitted[:2], x=("k_b", 30e3 * units.m / units.s, 80, 6), y=("k_a", 30, 60, 4))
    row, column = np.unravel_index(found.delta_chi2.argmin(), (4, 6))
    assert (found.x[column], found.y[row]) == (50, 40)


def test_an_unsupported_star_is_mapped_with_a_generic_prior(tmp_path, no_figure):
    run = small_run(stars=1, orbit={"k_a": 40, "e": 0.3}).replace(model={"stars": 2, "light": [0.9, 0.1]})
    run = run.replace(orbit={"k_b": 50})
    with pytest.raises(detwine.InputError, match="give its range"):
        detwine.scan(run, tmp_path, y="k_b")
    found = detwine.scan(run, tmp_path, x=("k_a", 39, 41, 2), y=("k_b", 20, 80, 3))
    assert "no-companion" in [notice.code for notice in found.warnings]
    assert np.ptp(found.delta_chi2, axis=0).min() > 1


def test_the_command_fits_first_and_keeps_an_earlier_scan(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("detwine.workflows.scan._POINTS", 5)
    out = tmp_path / "out"
    words = ["scan", str(small_run_file(tmp_path / "star")), "--out", str(out)]
    assert main(words) == 0
    checkpoint, k_a = (out / "checkpoint.h5").read_bytes(), detwine.read_result(out).orbit["k_a"]
    assert main([*words, "--x", "e", "0", "0.4", "3", "--y", "t_peri", "2459999", "2460001", "2"]) == 0
    assert "minimum-missed" in capsys.readouterr().out
    assert (out / "checkpoint.h5").read_bytes() == checkpoint
    first, second = Table.read(out / "scan.earlier-1.ecsv"), Table.read(out / "scan.ecsv")
    assert first.colnames == ["k_a", "k_b", "delta_chi2"] and list(second["e"]) == [0, 0.2, 0.4] * 2
    assert first["k_a"][first["delta_chi2"].argmin()] == pytest.approx(k_a.value, abs=1e-9)
    assert np.ptp(first["k_a"]) == pytest.approx(9 * k_a.error)
    assert (out / "scan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"x": "ka"}, "Did you mean 'k_a'"),
        ({"x": "gamma"}, "cannot be scanned"),
        ({"x": "e", "y": "e"}, "two different"),
        ({"x": ("e", 0.5)}, "LOW and HIGH"),
        ({"x": ("e", 0.5, 2)}, "at most 0.995"),
        ({"x": ("k_a", 50, 40)}, "must be the smaller"),
        ({"y": ("k_a", 40, 50, 1)}, "points of y"),
        ({"x": "period"}, "give its range"),
        ({"x": "k_c"}, "has no k_c"),
    ],
)
def test_bad_axes_are_refused(fitted, options, cause):
    with pytest.raises(detwine.InputError, match=cause):
        detwine.scan(*fitted[:2], **options)


def test_a_fit_that_cannot_serve_is_refused(fitted, tmp_path):
    run, folder, _ = fitted
    with pytest.raises(detwine.InputError, match=r"other settings.*detwine fit --fresh"):
        detwine.scan(run.replace(model={"reject": "none"}), folder)
    with pytest.raises(detwine.InputError, match="needs a fitted orbit"):
        detwine.scan(run.replace(fit={"vary": "velocities"}), tmp_path)
    with pytest.raises(detwine.InputError, match="has not converged"):
        detwine.scan(run.replace(fit={"max_iterations": 0}, model={"smoothing": 0}), tmp_path)


@pytest.mark.parametrize("name", ["e", "outer_e", "cd_e"])
def test_the_default_axis_of_an_eccentricity_starts_at_zero(name):
    assert _values(name, None, {name: Estimate(0.01, 0.01)})[0] == 0
