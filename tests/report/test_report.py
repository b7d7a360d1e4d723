import dataclasses
import json
import shutil
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from made_results import ORBIT, doubtful_result, made_result
from small_systems import small_run_file

from detwine import InputError, Spectrum, write_report, write_result
from detwine.cli.main import main
from detwine.core.residual_noise import ResidualNoise
from detwine.core.result import Estimate
from detwine.io.results import result_files
from detwine.orbits.kepler import orbit_velocities
from detwine.report import decimate
from detwine.report.figures import residuals_figure, spectra_figure, velocities_figure
from detwine.report.latex import latex_table
from detwine.report.velocity_curve import result_curves, velocity_curves

OUTER = {
    "outer_period": 400,
    "outer_t_peri": 2459010,
    "outer_e": 0.3,
    "outer_omega": 40,
    "k_ab": 9,
    "k_c": 21,
}
VALUES = {name: estimate.value for name, estimate in ORBIT.items()}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.text += data


def test_the_command_writes_a_self_contained_report(tmp_path):
    write_result(made_result(), tmp_path)
    with matplotlib.rc_context({"text.usetex": True}):
        assert main(["report", str(tmp_path), "--figures", "pdf"]) == 0
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert "img" not in page.tags
    for expected in ("68.614 ± 0.023", "miss one quadrature", "taken as barycentric", "0.41 s", "123 MB"):
        assert expected in page.text
    assert (tmp_path / "spectra.pdf").read_bytes().startswith(b"%PDF")
    assert set(result_files(tmp_path)) == set(tmp_path.iterdir())


def bare_single_star():
    result = made_result(components=("a",), orbit={}, derived={}, history=np.empty((0, 5)), diagnostics={})
    result.spectra["a"].error = None
    result.epochs |= {name: np.full(8, np.nan) for name in ("time", "snr", "reduced_chi2")} | {"rv_a": np.arange(8.0)}
    del result.epochs["rv_a_measured"], result.epochs["rv_a_error"]
    result.residuals[0].values[:] = np.nan
    return result


def triple_with_gaps():
    orbit = {**ORBIT, **{name: Estimate(value, 0.1) for name, value in OUTER.items()}, "k_b": Estimate(None)}
    result = made_result(components=("a", "b", "c", "static"), pixels=1500, starts=(4400, 6500), orbit=orbit)
    result.spectra["b"].error[:50] = np.inf
    result.spectra["c"].flux[:] = np.nan
    return result


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("make", "more"), [(bare_single_star, set()), (triple_with_gaps, {"convergence.png"})])
def test_every_kind_of_result_has_a_report(tmp_path, make, more):
    write_report(make(), tmp_path)
    always = {"report.html", "orbit.tex", "methods.tex", "spectra.png", "velocities.png", "residuals.png"}
    assert {path.name for path in tmp_path.iterdir()} == always | more


def test_an_unknown_figure_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'pdf'"):
        write_report(made_result(), tmp_path, figures="pfd")


