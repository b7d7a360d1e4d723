import numpy as np
import pytest
from problems import make_problem, model_by_hand

from detwine.model import normal_band, waves
from detwine.model.normal_band import NormalBand
from detwine.model.problem import flatten
from detwine.model.shifts import ShiftOperator
from detwine.model.term import spread
from detwine.orbits.kepler import orbit_velocities, true_anomaly

KINDS = [
    {"components": 1},
    {"interpolation": "nearest", "uneven": True},
    {"interpolation": "linear", "smoothing": 2.0},
    {"components": 3, "uneven": True, "smoothing": 3.0, "damping": 0.1},
    {"own": True, "smoothing": 1.0, "damping": 0.5},
]


@pytest.mark.parametrize("interpolation", ["nearest", "linear", "cubic"])
def test_shifts_match_library_interpolation(interpolation):
    problem = make_problem(3, interpolation=interpolation)
    x = np.random.default_rng(1).standard_normal(problem.shape)
    for epoch in problem.segment.epochs:
        expected = model_by_hand(problem, x, epoch, interpolation)
        np.testing.assert_allclose(problem.operator.forward(x, epoch), expected, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_matrix_and_matrix_free_faces_are_equal(kind):
    problem, generator = make_problem(**kind), np.random.default_rng(2)
    matrix, operator = problem.matrix(), problem.linear_operator()
    x, rows = generator.standard_normal(matrix.shape[1]), generator.standard_normal(matrix.shape[0])
    np.testing.assert_allclose(operator @ x, matrix @ x, atol=1e-12)
    np.testing.assert_allclose(operator.rmatvec(rows), rows @ matrix, atol=1e-12)
    np.testing.assert_allclose(flatten(problem.data_pull()), problem.target() @ matrix, atol=1e-12)


@pytest.mark.parametrize("smear", [0.0, 4.0, 12.0])
def test_several_epochs_at_once_give_the_matrix_and_its_transpose(smear):
    generator = np.random.default_rng(0)
    moments = np.broadcast_to(np.linspace(-smear, smear, 9), (5, 2, 9)) if smear else None
    operator = ShiftOperator(generator.uniform(-20, 20, (5, 2)), generator.random((5, 2)), 60, "cubic", 3, moments)
    x, values = generator.normal(size=(2, operator.length)), generator.normal(size=(5, 60))
    values[:, :7] = values[:, 50:] = 0
    for epochs in (slice(1, 4), slice(3, 9), 2):
        matrix, total = operator.matrix(epochs), np.zeros(x.shape)
        expected = (matrix @ flatten(x)).reshape(values[epochs].shape)
        np.testing.assert_allclose(operator.forward(x, epochs, 7, 50), expected[..., 7:50], atol=1e-12)
        operator.add_adjoint(values[epochs, 7:50], epochs, total, 7)
        np.testing.assert_allclose(flatten(total), matrix.T @ values[epochs].ravel(), atol=1e-12)


def test_lines_are_spread_to_one_epoch_or_several_and_cut_at_the_ends():
    places, shifts = np.r_[-12:12, 30:54], np.array([-80.2, -3.7, 0.0, 9.4, 70.0])

    def lines(pixels):
        return np.exp(-(pixels**2) / 18) + np.exp(-((pixels - 42) ** 2) / 18)

    expected = lines(np.arange(45) - shifts[:, None])
    np.testing.assert_allclose(spread(places, lines(places), shifts, 45), expected, atol=2e-3)
    np.testing.assert_allclose([spread(places, lines(places), own, 45) for own in shifts], expected, atol=2e-3)


@pytest.mark.parametrize("dense_up_to", [0, 10**6])
@pytest.mark.parametrize("kind", KINDS)
def test_band_is_the_normal_matrix(kind, dense_up_to, monkeypatch):
    monkeypatch.setattr(normal_band, "TILE", 50)
    monkeypatch.setattr(normal_band, "_DENSE_UP_TO", dense_up_to)
    monkeypatch.setattr(normal_band, "_DENSER", 1e-9)
    monkeypatch.setattr(normal_band, "_STEP", 8)
    problem = make_problem(**kind)
    normal, expected = NormalBand(problem), (problem.matrix().T @ problem.matrix()).toarray()
    band, split = np.full((problem.unknowns, normal.width + 1), np.nan), 37
    normal.fill(band[: split * normal.components], 0)
    normal.fill(band[split * normal.components :], split)
    for lag in range(normal.width + 1):
        np.testing.assert_allclose(band[:, lag], np.pad(expected.diagonal(lag), (0, lag)), atol=1e-11)
    assert not np.triu(expected, normal.width + 1).any()


def test_wave_inverse_matches_lapack():
    generator = np.random.default_rng(3)
    normal = waves.normal_matrices(generator.standard_normal((6, 3, 5)) + 1j * generator.standard_normal((6, 3, 5)))
    penalty = generator.uniform(0.1, 2, (3, 5))
    inverse, log_ratio = waves.penalised_inverse(normal, penalty)
    for k in range(5):
        matrix = normal[..., k] + np.diag(penalty[:, k])
        np.testing.assert_allclose(inverse[..., k], np.linalg.inv(matrix), atol=1e-12)
        assert log_ratio[k] == pytest.approx(np.linalg.slogdet(matrix)[1] - np.log(penalty[:, k]).sum())


@pytest.mark.parametrize("e", [0, 0.3, 0.9, 0.99, 0.995])
def test_kepler_equation_is_solved(e):
    eccentric = np.concatenate([np.linspace(-3.14, 3.14, 501), np.geomspace(1e-8, 0.3, 200)])
    expected = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(eccentric / 2))
    np.testing.assert_allclose(true_anomaly(eccentric - e * np.sin(eccentric) + 40 * np.pi, e), expected, atol=1e-9)


def test_orbit_conventions():
    elements = {"period": 10.0, "t_peri": 3.0, "e": 0.5, "omega": 0.0, "k_a": 20.0, "k_b": 40.0, "gamma": 1.0}
    np.testing.assert_allclose(orbit_velocities(elements, [3.0, 8.0], 2), [[31, -59], [-9, 21]])


def test_light_travel_time_delays_the_close_pair():
    inner = {"period": 1.0, "t_peri": 0.0, "e": 0.0, "omega": 90.0, "k_a": 100.0, "k_b": 100.0}
    outer = {
        "outer_period": 4000.0,
        "outer_t_peri": 0.0,
        "outer_e": 0.0,
        "outer_omega": 90.0,
        "k_ab": 10.0,
        "k_c": 30.0,
    }
    # The pair has just stopped receding, so it is a whole radius of its orbit further away.
    delay = 10.0 * 4000 / (2 * np.pi) / 299792.458
    a, b, c = orbit_velocities(inner | outer, [delay, 1000.0], 3).T
    assert a[0] - b[0] == pytest.approx(0, abs=1e-5)
    assert ((a[1] + b[1]) / 2, c[1]) == pytest.approx((-10, 30), abs=1e-5)
