"""Every solver against the dense SVD, and that against numpy and analytic lines."""

from dataclasses import replace

import numpy as np
import pytest
from problems import lines, make_problem

from detwine import solvers
from detwine.core.settings import SolverSettings
from detwine.fitting.separated import component_columns
from detwine.model.normal_band import NormalBand
from detwine.model.problem import flatten
from detwine.solvers.band_factor import BandFactor, Stretches
from detwine.solvers.base import SolverPlan

SPARSE = ["auto", "lsqr", "svds", "amg"]
KINDS = [
    {"components": 1},
    {"interpolation": "linear"},
    {"interpolation": "nearest"},
    {"smoothing": 0.5, "uneven": True},
    {"components": 3, "smoothing": 1.0, "damping": 0.01, "uneven": True},
    {"own": True, "smoothing": 1.0, "damping": 0.01},
    {"components": 3, "smoothing": 1.0, "damping": 0.01, "confined": True, "smear": 2.5},
]


def solved(problem, **settings):
    return solvers.solve(problem, SolverPlan(SolverSettings(**settings)))


def misfit(problem, x):
    return np.linalg.norm(problem.matrix() @ flatten(x) - problem.target())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", SPARSE)
def test_solver_matches_dense(method, kind):
    problem = make_problem(**kind)
    reference, solution = solved(problem, method="dense"), solved(problem, method=method)
    assert solution.converged
    # An unsmoothed edge pixel can have a singular value close to the cut, which dense keeps whole and the
    # others damp. That is worth less than one pixel's noise.
    slack = 1e-9 if "smoothing" in kind else 0.2 * 0.01**2
    assert misfit(problem, solution.x) ** 2 == pytest.approx(misfit(problem, reference.x) ** 2, abs=slack)
    for ours, theirs in zip(*(component_columns(problem, s.x, None) for s in (solution, reference)), strict=True):
        np.testing.assert_allclose(ours[1, 25:-25], theirs[1, 25:-25], atol=1e-7 if "smoothing" in kind else 5e-4)


@pytest.mark.parametrize("driver", ["full", "economical", "divide-and-conquer"])
def test_dense_drivers_match_numpy(driver):
    problem = make_problem(interpolation="linear", pixels=60)
    expected = np.linalg.lstsq(problem.matrix().toarray(), problem.target(), rcond=1e-6)[0]
    np.testing.assert_allclose(flatten(solved(problem, method="dense", driver=driver).x), expected, atol=1e-8)


@pytest.mark.parametrize("cut", [1e-6, 1e-3, 0.03, 0.1])
@pytest.mark.parametrize("interpolation", ["linear", "nearest"])
def test_svds_is_the_truncated_svd(cut, interpolation):
    problem = make_problem(interpolation=interpolation)
    reference, solution = solved(problem, method="dense", cut=cut), solved(problem, method="svds", cut=cut)
    # Linear taps leave singular values close to the lowest cut, where rounding is magnified by its inverse square.
    np.testing.assert_allclose(solution.x, reference.x, atol=2e-4 if (cut, interpolation) == (1e-6, "linear") else 1e-6)
    assert solution.details["dropped"] == reference.details["dropped"] > 0
    assert max(solution.details["dropped_values"]) < solution.details["threshold"]


def test_noiseless_lines_are_recovered():
    problem = make_problem(pixels=240, noise=0, smoothing=1e-6, epochs=9)
    for component, (wavelength, flux) in enumerate(component_columns(problem, solved(problem).x, None)):
        miss = (flux - lines((np.log(wavelength) - 8.5) / problem.segment.step, component))[20:-20]
        assert np.ptp(miss) < 1e-3


@pytest.mark.parametrize("method", ["svds", "amg"])
def test_stopping_short_is_reported(method):
    assert not solved(make_problem(pixels=300), method=method, max_iterations=1, cut=0.05).converged


@pytest.mark.parametrize("kind", KINDS[3:])
def test_factor_in_stretches_is_exact_and_independent_of_room(kind, monkeypatch):
    monkeypatch.setattr(Stretches, "columns", property(lambda self: 2 * self.width))
    problem = make_problem(**kind, pixels=250, reach=5).damped()
    normal = (problem.matrix().T @ problem.matrix()).toarray()
    inverse, sides = np.linalg.inv(normal), np.random.default_rng(4).standard_normal((problem.unknowns, 3))
    components, pull, outcomes = problem.shape[0], flatten(problem.data_pull()), []
    for keep, threads in [(None, 1), (1, 1), (2, 2), (1, 3)]:
        factor = BandFactor(NormalBand(problem), keep, threads)
        assert factor.stretches.count > 3
        form = factor.inverse_form(lambda low, high: sides[low * components : high * components].copy())
        outcomes.append((factor.solve(pull), form, factor.inverse_diagonals(np.array([0, 2]))))
        assert all(np.array_equal(ours, first) for ours, first in zip(outcomes[-1], outcomes[0], strict=True))
    x, form, diagonals = outcomes[0]
    np.testing.assert_allclose(normal @ x, pull, atol=1e-9)
    np.testing.assert_allclose(form, sides.T @ inverse @ sides, rtol=1e-3)
    np.testing.assert_allclose(diagonals[0], inverse.diagonal(), rtol=1e-3)
    np.testing.assert_allclose(diagonals[1, :-2], inverse.diagonal(2), rtol=1e-3, atol=1e-6)


def test_little_room_recomputes_and_none_is_refused():
    problem = make_problem(pixels=30_000, smoothing=1.0, damping=0.01)
    plan = SolverPlan()
    whole = solvers.solve(problem, plan)
    least = whole.factor.stretches.bytes_needed(1, 1)
    tight = solvers.solve(problem, replace(plan, room=least))
    assert tight.details["recomputed_fraction"] > 0.8
    assert np.array_equal(tight.x, whole.x)
    with pytest.raises(ValueError, match="memory"):
        solvers.solve(problem, replace(plan, room=least // 2))
