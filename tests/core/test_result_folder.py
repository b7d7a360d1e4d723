import json

import numpy as np
import pytest
from small_systems import small_run_file

import detwine
from detwine.cli.main import main
from detwine.io.epoch_table import read_epoch_table


def test_orbit_and_ccf_take_the_folder_of_a_fit(tmp_path, capsys):
    result = detwine.fit(small_run_file(tmp_path / "star"), folder := tmp_path / "fit")
    assert main(["orbit", str(folder), "--period", "20.54", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["orbit"]["k_b"]["value"] == pytest.approx(50, abs=0.5)
    templates = [str(tmp_path / "star" / f"truth_{star}.txt") for star in "ab"]
    assert main(["ccf", str(folder), *templates, "--out", str(tmp_path / "ccf")]) == 0
    measured = read_epoch_table(tmp_path / "ccf" / "velocities.csv")["rv_a"]
    np.testing.assert_allclose(measured, result.epochs["rv_a"], atol=0.5)
