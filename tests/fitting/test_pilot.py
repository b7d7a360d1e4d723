"""A long fit makes its first descent on a part of the pixels, if both stars are plain there."""

import numpy as np
import pytest

import detwine
from detwine.fitting import pilot


@pytest.mark.parametrize("has_lines", [True, False])
def test_it_changes_no_orbit_and_is_not_trusted_without_lines(has_lines, tmp_path, monkeypatch):
    orbit = {"k_a": 30, "k_b": 40, "e": 0}
    run = detwine.simulate(epochs=8, pixels=6000, step=3.0, snr=300, orbit=orbit, rough_start=True).run
    run = run.replace(output={"report": False, "errors": False})
    for seed, spectrum in enumerate(() if has_lines else run.spectra):
        spectrum.flux[2600:3400] = np.random.default_rng(seed).normal(1, 1 / 300, 800)
    whole = detwine.fit(run)
    monkeypatch.setattr(pilot, "_LEAST_PIXELS", 0)
    quick = detwine.fit(run, tmp_path)
    assert ("a part of the pixels" in (tmp_path / "run.log").read_text()) == has_lines
    assert quick.iterations < whole.iterations or not has_lines
    for name in ("k_a", "k_b"):
        assert quick.orbit[name].value == pytest.approx(whole.orbit[name].value, abs=0.1 * whole.orbit[name].error)
