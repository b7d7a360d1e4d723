import json

import numpy as np
import pytest
from astropy import units
from made_results import made_result

from detwine import InputError, masses, write_result
from detwine.cli.main import main
from detwine.core.result import Covariance
from detwine.orbits.derived import derived_quantities

# Stars of 2 and 1 solar masses, 1 au apart, seen at 60 degrees: the Earth's 29.785 km/s times the root of 3.
SPEED = 29.7847 * np.sqrt(3) * np.sin(np.radians(60))
ORBIT = {"period": 365.2569 / np.sqrt(3), "t_peri": 0, "e": 0, "omega": 0, "k_a": SPEED / 3, "k_b": 2 * SPEED / 3}


def result(stars, k_error=0.0):
    covariance = Covariance(("k_a",), np.array([[k_error**2]])) if k_error else None
    return made_result(derived=derived_quantities(ORBIT, covariance, stars))


def test_a_double_lined_orbit(tmp_path, capsys):
    write_result(result(2), tmp_path)
    assert main(["masses", str(tmp_path), "--inclination", "120", "0.5", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [found[name]["value"] for name in ("mass_a", "mass_b", "a")] == pytest.approx([2, 1, 215.03], rel=1e-4)
    assert found["mass_a"]["error"] == pytest.approx(2 * 3 * np.radians(0.5) / np.sqrt(3), rel=0.01)
    assert masses(result(2), np.pi / 3 * units.rad)["mass_a"].error is None


def test_an_edge_on_orbit_still_has_an_error():
    draws = np.sin(np.radians(np.random.default_rng(0).normal(90, 3, 20_000))) ** -3
    found = masses(result(2), (90, 3))["mass_a"]
    assert found.error / found.value == pytest.approx(np.ptp(np.percentile(draws, [16, 84])) / 2, rel=0.05)


def test_a_single_lined_orbit_takes_the_primary_s_mass():
    found = masses(result(1, k_error=0.1), 60, mass_a=(2, 0.1))["mass_b"]
    assert found.value == pytest.approx(1, rel=1e-4)
    assert found.error == pytest.approx(np.hypot(3 * 0.1 / ORBIT["k_a"], 0.2 / 3) / (3 - 2 / 3), rel=1e-3)


def test_bad_input_is_named():
    for source, inclination, mass, message in [
        (result(1), 60, None, "Give mass_a"),
        (result(2), 60, 2, "Leave that out"),
        (result(2), (3, 4), None, "face on"),
        (result(2), (60, 1, 1), None, "that and its error"),
        (made_result(derived={}), 60, None, "no orbit"),
    ]:
        with pytest.raises(InputError, match=message):
            masses(source, inclination, mass_a=mass)
