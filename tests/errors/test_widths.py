"""Equivalent widths of a line list, and studies of what `match` and `adjust` give."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from small_systems import QUICK, small_run

import detwine
from detwine import InputError, Spectrum
from detwine.cli.main import main
from detwine.io.line_list import read_lines
from detwine.prepare.medium import converted

REST = np.geomspace(4985, 5075, 6000)
CENTRES = 5005 + 2.5 * np.arange(21) + np.random.default_rng(0).uniform(-0.3, 0.3, 21)
DEPTHS = {star: np.random.default_rng(seed).uniform(0.2, 0.6, CENTRES.size) for seed, star in enumerate("ab", 1)}
SIGMA = 0.11
TRUE = np.concatenate([*DEPTHS.values()]) * SIGMA * np.sqrt(2 * np.pi)


def template(star, flaw=0.0):
    depths = DEPTHS[star] * np.random.default_rng(ord(star)).normal(1, flaw, CENTRES.size)
    return Spectrum(REST, 1 - depths @ np.exp(-0.5 * ((REST - CENTRES[:, None]) / SIGMA) ** 2))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a fit at the wrong light and gamma, and its matches with true and flawed templates."""
    folder, orbit = tmp_path_factory.mktemp("widths"), {"k_a": 40, "k_b": 50, "e": 0.3, "gamma": 30}
    options = {"epochs": 10, "wavelengths": (5000, 5060), "step": 4, "continuum_error": 0.01, "orbit": orbit}
    detwine.simulate(templates={star: template(star) for star in "ab"}, light=(0.7, 0.3), out=folder, **options)
    changes = {"orbit": {"gamma": 0, "fixed": ["period"]}, "model": {"light": [0.5, 0.5]}, "data": {"medium": "air"}}
    detwine.fit(detwine.read_run(folder / "run.toml").replace(output={"report": False}, **changes), folder / "fit")
    for name, flaw in (("matched", 0), ("flawed", 0.2)):
        detwine.match(folder / "fit", [template(star, flaw) for star in "ab"], resolution=np.inf, out=folder / name)
    return folder


def test_the_command_gives_one_table_of_true_widths(folder, capsys):
    rows = [f"{centre:.4f},Fe I,{index}" for index, centre in enumerate([*CENTRES, 6000])]
    (folder / "lines.csv").write_text("\n".join(["wavelength,species,loggf", *rows]) + "\n")
    assert main(["widths", str(folder / "matched"), str(folder / "lines.csv"), "--samples", "30", "--json"]) == 0
    printed, table = json.loads(capsys.readouterr().out), Table.read(folder / "matched/widths.ecsv")
    assert printed["verdict"] == table.meta["verdict"] == "secure" and not printed["warnings"]
    inside = table[table["wavelength"] < 6000]
    misses = (inside["width"] - TRUE) / inside["error"]
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.4 and np.median(inside["error"] / TRUE) < 0.05
    assert printed["widths"][-1] | {"width": None, "flag": "not covered", "loggf": 21} == printed["widths"][-1]
    again = detwine.widths(folder / "matched", lines=folder / "matched/widths.ecsv", samples=30)
    assert again.table["width"] == pytest.approx(np.array(table["width"]), rel=1e-3, nan_ok=True)


def test_a_list_is_converted_and_a_shift_is_a_warning(folder):
    def measured(name, wavelength, **options):
        return detwine.widths(folder / name, lines={"wavelength": wavelength}, samples=30, **options)

    vacuum, plain = converted(CENTRES, "vacuum"), measured("matched", CENTRES).table
    found = measured("matched", vacuum, medium="vacuum").table
    assert found["width"] == pytest.approx(plain["width"], rel=1e-4) and (found["from"] > plain["from"] + 1).all()
    assert "+30 km/s" in measured("fit", CENTRES).warnings[0].message


def test_given_bands_are_the_continuum(folder):
    first, second = CENTRES[3:5]
    names = ("blue_from", "blue_to", "from", "to", "red_from", "red_to")
    ends = (first - 1, first - 0.5, first - 0.45, first + 0.45, second - 0.06, second + 0.06)
    lines = {"star": ["A"]} | {name: [end] for name, end in zip(names, ends, strict=True)}
    (row,) = detwine.widths(folder / "matched", lines=lines, samples=30).rows()
    assert row["continuum"] == pytest.approx(1 - 0.95 * DEPTHS["a"][4] * 0.75 / (second - first + 0.75), abs=0.02)


