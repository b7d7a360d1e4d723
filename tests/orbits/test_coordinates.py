import itertools

import numpy as np
import pytest

from detwine.core.result import Covariance
from detwine.orbits.coordinates import OrbitCoordinates
from detwine.orbits.derived import derived_quantities
from detwine.orbits.kepler import orbit_velocities

TIMES = 2459000 + np.random.default_rng(0).uniform(0, 200, 15)
BINARY = {"period": 20.54, "t_peri": 2458001.0, "e": 0.4, "omega": 359.9, "k_a": 68.0, "k_b": 75.0}
OUTER = {"outer_period": 310.0, "outer_t_peri": 2459050.0, "outer_e": 0.3, "outer_omega": 40.0}
TRIPLE = {**BINARY, **OUTER, "k_ab": 12.0, "k_c": 25.0, "apsidal_advance": 0.3, "gamma": -5.0}
SHAPE = ("period", "t_peri", "e", "omega", "apsidal_advance")
SUBSETS = [subset for size in range(6) for subset in itertools.combinations(SHAPE, size)]


@pytest.mark.parametrize("free", [*SUBSETS, tuple(TRIPLE)], ids="-".join)
def test_every_subset_of_free_elements(free):
    coordinates = OrbitCoordinates(TRIPLE, free, TIMES, {})
    assert coordinates.elements(coordinates.start) == pytest.approx(TRIPLE, abs=1e-7, rel=0)
    vector = coordinates.start + 0.7 * coordinates.scale
    elements = coordinates.elements(vector)
    assert all(elements[name] == TRIPLE[name] for name in TRIPLE if name not in free)
    assert orbit_velocities(elements, TIMES, 3) == pytest.approx(coordinates.velocities(vector, 3), abs=1e-6)
    velocity_slopes = coordinates.velocity_jacobian(vector, 3) * coordinates.scale
    element_slopes = coordinates.element_jacobian(vector) * coordinates.scale
    for index, step in enumerate(np.diag(0.01 * coordinates.scale)):
        above, below = coordinates.elements(vector + step), coordinates.elements(vector - step)
        change = (orbit_velocities(above, TIMES, 3) - orbit_velocities(below, TIMES, 3)) / 0.02
        assert velocity_slopes[..., index] == pytest.approx(change, abs=1e-4)
        assert 0.02 < np.abs(change).max() < 4
        expected = [(above[name] - below[name]) / 0.02 for name in free]
        assert element_slopes[:, index] == pytest.approx(expected, abs=1e-6)


def test_a_circular_orbit_is_regular_and_its_conjunction_is_sharp():
    start = {**BINARY, "e": 1e-5, "t_peri": 2459100.0}
    coordinates = OrbitCoordinates(start, list(start), TIMES, {})
    slopes = coordinates.velocity_jacobian(coordinates.start, 2).reshape(-1, 6)
    assert np.linalg.cond(slopes * coordinates.scale) < 10
    assert coordinates.at_bound(coordinates.start) == []
    internal = np.linalg.inv(slopes.T @ slopes)
    jacobian = coordinates.element_jacobian(coordinates.start)
    covariance = Covariance(coordinates.free, jacobian @ internal @ jacobian.T)
    derived = derived_quantities(start, covariance, 2)
    draws = np.random.default_rng(1).multivariate_normal(coordinates.start, internal, 500)
    drawn = [derived_quantities(coordinates.elements(draw), None, 2) for draw in draws]
    for name in ("m_sin3i_a", "mass_ratio", "e_cos_omega", "e_sin_omega"):
        assert derived[name].error == pytest.approx(np.std([d[name].value for d in drawn]), rel=0.12)
    conjunctions = np.array([d["t_conjunction"].value for d in drawn]) - derived["t_conjunction"].value
    assert derived["t_conjunction"].error == pytest.approx(np.std((conjunctions + 10) % 20.54), rel=0.12)


def test_omega_is_dropped_only_when_t_peri_carries_the_phase():
    circular = {**BINARY, "e": 0.0}
    assert OrbitCoordinates(circular, ["t_peri", "omega", "k_a"], TIMES, {}).free == ("t_peri", "k_a")
    assert OrbitCoordinates(circular, ["omega", "k_a"], TIMES, {}).free == ("omega", "k_a")


def test_any_vector_is_clipped_into_the_ranges():
    bounds = {"t_peri": (2458000.0, 2458003.0), "e": (0.1, 0.5), "omega": (340.0, 380.0), "k_a": (60.0, 70.0)}
    coordinates = OrbitCoordinates(BINARY, list(BINARY), TIMES, bounds)
    assert np.array_equal(coordinates.clip(coordinates.start), coordinates.start)
    assert coordinates.at_bound(coordinates.start) == []
    reached = set()
    for step in np.random.default_rng(2).normal(0, 80, (100, 6)) * coordinates.scale:
        wild = coordinates.elements(coordinates.start + step)
        assert wild["e"] <= 0.995 and wild["k_b"] >= 0 and 0 <= wild["omega"] < 360
        vector = coordinates.clip(coordinates.start + step)
        elements = coordinates.elements(vector)
        elements["omega"] += 360 * (elements["omega"] < 180)
        assert all(low - 1e-6 <= elements[name] <= high + 1e-6 for name, (low, high) in bounds.items())
        reached |= set(coordinates.at_bound(vector))
    assert reached == {*bounds, "k_b"}


def test_ranges_of_a_whole_cycle_do_not_bind():
    start = {**BINARY, "t_peri": 2458010.0}
    bounds = {"t_peri": (2457990.0, 2458011.0), "omega": (0.0, 360.0)}
    coordinates = OrbitCoordinates(start, ["t_peri", "e", "omega"], TIMES, bounds)
    for step in np.linspace(-600, 600, 13):
        vector = coordinates.start + np.array([step, 0, step / 20]) * coordinates.scale
        assert np.array_equal(coordinates.clip(vector), vector)
        assert 2457990 <= coordinates.elements(vector)["t_peri"] <= 2458011


def test_the_earth_weighs_the_sun():
    earth = {"period": 365.25636, "t_peri": 0.0, "e": 0.0167, "omega": 30.0, "k_a": 29.7888, "k_b": 8.947e-5}
    derived = derived_quantities(earth, None, 2)
    assert derived["m_sin3i_b"].value == pytest.approx(1, rel=1e-4)
    assert derived["a_sini"].value == pytest.approx(215.032, rel=1e-4)
    assert derived["mass_ratio"].value == pytest.approx(332946, rel=1e-3)
    assert derived["mass_ratio"].error is None
    assert derived_quantities(earth, None, 1)["mass_function"].value == pytest.approx(1, rel=1e-4)
    outer = {**BINARY, **OUTER, "outer_period": 365.25636, "outer_e": 0.0167, "k_ab": 0.0, "k_c": 29.7888}
    assert derived_quantities(outer, None, 3)["m_sin3i_ab"].value == pytest.approx(1, rel=1e-4)
    assert derived_quantities({**earth, "k_b": 0.0}, None, 2)["mass_ratio"].value is None


def test_star_a_is_behind_at_conjunction():
    time = derived_quantities(BINARY, None, 2)["t_conjunction"].value
    before, at, after = orbit_velocities(BINARY, time + np.array([-0.1, 0, 0.1]), 1)[:, 0]
    assert at == pytest.approx(68 * 0.4 * np.cos(np.radians(359.9)), abs=1e-5)
    assert before > at > after
