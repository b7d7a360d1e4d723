import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from small_systems import QUICK, small_run, small_series

import detwine
from detwine.cli.main import main
from detwine.io.limit_files import read_limit
from detwine.io.row_store import RowStore

CHEAP = {"k": 90, "vsini": 0, "trials": 80, "false_alarm": 0.05}
ORBIT = {"k_a": 40, "k_b": 90, "e": 0.3}


def lone_star(series):
    run = series.run.replace(**QUICK)
    return run.replace(model={"stars": 1, "light": None}, orbit={"k_b": None})


@pytest.fixture(autouse=True)
def no_figure(monkeypatch, request):
    if "figure" not in request.node.name:
        monkeypatch.setattr("detwine.report.limit_figure.write_limit_figure", lambda limit, path: None)


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    """A folder with the fit of a star whose companion gives no light to speak of, and that companion's spectrum."""
    folder = tmp_path_factory.mktemp("single")
    small_series(light=[1 - 1e-9, 1e-9], orbit=ORBIT, out=folder)
    run = detwine.read_run(folder / "run.toml").replace(**QUICK)
    detwine.fit(run.replace(model={"stars": 1, "light": None}, orbit={"k_b": None}), folder / "fit")
    return folder / "fit", {"template": folder / "truth_b.txt", "resolution": math.inf}


def test_a_companion_at_the_limit_is_found_and_one_at_half_of_it_seldom(single, tmp_path):
    stated, supports = detwine.limit(single[0], **CHEAP, **single[1]), {}
    assert stated.support.max() < stated.threshold and not stated.warnings
    for share in (1, 0.5):
        for seed in range(1, 4):
            light = share * stated.light[0, 0]
            run = lone_star(small_series(light=[1 - light, light], orbit=ORBIT, noise_seed=seed))
            options = CHEAP | {"trials": 8, "false_alarm": 0.5, "confidence": 0.5}
            found = detwine.limit(run, tmp_path / f"{share}-{seed}", **options)
            supports.setdefault(share, []).append(np.interp(90, found.searched_k, found.support))
    assert min(supports[1]) > stated.threshold > np.median(supports[0.5])


def test_a_companion_in_the_data_is_named_and_not_ruled_out(tmp_path):
    run = small_run(light=[0.96, 0.04], orbit=ORBIT)
    found = detwine.limit(run, tmp_path, **CHEAP)
    assert [notice.code for notice in found.warnings][:2] == ["double-lined", "candidate"]
    assert found.searched_k[found.support.argmax()] == pytest.approx(90, abs=10)
    assert found.light[0, 0] > 0.025


def test_the_limit_follows_the_lines_depth_and_width_but_not_the_templates_frame(single):
    folder, given = single
    truth = detwine.read_spectrum(folder.parent / "truth_a.txt")

    def limits(depth=1.0, velocity=0.0):
        template = detwine.Spectrum(truth.wavelength * (1 + velocity / 3e5), 1 + depth * (truth.flux - 1))
        return detwine.limit(folder, **CHEAP | {"k": [5, 90], "vsini": [0, 60]}, **given | {"template": template}).light

    plain = limits()
    assert plain[1, 1] > 1.5 * plain[0, 1]
    assert limits(depth=0.5) == pytest.approx(2 * plain, rel=0.02)
    assert limits(velocity=30) == pytest.approx(plain, rel=0.1)


def test_a_stopped_limit_goes_on_with_any_executor(single, tmp_path):
    whole, parts = (shutil.copytree(single[0], tmp_path / name, ignore=lambda *_: ["limit.h5"]) for name in "ab")
    options, counts = CHEAP | {"k": [30, 60, 90]}, []

    def stop(done, total):
        if done == total - 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        detwine.limit(parts, **options, progress=stop)
    with ThreadPoolExecutor(2) as pool:
        resumed = detwine.limit(parts, **options, progress=lambda done, _: counts.append(done), executor=pool)
    assert len(counts) == 2
    assert (resumed.light == detwine.limit(whole, **options).light).all()


def test_the_command_writes_a_figure_and_joins_the_report(single, tmp_path, capsys):
    folder = shutil.copytree(single[0], tmp_path / "fit")
    template = shutil.copy(single[1]["template"], tmp_path / "b & {c}.txt")
    detwine.write_report(detwine.read_result(folder), folder, figures=None)
    flags = ["--k", "77", "--vsini", "20", "--trials", "80", "--false-alarm", "0.05", "--resolution", "inf"]
    assert main(["limit", str(folder), *flags, "--template", str(template)]) == 0
    assert (folder / "limit.png").stat().st_size > 10_000
    cell = next(line.split()[1] for line in capsys.readouterr().out.splitlines() if line.split()[:1] == ["77"])
    assert 1 <= float(cell) / (100 * read_limit(folder).light[0, 0]) < 1.1
    page, table = ((folder / name).read_text(encoding="utf-8") for name in ("report.html", "orbit.tex"))
    assert f">{cell}<" in page and 'id="limit-plot"' in page and "b &amp; {c}.txt" in page
    assert f"$77$ & ${cell}$" in table and r"b \& \{c\}.txt" in table


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"k": -5}, "k must be at least 0"),
        ({"vsini": []}, "at least one value"),
        ({"trials": 50}, "at least 400 trials"),
        ({"template": "any.txt"}, "needs the spectra's resolution"),
        ({"resolution": 20_000}, "only for a template"),
        ({"template": detwine.Spectrum(np.arange(9e3, 9020), 1 - np.eye(20)[9]), "resolution": 1e4}, "covers them"),
    ],
)
def test_bad_input_is_named(single, options, cause):
    with pytest.raises(detwine.InputError, match=cause):
        detwine.limit(single[0], **options)


def test_files_of_format_1_are_read(tmp_path):
    for kind in ("json", "h5"):
        shutil.copy(Path(__file__).parents[1] / "fixtures" / f"limit_v1.{kind}", tmp_path / f"limit.{kind}")
    assert read_limit(tmp_path).light.tolist() == [[math.inf, 0.02]]
    assert RowStore(tmp_path, "limit", "fixture").series["search-0"].tolist() == [[[3, 5]]]


def test_a_file_of_format_2_is_read(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "limit_v2.json", tmp_path / "limit.json")
    limit = read_limit(tmp_path)
    assert limit.light.tolist() == [[math.inf, 0.02]] and limit.support.tolist() == [3, 1]
    assert (limit.mass_a, limit.least_mass_b, limit.mass_b.tolist()) == (1.5, 0.5, [math.inf, 0.6])
    assert (limit.inclination.tolist(), limit.verdict, limit.warnings[0].code) == ([0, 60], "doubtful", "poor-fit")