def page_in(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_users_text_stays_text(tmp_path):
    trap = '"></script><blink>'
    result = made_result(assumptions=[trap], settings={"data": {"files": [trap]}}, solver=trap)
    result.epochs["file"], result.diagnostics["object"] = np.array([trap] * 8), trap
    result.epochs |= {"instrument": result.epochs["file"], "weight": np.linspace(0.5, 1, 8)}
    write_report(result, tmp_path, figures=None)
    assert "blink" not in page_in(tmp_path).tags
    assert trap in page_in(tmp_path).text
    assert "blink" not in Page(result._repr_html_()).tags


def test_a_result_of_version_1_has_a_report(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "result_v1", tmp_path / "old")
    assert main(["report", str(folder), "--figures", "none"]) == 0
    assert "Data and model" in page_in(folder).text


def test_studies_of_a_folder_come_into_its_report_and_table(tmp_path, capsys):
    run_file, out = small_run_file(tmp_path / "star", output={"report": True}), tmp_path / "star" / "result"
    assert main(["fit", str(run_file), "--out", str(out)]) == 0
    run_file.write_text("this is no longer the run")
    out = (tmp_path / "star").rename(tmp_path / "moved") / "result"
    match = {"vsini_a": {"value": 31.234, "error": 0.56}, "light_b": {"value": 0.4, "error": 0.012}}
    (out / "match.json").write_text(json.dumps(match))
    assert main(["scan", str(out), "--x", "k_a", "39", "41", "3", "--y", "k_b", "48", "52", "2"]) == 0
    assert main(["bootstrap", str(out), "--samples", "3"]) == 0
    error = json.loads((out / "bootstrap.json").read_text())["orbit"]["k_a"]["error"]
    text, latex = page_in(out).text, (out / "orbit.tex").read_text()
    assert r"$v_\mathrm{A}\sin i$ (km\,s$^{-1}$) & $31.23 \pm 0.56$" in latex
    assert r"$K_\mathrm{A}$ (km\,s$^{-1}$) & $39.0$ & $41.0$ & $40.0$ & $3$" in latex
    row = next(line for line in latex.partition("Scatter")[2].splitlines() if line.startswith(r"$K_\mathrm{A}"))
    assert float(row.split("&")[3].strip("$ ")) == pytest.approx(error, rel=0.06)
    for expected in ("31.23 ± 0.56", "over 10 epochs: 3 replicates", "few-replicates", "with all else held"):
        assert expected in text

    (out / "match.json").write_text("{")
    write_report(made_result(), out, figures=None)
    text = page_in(out).text
    assert "replicates" not in text + (out / "orbit.tex").read_text()
    for expected in ("scan.ecsv belongs to another", "bootstrap.json belongs to another", "match.json cannot be read"):
        assert expected in text

    capsys.readouterr()
    shutil.rmtree(out.parent / "spectra")
    for words, cause in (
        ([out], "no longer where"),
        ([out.parent], "no checkpoint"),
        ([out, "--out", "x"], "Leave out"),
    ):
        assert main(["scan", *map(str, words)]) == 2
        assert cause in capsys.readouterr().err


def test_the_title_is_the_object(tmp_path):
    raw = Path(__file__).parents[2] / "data" / "raw"
    orbit = "[orbit]\nperiod = 12.37\nt_peri = 2460000\ne = 0\nk_a = 45\nk_b = 62"
    run = f"[data]\nfiles = '{raw}/night0[1-4].fits'\nframe = 'observer'\nnormalise = true\n{orbit}"
    (tmp_path / "run.toml").write_text(run + "\n[output]\nreport = false")
    assert main(["separate", str(tmp_path / "run.toml"), "--out", str(tmp_path / "out")]) == 0
    assert main(["report", str(tmp_path / "out"), "--figures", "none"]) == 0
    assert "<h1>simulated binary <" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("folder", "stem", "title"),
    [
        ("bbc009", "BBC_009_", "bbc009"),
        ("obs2019", "2019-", "R136"),
        ("hd123", "night", "R136"),
        ("r136", "136", "R136"),
    ],
)
def test_a_field_in_the_headers_gives_way_to_the_star_that_names_the_files(tmp_path, folder, stem, title):
    result = made_result(diagnostics={"object": "R136"})
    result.epochs["file"] = np.array([f"{stem}{number}.fits" for number in range(8)])
    page = write_report(result, tmp_path / folder / "fit", figures=None).read_text(encoding="utf-8")
    assert page.partition("<h1>")[2].split()[0] == title


def test_the_first_view_avoids_a_bright_sky_line():
    result = made_result(pixels=8000)
    low, high = decimate.line_rich_interval(result)
    line, wavelength = (low + high) / 2, result.spectra["a"].wavelength
    result.spectra["airglow"] = Spectrum(wavelength, 1 + 8 * np.exp(-(((wavelength - line) / 0.1) ** 2)))
    low, high = decimate.line_rich_interval(result)
    assert not low < line < high


