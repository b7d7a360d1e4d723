import glob
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from detwine import InputError, Run, Spectrum, read_run, write_run
from detwine.io.epoch_columns import COLUMNS
from detwine.io.run_file import KEYS


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "run.toml").write_bytes(text.encode(encoding))
        return read_run(tmp_path / "run.toml")

    return read


@pytest.mark.parametrize(
    "written", [r'"new\table\*.fits"', r"'new\table\*.fits'", r'"new\\table\\*.fits"', "“new/table/*.fits”"]
)
def test_windows_paths_and_curly_quotes(read, written):
    run = read(f'[data]\r\nfiles\u00a0= {written}  # it\u2019s "so\r\n[orbit]\r\ngamma = \u22125.6', "utf-16")
    assert (run.data.files, run.orbit.gamma) == (("new/table/*.fits",), -5.6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[orbit]\n\nperoid = 3", r"run.toml, line 3: .*Did you mean 'period'"),
        ("[model]\nperiod = 3", r"line 2: .*Move it under \[orbit\]"),
        ("[data]\nmethod = 'auto'", r"under \[fit\] or \[solver\]"),
        ("stars = 2", r"line 1: .*outside any section.*\[model\]"),
        ("# title\n[orbits]", "line 2: .*Did you mean 'orbit'"),
        ("[[orbit]]\ne = 0", "must be a section"),
        ("[orbit]\ne = 1.2", "line 2: .*at most"),
        ("[orbit]\nt_peri = 2020-01-02T03:04:05", "line 2: .*Julian date"),
        ("[orbit]\ne = 0,5", "line 2: .*decimal point"),
        ("[orbit]\ne = .5", "digit on each side"),
        ("[orbit]\nk_a = 30 km/s", "unit"),
        ("[orbit]\ne = 0\ne = 0.1\n", "line 3: .*twice"),
        ("[data]\nnormalise = True", "lower case"),
        ("[data]\nframe = observer", "double quotes"),
        ("[solver]\nmemory = 2GB", "double quotes"),
        ("My star\n[data]", "line 1: .*comment"),
        ("[data]\nmask = " + "[" * 5000, "nested"),
    ],
    ids=lambda text: text[:30],
)
def test_faults_give_the_line_and_the_remedy(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rewriting_keeps_comments_and_spelling(read, tmp_path):
    text = '# Mizar\n[orbit]\nperiod = 20  # TESS\ne = 0.1  # rough\nk_a = 3\n\n[solver]\nmemory = "0.5GB"\n'
    write_run(read(text).replace(orbit={"e": 0.2, "k_a": None}), tmp_path / "run.toml")
    assert (tmp_path / "run.toml").read_text() == text.replace("0.1", "0.2").replace("k_a = 3\n", "")


def test_paths_follow_the_file_to_its_new_place(tmp_path):
    old = tmp_path / "night [1]"
    (old / "spectra").mkdir(parents=True)
    (old / "spectra" / "a.fits").touch()
    run = Run(folder=old, data={"files": "spectra/*.fits", "epochs": "e.csv"}, solver={"memory": "500MB"})
    write_run(run, tmp_path / "new" / "run.toml")
    moved = read_run(tmp_path / "new" / "run.toml")
    assert glob.glob(moved.data.files[0], root_dir=moved.folder) == ["../night [1]/spectra/a.fits"]
    assert moved.data.epochs == "../night [1]/e.csv"
    assert 'memory = "500MB"' in (tmp_path / "new" / "run.toml").read_text()


def test_nothing_is_lost_by_writing(tmp_path):
    with pytest.raises(InputError, match="in memory"):
        write_run(Run([Spectrum([1, 2], [1, 1])]), tmp_path / "run.toml")
    (tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(InputError, match="not a run file"):
        write_run(Run(), tmp_path / "notes.txt")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["my notes"]


@given(
    target=st.text("a\\nu\"'#\n\t\x1b“”\u2212é"),
    period=st.floats(1e-3, 1e9) | st.just([1.0, 2.5]),
    memory=st.integers(1, 10**12) | st.sampled_from(["2GB", "512MiB"]),
    steps=st.none() | st.just({"e": 0.1}) | st.just({"k_a": 2.0, "e": 0.2}),
)
def test_what_is_written_reads_back(tmp_path_factory, target, period, memory, steps):
    folder = Path(tmp_path_factory.getbasetemp())
    run = Run(
        folder=folder,
        data={"target": target, "mask": [[5000 + i, 5000.5 + i] for i in range(9)]},
        orbit={"period": period},
        simplex={"steps": steps},
        solver={"memory": memory},
    )
    write_run(run, folder / "round_trip.toml")
    assert read_run(folder / "round_trip.toml").to_dict() == run.to_dict()


def test_the_manual_has_every_key_and_column():
    page = (Path(__file__).parents[2] / "docs" / "run-file.md").read_text(encoding="utf-8")
    topics = {part.partition("\n")[0]: part for part in page.split("\n## ")}
    wanted = {f"[{section}]": names for section, names in KEYS.items()} | {"The epoch table": COLUMNS}
    for topic, names in wanted.items():
        first_cells = "".join(re.findall(r"^\|(.*?)\|", topics[topic], re.MULTILINE))
        assert set(re.findall(r"`(\w+)`", first_cells)) == set(names), topic
