import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from small_systems import QUICK, small_run, small_run_file, small_series

import detwine
from detwine.cli.main import main
from detwine.core.draws import Draws
from detwine.io.draws_file import stored_fluxes


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("draws")
    result = detwine.fit(small_run_file(folder), folder / "fit")
    return folder / "fit", result, detwine.draws(folder / "fit", samples=24)


def stretches(spectrum, count):
    edges = np.linspace(*spectrum.wavelength[[50, -50]], count + 1)
    return list(pairwise(edges))


def test_the_orbit_is_drawn_with_the_results_errors(drawn):
    _, result, draws = drawn
    assert draws.orbit.keys() == {name for name, estimate in result.orbit.items() if estimate.error}
    for name, values in (draws.orbit | draws.derived).items():
        estimate = (result.orbit | result.derived)[name]
        assert values.std() == pytest.approx(estimate.error, rel=0.45), name
        assert values.mean() == pytest.approx(estimate.value, abs=0.7 * estimate.error), name


def test_the_spectra_move_with_the_drawn_orbit(tmp_path):
    # With every epoch on one side of the orbit, a larger K moves the whole spectrum.
    series = small_series(stars=1, orbit={"k_a": 40, "e": 0.0})
    chosen = np.flatnonzero(series.velocities[:, 0] > 5)
    run = detwine.Run([series.spectra[i] for i in chosen], **series.run.to_dict()).replace(**QUICK)
    run = run.replace(orbit=series.run.orbit.starts | {"fixed": ["period", "e", "omega", "t_peri"]})
    draws = detwine.draws(run, tmp_path, samples=16)
    redward = -(draws.flux["a"] - draws.spectra["a"].flux) @ np.gradient(draws.spectra["a"].flux)
    assert np.corrcoef(redward, draws.orbit["k_a"])[0, 1] < -0.7


@pytest.mark.parametrize("continuum_error", [0, 0.01])
def test_widths_miss_the_truth_as_far_as_their_draws_say(continuum_error, tmp_path):
    series = small_series(continuum_error=continuum_error, pixels=900)
    draws, misses = detwine.draws(series.run.replace(**QUICK), tmp_path, samples=16), []
    for star, truth in series.truth.items():
        for low, high in stretches(draws.spectra[star], 16):
            width, grid = draws.equivalent_width(star, low, high), np.linspace(low, high, 500)
            misses.append((width.draws.mean() - (1 - truth(grid)).mean() * (high - low)) / width.error)
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.6


def test_a_width_is_the_area_of_a_line_and_needs_all_its_pixels():
    wavelength = np.delete(np.linspace(4990, 5010, 401), slice(320, 330))
    flux = 1 - 0.5 * np.exp(-0.5 * ((wavelength - 5000) / 0.3) ** 2)
    spectra, rows = {"a": detwine.Spectrum(wavelength, flux)}, np.array([flux, flux - 0.01])
    draws = Draws(seed=0, orbit={}, derived={}, spectra=spectra, flux={"a": rows}, warnings=[])
    area = 0.5 * 0.3 * np.sqrt(2 * np.pi)
    assert draws.equivalent_width("a", 4997.01, 5003.04).draws == pytest.approx([area, area + 0.0603])
    for low, high in ((4989, 4995), (5009, 5011), (5005, 5008), (5006.1, 5006.2)):
        with pytest.raises(detwine.InputError, match="does not cover"):
            draws.equivalent_width("a", low, high)
    with pytest.raises(detwine.InputError, match="cannot be 'b'"):
        draws.equivalent_width("b", 4995, 4996)


def test_the_command_measures_the_stored_draws(drawn, capsys, monkeypatch):
    folder, _, draws = drawn
    monkeypatch.setattr("detwine.workflows.draws.spectrum_changes", None)
    low, high = stretches(draws.spectra["b"], 3)[1]
    assert main(["draws", str(folder), "--samples", "24", "--width", "B", str(low), str(high), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["widths"][0]
    assert printed["interval"] == list(draws.equivalent_width("b", low, high).interval)
    with fits.open(folder / "draws.fits") as file:
        assert (file["ORBIT"].data["k_b"] == draws.orbit["k_b"]).all() and (
            file["FLUX_B"].data == draws.flux["b"]
        ).all()
    assert main(["draws", str(folder), "--width", "b", "blue", "red"]) == 2


def test_a_draw_depends_only_on_its_seed_and_number(drawn, tmp_path):
    folder = shutil.copytree(drawn[0], tmp_path / "copy")
    (folder / "draws.fits").write_bytes((folder / "draws.fits").read_bytes()[:20_000])
    with ThreadPoolExecutor(2) as pool:
        again = detwine.draws(folder, samples=3, executor=pool)
    assert (again.flux["b"] == drawn[2].flux["b"][:3]).all()
    assert (detwine.draws(folder, samples=3, seed=1).flux["b"] != again.flux["b"]).mean() > 0.9


def test_every_range_and_static_lines_are_drawn(tmp_path):
    run = small_run(static="nebular", pixels=600).replace(data={"ranges": [[5001, 5018], [5020, 5038]]})
    draws = detwine.draws(run, tmp_path, samples=4)
    for scatter in (draws.flux[name].std(axis=0) for name in ("a", "b", "static")):
        assert (scatter > 0).mean() > 0.99 and scatter.mean() < 0.05


def test_a_file_of_format_1_is_read(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "draws_v1.fits", tmp_path / "draws.fits")
    assert stored_fluxes(tmp_path, "fixture", 3, 2)["a"].tolist() == [[1, 0.5, 1], [1, 0.75, 1]]
    assert stored_fluxes(tmp_path, "another fit", 3, 2) is None


def test_a_file_of_format_2_is_read(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / "draws_v2.fits", tmp_path / "draws.fits")
    fluxes = stored_fluxes(tmp_path, fits.getval(path, "MADEFROM"), 3, 3)
    assert {name: flux.shape for name, flux in fluxes.items()} == {"a": (3, 163), "b": (3, 168)}
    assert fluxes["a"][:, 70] == pytest.approx([0.997114, 0.992602, 0.988484], abs=1e-6)
    assert (fits.getval(path, "FORMAT"), fits.getval(path, "VERDICT")) == (2, "secure")
    assert fits.getdata(path, "ORBIT")["light_a"] == pytest.approx([0.6] * 3, abs=0.02)


def test_the_draws_allow_for_either_star_to_hold_the_blanketing(tmp_path):
    clean = small_series(pixels=600).truth
    rest = np.geomspace(4980, 5060, 4000)
    templates = {star: detwine.Spectrum(rest, level * clean[star](rest)) for star, level in (("a", 1), ("b", 0.7))}
    series = small_series(pixels=600, templates=templates, light=(0.8, 0.2))
    draws = detwine.draws(series.run.replace(**QUICK), tmp_path, samples=30)
    levels = [(draws.flux[star] - series.truth[star](draws.spectra[star].wavelength)).mean(axis=1) for star in "ab"]
    assert levels[1].min() < 0.05 and levels[1].max() > 0.2 and np.abs(0.8 * levels[0] + 0.2 * levels[1]).max() < 0.005