def test_each_star_has_its_own_panel_of_misses():
    result = made_result()
    for axes, star in zip(velocities_figure(result).axes[1:], "ab", strict=True):
        misses = result.epochs[f"rv_{star}_measured"] - result.epochs[f"rv_{star}"]
        np.testing.assert_allclose(axes.containers[0][0].get_ydata().astype(float), misses, atol=1e-6)


def test_the_latex_table():
    derived = {"m_sin3i_ab": Estimate(2.5e-7), r"odd_\name%": Estimate(None)}
    table = latex_table(made_result(derived=derived))
    assert r"$K_\mathrm{A}$ (km\,s$^{-1}$) & $68.614 \pm 0.023$ \\" in table
    assert r"$P$ (d) & $20.54$ (fixed) \\" in table
    assert r"$M_\mathrm{AB}\sin^3 i$ ($M_\odot$) & $2.5 \times 10^{-7}$ \\" in table
    assert r"odd name  & undetermined \\" in table


def test_the_figures_mark_what_is_doubtful():
    result = doubtful_result()
    interval = result.diagnostics["by_range"]["ranges"][1]["wavelengths"]
    spectra, trail = spectra_figure(result).axes, residuals_figure(result, ResidualNoise(result)).axes[0]
    for axes in (*spectra, trail):
        (band,) = axes.patches
        assert [band.get_x(), band.get_x() + band.get_width()] == pytest.approx(interval)
    assert [any("Not detected" in text.get_text() for text in axes.texts) for axes in spectra] == [False, True]
    (curve,) = result_curves(result)
    assert curve.stars == [0]
    assert sorted(np.argsort(curve.x)[trail.lines[0].get_ydata() - 1]) == [1, 4, 6]
    hollow = velocities_figure(result).axes[0].containers[1][0]
    assert hollow.get_markerfacecolor() == "w"
    np.testing.assert_allclose(hollow.get_ydata().astype(float), result.epochs["rv_a_measured"][[1, 4, 6]])


def test_a_faint_star_has_its_own_scale_and_the_zoom_finds_its_lines():
    result = made_result(pixels=50_000, count=3)
    wavelength = result.spectra["b"].wavelength
    flux, error = 1 - 0.02 * np.exp(-(((wavelength - 5890) / 0.4) ** 2)), np.full(50_000, 1e-3)
    flux[:5], error[:5] = 7, 5
    result.spectra["b"] = Spectrum(wavelength, flux, error)
    zoom = spectra_figure(result).axes[-1]
    assert zoom.get_xlim()[0] < 5885 < 5895 < zoom.get_xlim()[1] < 5930
    assert 0.97 < zoom.get_ylim()[0] < 0.98
    assert decimate.flux_limits(result.spectra["b"])[1] < 1.01


def test_a_noisy_star_is_smoothed_and_leaves_the_zoom_to_the_bright_one():
    result = made_result(pixels=20_000, count=3)
    wavelength = result.spectra["a"].wavelength
    line, noise = np.exp(-(((wavelength - 5400) / 1.0) ** 2)), np.random.default_rng(2).normal(0, 0.3, 20_000)
    result.spectra["a"] = Spectrum(wavelength, 1 - 0.8 * line, np.full(20_000, 1e-3))
    result.spectra["b"] = Spectrum(wavelength, 1 - 0.4 * line + noise, np.full(20_000, 0.3))
    bright, faint = spectra_figure(result).axes[-2:]
    x, y = faint.lines[-1].get_data()
    assert x[y.argmin()] == pytest.approx(5400, abs=1)
    assert (len(bright.lines), len(faint.lines)) == (1, 2)


def test_decimation_keeps_a_one_pixel_line_and_averages_round_gaps():
    values = np.ones(1001)
    values[[500, 501, 1000]] = 0.2, np.nan, 3
    _, low, high = decimate.envelope(np.arange(1001.0), values, 100)
    assert (low[5], high[10], low.size) == (0.2, 3, 11)
    sigmas = np.array([1, 3, np.nan, np.nan, 5])
    np.testing.assert_array_equal(decimate.block_significances(sigmas, 2), [4 / np.sqrt(2), np.nan, 5])


