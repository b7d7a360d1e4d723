"""Stellar parameters from a grid of models whose lines follow their labels by a known law."""

import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import detwine
from detwine import InputError, Spectrum, match
from detwine.cli.main import main
from detwine.io.grid_index import read_grid_index
from detwine.tools import model_grid

REST = np.geomspace(4985, 5065, 2000)
RESOLUTION = 30_000
TRUTH = {"a": (6130, 4.2), "b": (5370, 3.7)}
NODES = [node for node in product(range(5000, 7001, 250), (3.0, 3.5, 4.0, 4.5, 5.0)) if node != (6250, 4.0)]


def model(teff, logg, feh=0.0, seed=0):
    random = np.random.default_rng(seed)
    centres, strengths, excitation, gravity, metal = random.uniform(
        (4985, -3, -1, -1, 0), (5065, 0, 1, 1, 2), (90, 5)
    ).T
    tau = np.exp(strengths + 5 * excitation * (1 - 6000 / teff) + 0.4 * gravity * (logg - 4) + metal * feh)
    return Spectrum(REST, np.exp(-tau @ np.exp(-0.5 * ((REST - centres[:, None]) / 0.08) ** 2)))


def write_index(folder, nodes, name="index.csv", header="file,teff,logg"):
    rows = (",".join(["_".join(map(str, node)) + ".txt", *map(str, node)]) for node in nodes)
    (folder / name).write_text("\n".join([header, *rows]) + "\n")
    return folder / name


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    for teff, logg in NODES:
        np.savetxt(folder / f"{teff}_{logg}.txt", np.column_stack([REST, model(teff, logg).flux]), "%.6f")
    return write_index(folder, NODES)


@pytest.fixture(scope="module")
def result():
    options = {"epochs": 10, "wavelengths": (5000, 5050), "step": 3, "snr": 200, "orbit": {"gamma": 21}}
    templates = {star: model(*labels) for star, labels in TRUTH.items()}
    made = detwine.simulate(templates=templates, light=(0.7, 0.3), vsini=[14, 25], resolution=RESOLUTION, **options)
    return detwine.separate(detwine.Run(made.spectra, orbit=made.orbit | {"gamma": 0}, output={"report": False}))


def codes(found):
    return [notice.code for notice in found.warnings]


def test_the_command_finds_the_labels_between_the_models(result, grid, tmp_path, capsys):
    detwine.write_result(result, tmp_path / "result")
    words = ["match", str(tmp_path / "result"), "--grid", str(grid), "--resolution", str(RESOLUTION), "--json"]
    assert main([*words, "--out", str(tmp_path / "matched")]) == 0
    found = json.loads(capsys.readouterr().out)
    true = {"light_a": (0.7, 0.01), "vsini_b": (25, 0.6), "gamma": (21, 0.1)}
    for star, (teff, logg) in TRUTH.items():
        true |= {f"teff_{star}": (teff, 40), f"logg_{star}": (logg, 0.06)}
    for name, (value, most) in true.items():
        assert abs(found[name]["value"] - value) < min(most, 3.5 * found[name]["error"]) and found[name]["error"] < most
    assert (found["verdict"], found["warnings"]) == ("secure", [])
    assert main(["report", str(tmp_path / "matched")]) == 0
    assert f"{found['teff_a']['value']:.0f}"[:3] in (tmp_path / "matched/orbit.tex").read_text()


@pytest.mark.parametrize(
    ("kept", "code"),
    [(lambda teff, logg: teff <= 6000, "grid-edge"), (lambda teff, logg: abs(teff - 6125) > 400, "grid-hole")],
)
def test_an_edge_or_a_hole_is_a_warning_that_stays_with_the_result(result, grid, kept, code):
    index = write_index(grid.parent, [*(node for node in NODES if kept(*node)), (5500, 9.0)], f"{code}.csv")
    found = match(result, grid=index, resolution=RESOLUTION)
    assert code in codes(found) and code in codes(found.result) and "template-skipped" in codes(found)
    assert found.estimates["teff_b"].value == pytest.approx(TRUTH["b"][0], abs=50)
    assert code not in codes(match(found.result, [model(*TRUTH["a"])], resolution=RESOLUTION).result)


def test_of_thousands_of_models_only_the_nearest_are_read(result, tmp_path, monkeypatch):
    nodes = list(product(range(4000, 8001, 100), np.arange(2.5, 5.1, 0.25).tolist(), (-1.0, -0.5, -0.2, 0.1, 0.4)))
    read = set()

    def made_on_demand(path, medium):
        read.add(path)
        return detwine.tools.template.Template(model(*map(float, path.stem.split("_"))))

    monkeypatch.setattr(model_grid, "Template", made_on_demand)
    monkeypatch.setattr(model_grid, "exists", lambda path: True)
    index = write_index(tmp_path, nodes, header="File,Teff (K),log(g),[Fe/H]")
    found = match(result, grid=index, resolution=RESOLUTION).estimates
    assert len(nodes) > 2000 and len(read) < 500
    assert found["teff_a"].value == pytest.approx(6130, abs=40) and found["feh_a"].value == pytest.approx(0, abs=0.05)


def test_a_template_that_fits_badly_is_named(result):
    other = Spectrum(REST, model(*TRUTH["b"]).flux * model(6000, 4, seed=1).flux)
    found = match(result, [model(*TRUTH["a"]), other], resolution=RESOLUTION)
    assert [n.message[:6] for n in found.warnings if n.code == "poor-template"] == ["Star B"]
    assert found.stars["a"].misfit < 0.03


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("teff,logg\n5000,4\n5250,4", "the column file"),
        ("file,teff\n5000_4.0.txt,5000\n5250_4.0.txt,5000", "same labels"),
        ("file,teff\n5000_4.0.txt,5000\n5250_4.0.txt,", "line 3: teff is blank"),
        ("file,teff,vsini\n5000_4.0.txt,5000,1\n5250_4.0.txt,5250,2", "cannot be a label"),
        ("file,teff,theta\n5000_4.0.txt,5000,1\n5250_4.0.txt,5250,2", "only together"),
        ("file,teff\nnone.txt,5000\n5250_4.0.txt,5250", "none.txt does not exist"),
        ("file,teff\nbad.csv,5000\n5250_4.0.txt,5250", "too few usable"),
    ],
)
def test_a_bad_index_is_named(result, grid, text, message):
    (grid.parent / "bad.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=message):
        match(result, grid=grid.parent / "bad.csv")


def test_an_index_may_come_from_a_spreadsheet(tmp_path):
    (tmp_path / "index.csv").write_text("My grid\nTeff;log g;File;note\n5000;4,5;a b.txt;x\n5250;4,25;c.txt;\n")
    index = read_grid_index(tmp_path / "index.csv")
    assert (index.names, index.labels.tolist()) == (["teff", "logg"], [[5000, 4.5], [5250, 4.25]])
    assert index.files[0] == tmp_path / "a b.txt"


@pytest.mark.parametrize(("version", "light"), [(1, "0.6007"), (2, "0.6048")])
def test_a_match_of_each_format_is_shown(result, tmp_path, version, light):
    detwine.write_result(result, tmp_path)
    shutil.copy(Path(__file__).parents[1] / "fixtures" / f"match_v{version}.json", tmp_path / "match.json")
    page = detwine.write_report(result, tmp_path, figures=None).read_text("utf-8")
    assert "Template match" in page and f"{light} ± 0.0033" in page
