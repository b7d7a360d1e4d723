"""What only a process of its own has: the helper, and Ctrl-C while it starts."""

import os
import subprocess
import sys

import pytest
from small_systems import process_of, small_series

import detwine
from detwine.workflows import second_core

_INTERRUPTED_AT = """
import os, runpy, signal, sys
module = sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == module and os.kill(os.getpid(), signal.SIGINT))
runpy.run_module("detwine", run_name="__main__")
"""


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    small_series(rough_start=True, out=(folder := tmp_path_factory.mktemp("data")))
    return folder / "run.toml"


def figures_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.png")}


def test_the_helper_draws_the_figures_of_the_library(run_file, tmp_path):
    words = [sys.executable, "-m", "detwine", "fit", run_file, "--out", tmp_path / "command", "--quiet"]
    assert subprocess.run(words, check=True, capture_output=True).stderr == b""
    detwine.fit(run_file, tmp_path / "library")
    assert figures_in(tmp_path / "command") == figures_in(tmp_path / "library")
    assert len(figures_in(tmp_path / "library")) == 4


@pytest.mark.skipif(sys.platform != "linux", reason="only there does the helper fork")
def test_two_halves_are_done_in_two_processes_or_else_here(run_file, monkeypatch):
    monkeypatch.setattr(second_core.system, "usable_cores", lambda: 2)
    with second_core.second_core(detwine.read_run(run_file)):
        assert len({os.getpid(), *second_core.begin_elsewhere(process_of, 0, 10**12)()}) == 3
        assert len({os.getpid(), *second_core.begin_elsewhere(process_of, 0, 0)()}) == 1
        assert second_core.begin_elsewhere(lambda half: half, 0, 10**12)() == [0, 1]  # it cannot be sent


@pytest.mark.skipif(os.name != "posix", reason="this sends a signal")
@pytest.mark.parametrize("module", ["argparse", "locale", "numpy", "h5py"])
def test_ctrl_c_while_a_library_loads_gives_no_traceback(module, run_file, tmp_path):
    words = [sys.executable, "-c", _INTERRUPTED_AT, module, "fit", run_file, "--out", tmp_path]
    ended = subprocess.run(words, capture_output=True, text=True)
    assert ended.returncode == 130 and ended.stderr in ("", "Stopped.\n")
