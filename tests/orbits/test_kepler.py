"""Kepler's equation, and the closed derivatives of a binary's velocities."""

import itertools

import numpy as np
import pytest

from detwine.orbits.coordinates import OrbitCoordinates
from detwine.orbits.kepler import eccentric_anomaly


@pytest.mark.parametrize("e", [0.0, 0.3, 0.9, 0.99, 0.999])
def test_keplers_equation_is_solved_from_either_start(e):
    near = np.geomspace(1e-9, 1, 300)
    expected = np.concatenate([np.linspace(-3.14, 3.14, 1001), near, -near])
    mean = expected - e * np.sin(expected)
    for given in (e, np.full(mean.size, e)):
        assert eccentric_anomaly(mean, given) == pytest.approx(expected, abs=1e-11)
    single = eccentric_anomaly(mean.astype(np.float32), np.full(mean.size, e, np.float32))
    assert single.dtype == np.float32
    assert single == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("e", "advance"), [(0.0, 0.0), (1e-7, 0.5), (0.4, 0.0), (0.8, 0.5)])
def test_the_jacobian_matches_differences_whatever_is_free(e, advance):
    times = np.random.default_rng(0).uniform(100, 160, 15)
    shape = {"period": 7.3, "t_peri": 91.0, "e": e, "omega": 70.0, "apsidal_advance": advance}
    start = shape | {"k_a": 40.0, "k_b": 55.0, "gamma": 3.0}
    for chosen in itertools.product((False, True), repeat=len(shape)):
        free = [*itertools.compress(shape, chosen), "k_a", "k_b", "gamma"]
        if e < 1e-3 and "e" in free and not {"t_peri", "omega"} <= set(free):
            continue  # the difference would be cut off at e = 0
        coordinates = OrbitCoordinates(start, free, times, {})
        vector, steps = coordinates.start, np.diag(1e-3 * coordinates.scale)
        changes = [coordinates.velocities(vector + s, 2) - coordinates.velocities(vector - s, 2) for s in steps]
        found = coordinates.velocity_jacobian(vector, 2) * coordinates.scale
        assert found == pytest.approx(np.stack(changes, axis=-1) / 2e-3, abs=1e-6), free
