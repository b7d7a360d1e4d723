"""Run the manual's examples, page by page, in a copy of data/."""

import re
import shlex
import shutil
from glob import glob
from pathlib import Path

import matplotlib
import pytest

import detwine
from detwine.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


REAL_SPECTRA = "\n## Real spectra: KIC 8430105\n"


def examples(page, needing_real_spectra=False):
    text = page.read_text(encoding="utf-8").partition(REAL_SPECTRA)[2 if needing_real_spectra else 0]
    return re.findall(r"^```(python|sh|toml)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def lay_out_recipes(hard_case, folder):
    """Simulated stand-ins for the reader's spectra and templates."""
    for name, scenario in (("hot", "ob_raw"), ("cool", "echelle")):
        shutil.copytree(hard_case(scenario)[1], folder / name)
    for star in "ab":
        shutil.copy(folder / "cool" / f"true_{star}.txt", folder / f"template_{star}.txt")


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    if page.name == "recipes.md":
        lay_out_recipes(request.getfixturevalue("hard_case"), tmp_path)
    monkeypatch.chdir(tmp_path)
    run_examples(examples(page))


@pytest.mark.slow
def test_the_tutorial_on_real_spectra(shared, tmp_path, monkeypatch):
    """It leaves the figures that docs/figures holds."""
    matplotlib.use("agg")
    shutil.copytree(shared / "kic8430105" / "spectra", tmp_path / "sb2sep" / "test" / "kic8430105" / "Data")
    monkeypatch.chdir(tmp_path)
    run_examples(examples(ROOT / "docs" / "tutorial.md", needing_real_spectra=True))
    orbit = detwine.read_result("kic/result").orbit
    assert orbit["k_a"].value == pytest.approx(27.7, abs=0.15) and orbit["k_b"].value == pytest.approx(43, abs=1.5)
    assert {path.name for path in tmp_path.glob("*.png")} == {path.name for path in ROOT.glob("docs/figures/kic_*")}


def run_examples(blocks):
    names = {}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "toml":
            named = re.match(r"# (\S+\.toml)\n", code)
            path = Path(named[1] if named else "documented.toml")
            path.write_text(code, encoding="utf-8")
            assert detwine.read_run(path).to_dict()
        else:
            for line in code.splitlines():
                program, *words = shlex.split(line, comments=True)
                assert program == "detwine"
                assert main([name for word in words for name in sorted(glob(word)) or [word]]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
