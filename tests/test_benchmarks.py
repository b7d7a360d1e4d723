"""The benchmarks reach into private modules, so a move in the source can break them unseen."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not importlib.util.find_spec("pyqtgraph"), reason="one of them needs the gui extra")
def test_every_benchmark_can_be_imported():
    folder = Path(__file__).parents[1] / "bench"
    names = ", ".join(path.stem for path in folder.glob("*.py"))
    done = subprocess.run([sys.executable, "-c", f"import {names}"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