def test_a_triple_is_folded_on_each_orbit_in_turn():
    times = 2459000 + np.linspace(0, 700, 40)
    inner, outer = velocity_curves(VALUES | OUTER, times, orbit_velocities(VALUES | OUTER, times, 3) + 0.5)
    for curve, star, amplitude in ((inner, 0, 68.6137), (inner, 1, 97.58), (outer, 0, 9), (outer, 2, 21)):
        on_line = np.interp(curve.x, curve.line_x, curve.line[:, star])
        np.testing.assert_allclose(curve.velocities[:, star] - on_line, 0.5, atol=0.05)
        assert np.ptp(curve.line[:, star]) == pytest.approx(2 * amplitude, rel=1e-3)


def test_two_pairs_are_folded_each_on_its_own_period():
    times, other = 2459000 + np.linspace(0, 90, 30), {"period": 3.3, "t_peri": 2459001, "e": 0.1, "omega": 20}
    second = orbit_velocities(other | {"k_a": 30, "k_b": 35, "gamma": -5.6}, times, 2)
    elements = VALUES | {f"cd_{name}": value for name, value in other.items()} | {"k_c": 30, "k_d": 35}
    curves = velocity_curves(elements, times, np.hstack([orbit_velocities(VALUES, times, 2), second]) + 0.5)
    assert [curve.stars for curve in curves] == [[0, 1], [2, 3]]
    np.testing.assert_allclose(np.fmax(curves[0].misses, curves[1].misses), 0.5)
    np.testing.assert_allclose(curves[1].x, (times - 2459001) / 3.3 % 1)


def test_without_a_whole_orbit_velocities_stand_against_time():
    result = made_result()
    (curve,) = result_curves(dataclasses.replace(result, orbit={**ORBIT, "period": Estimate(None)}))
    assert curve.label.startswith("Time - 24590")
    np.testing.assert_array_equal(curve.velocities[:, 1], result.epochs["rv_b_measured"])


def test_a_velocity_that_was_not_measured_is_not_drawn():
    result = made_result(orbit={**ORBIT, "k_b": Estimate(None)})
    result.epochs["rv_b_measured"][:] = result.epochs["rv_a_measured"][3] = np.nan
    (curve,) = result_curves(result)
    assert np.isfinite(curve.velocities).sum(axis=0).tolist() == [7, 0]
    assert [text.get_text() for text in velocities_figure(result).axes[0].get_legend().texts] == ["Star A"]


def test_the_latex_table_says_when_it_is_not_final():
    assert "not converged" not in latex_table(made_result())
    table = latex_table(made_result(converged=False))
    assert "has not converged.}" in table
    assert "% Warning: poor-coverage\n" in table


def test_the_command_does_not_write_over_another_folder(tmp_path, capsys):
    write_result(made_result(), tmp_path / "fit")
    (tmp_path / "report.html").write_text("mine")
    assert main(["report", str(tmp_path / "fit"), "--out", str(tmp_path)]) == 2
    assert "already in use" in capsys.readouterr().err
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_lone_emission_line_is_shown_whole():
    flux, error = np.ones(500), np.zeros(500)
    flux[200:205], error[200:205] = [1.1, 3, 8, 3, 1.1], [0.01, 0.01, 0.2, 0.02, 0.01]
    assert decimate.flux_limits(Spectrum(np.linspace(5570, 5580, 500), flux, error))[1] > 8


def test_ripples_within_the_errors_are_not_magnified_into_lines():
    wavelength = np.linspace(5000, 5010, 200)
    low, high = decimate.flux_limits(Spectrum(wavelength, 1 + 1e-4 * np.sin(wavelength), np.full(200, 0.01)))
    assert low < 0.99 and high > 1.01