def test_a_request_is_checked_before_anything_is_drawn(folder, monkeypatch, capsys):
    monkeypatch.setattr("detwine.workflows.draws.spectrum_changes", None)
    for lines, message in [
        ({"wavelength": [503.0]}, "No line of the list"),
        ({"wavelength": [5030], "star": ["c"]}, "does not show"),
        ({"wavelength": [5030], "from": [5031], "to": [5032]}, "not between"),
        ({"wavelength": [5030], "from": [5029]}, "from < to"),
        ({"wavelength": [5030], "depth": [1]}, "no column 'depth'"),
        ({"species": ["Fe I"]}, "needs the column wavelength"),
    ]:
        with pytest.raises(InputError, match=message):
            detwine.widths(folder / "fit", lines=lines, seed=9)
    assert main(["draws", str(folder / "fit"), "--seed", "9", "--width", "a", "6000", "6001"]) == 2
    assert "does not cover" in capsys.readouterr().err


def test_a_list_may_have_other_names_and_units(tmp_path):
    (tmp_path / "lines.txt").write_text(
        'Element;Wavelength (nm);from;to;EP (eV);log(gf)\n"Fe I";500,5;500,4;500,7;2,2;-1\n'
    )
    (line,), _ = read_lines(tmp_path / "lines.txt")
    assert (line.wavelength, *line.limits) == pytest.approx((5005, 5004, 5007))
    assert line.about == {"species": "Fe I", "excitation": 2.2, "loggf": -1}


def test_draws_follow_an_adjustment(folder):
    plain, result = detwine.draws(folder / "fit", samples=30), detwine.read_result(folder / "fit")
    deeper = detwine.draws(detwine.rescale_light(result, [0.8, 0.2]), samples=3)
    assert deeper.flux["b"] - 1 == pytest.approx(2.5 * (plain.flux["b"][:3] - 1), abs=1e-5) and not deeper.light
    divided = detwine.draws(detwine.renormalise(result, star="a", points=[(5030, 0.5)]), samples=3)
    assert divided.flux["a"] == pytest.approx(2 * plain.flux["a"][:3], abs=1e-5)


def test_after_a_match_the_draws_include_the_errors_of_light_and_gamma(folder):
    drawn, plain = (detwine.draws(folder / name, samples=30) for name in ("flawed", "fit"))
    stated = json.loads((folder / "flawed/match.json").read_text())
    for values, name in ((drawn.light["b"], "light_b"), (drawn.orbit["gamma"], "gamma")):
        assert values.std() == pytest.approx(stated[name]["error"], rel=0.4)
    assert drawn.light["a"] + drawn.light["b"] == pytest.approx(1)
    assert (drawn.flux["b"] - 1) * drawn.light["b"][:, None] == pytest.approx((plain.flux["b"] - 1) / 2, abs=1e-4)
    with fits.open(folder / "flawed/draws.fits") as file:
        assert file[0].header["VERDICT"] == "secure" and (file["ORBIT"].data["light_b"] == drawn.light["b"]).all()


def test_studies_of_a_match_go_into_its_folder_and_need_its_fit(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "moved")
    axes = {"x": ("k_a", 39, 41, 2), "y": ("k_b", 49, 51, 2)}
    assert main(["bootstrap", str(copy / "matched"), "--samples", "3", "--quiet"]) == 0
    assert (copy / "matched/bootstrap.h5").exists() and not (copy / "fit/bootstrap.h5").exists()
    matched = detwine.read_result(copy / "matched")
    assert matched.source.folder == (copy / "fit").resolve()
    assert (detwine.scan(matched, **axes).delta_chi2 == detwine.scan(copy / "fit", **axes).delta_chi2).all()
    detwine.fit(detwine.read_run(copy / "run.toml").replace(**QUICK), copy / "fit", start="fresh")
    with pytest.raises(InputError, match="no longer the one"):
        detwine.draws(copy / "matched")
    shutil.rmtree(copy / "fit")
    with pytest.raises(InputError, match=r"no longer there|holds no checkpoint"):
        detwine.draws(matched)


def test_a_result_without_a_folder_is_fitted_again(tmp_path):
    run = small_run()
    stored = detwine.draws(run, tmp_path, samples=2)
    assert (detwine.draws(detwine.fit(run), samples=2).flux["b"] == stored.flux["b"]).all()
    with pytest.raises(InputError, match="separation"):
        detwine.bootstrap(detwine.separate(run))


def test_a_file_of_format_1_is_read_as_a_table_and_as_a_line_list():
    path = Path(__file__).parents[1] / "fixtures" / "widths_v1.ecsv"
    table, (lines, _) = Table.read(path), read_lines(path)
    assert (table.meta["format_version"], table.meta["verdict"], table["flag"][1]) == (1, "secure", "not covered")
    assert table["width"][[0, 2]].tolist() == [0.0733276367, 0.0835843008]
    assert [(line.star, line.wavelength) for line in lines] == [("a", 5005), ("a", 6000), ("b", 5005), ("b", 6000)]
    assert (lines[0].limits, lines[1].limits, lines[0].about) == ((5004.61005, 5005.38995), None, {"species": "Fe I"})
