"""Where the band is too wide, iterations stand in for its factor."""

import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import detwine
from detwine import solvers
from detwine.core.errors import BudgetError
from detwine.core.segment import Segment
from detwine.core.settings import SolverSettings
from detwine.io.checkpoint import read_checkpoint
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.model.shifts import ShiftOperator
from detwine.solvers import base, iterated, lsqr, two_level
from detwine.solvers.base import SolverPlan
from detwine.solvers.projection import epoch_terms, motion_basis, reduced_equations

EXACT = SolverPlan(SolverSettings(method="cholesky"))


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(base, "is_too_wide", lambda *sizes: True)
    monkeypatch.setattr(base, "WIDEST_FOR_ERRORS", 0)


def hard_problem(apart=60, pixels=3000, epochs=14):
    """Weights that vary a hundredfold, bad pixels, a gap in all epochs, and a third component confined to lines."""
    generator = np.random.default_rng(0)
    curve = np.sin(generator.uniform(0, 2 * np.pi, epochs))
    shifts = np.column_stack([0.45 * apart * curve, -0.55 * apart * curve, generator.uniform(-9, 9, epochs)])
    prior = Prior(np.array([4e3, 1e5, 1e3]), np.full(3, 10.0))
    operator = ShiftOperator(shifts, np.tile([0.6, 0.4, 1], (epochs, 1)), pixels, "cubic", prior.margin)
    x = ndimage.gaussian_filter1d(-1.0 * (generator.random((3, operator.length)) < 0.03), 3)
    confinement = np.outer([0, 0, 1e7], np.arange(operator.length) % 500 > 30)
    weight = np.outer(generator.uniform(40, 150, epochs) ** 2, 0.01 + np.sin(np.arange(pixels) / 300) ** 4)
    depth = [operator.forward(x * (confinement == 0), epoch) for epoch in range(epochs)]
    depth += generator.normal(size=weight.shape) / np.sqrt(weight)
    weight[generator.random(weight.shape) < 0.01] = weight[:, 1200:1300] = 0
    return Problem(Segment(8.0, 5e-6, depth * (weight > 0), weight.astype(np.float32)), operator, prior, confinement)


@pytest.mark.parametrize(("method", "within"), [("auto", 1e-3), ("lsqr", 1e-6), ("svds", 1e-6)])
def test_it_finds_the_factors_solution(always, method, within):
    problem = hard_problem()
    solution = solvers.solve(problem, SolverPlan(SolverSettings(method=method)))
    assert solution.converged and solution.details["matrix_free"] and solution.details["iterations"] < 80
    np.testing.assert_allclose(solution.x, solvers.solve(problem, EXACT).x, atol=within)


def test_auto_takes_it_for_a_wide_band_at_no_more_iterations_and_on_any_threads(monkeypatch):
    monkeypatch.setattr(iterated, "_WORTH_THREADS", 0)
    assert "iterations" not in solvers.solve(hard_problem(30), SolverPlan()).details
    near, far = (solvers.solve(hard_problem(apart, 12_000), SolverPlan()) for apart in (200, 1600))
    assert far.details["iterations"] < 1.3 * near.details["iterations"]
    assert np.array_equal(near.x, solvers.solve(hard_problem(200, 12_000), SolverPlan(threads=2, room=1)).x)


def test_curvature_and_errors_are_the_factors(always):
    problem = hard_problem().damped()
    basis = motion_basis(problem, x := solvers.solve(problem, EXACT).x, 2)
    mixing = np.random.default_rng(1).normal(size=(14, 2, 8))
    mixing[:, 0, 0] += 10  # mostly a shift of one star in all epochs, which its spectrum takes up
    ours, exact = (
        reduced_equations(problem, plan.inverse(problem), basis, epoch_terms(problem, x, basis), mixing)[1]
        for plan in (SolverPlan(), EXACT)
    )
    np.testing.assert_allclose(np.linalg.eigvals(np.linalg.solve(exact, ours)).real, 1, atol=0.02)
    ours, exact = (np.tensordot([9, 8, 1], plan.covariances(problem, 1.016), 1) for plan in (SolverPlan(), EXACT))
    seen = problem.coverage()[:2] > 0.99
    ratios = np.sqrt(ours[:2][seen] / exact[:2][seen])
    assert np.quantile(ratios, [0.01, 0.5, 0.99]) == pytest.approx([0.87, 1, 1.13], abs=0.09)
    assert ratios.mean() == pytest.approx(1, abs=0.015)


def test_the_factor_takes_over_from_iterations_that_stall(always, monkeypatch):
    for module in (lsqr, iterated):
        monkeypatch.setattr(module, "MOST_ITERATIONS", 3)
    problem = hard_problem()
    solution, exact = solvers.solve(problem, SolverPlan()), solvers.solve(problem, EXACT).x
    assert solution.converged and "matrix_free" not in solution.details
    np.testing.assert_allclose(solution.x, exact, atol=1e-7)
    solved = SolverPlan().inverse(problem.damped()).solved(problem.data_pull(), lambda explained: 0)
    np.testing.assert_allclose(solved, exact, atol=1e-7)
    assert not solvers.solve(problem, SolverPlan(SolverSettings(method="lsqr", max_iterations=2))).converged


@pytest.mark.parametrize("method", ["auto", "lsqr"])
def test_the_factor_takes_over_from_a_preconditioner_that_is_not_positive(always, monkeypatch, method):
    monkeypatch.setattr(two_level, "_TWICE", 5.0)
    solution = solvers.solve(hard_problem(), SolverPlan(SolverSettings(method=method)))
    assert solution.converged and "matrix_free" not in solution.details
    np.testing.assert_allclose(solution.x, solvers.solve(hard_problem(), EXACT).x, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "lsqr"])
def test_a_guess_saves_iterations_and_a_wrong_one_does_no_harm(always, method):
    problem, plan = hard_problem(), SolverPlan(SolverSettings(method=method))
    cold, exact = solvers.solve(problem, plan), solvers.solve(problem, EXACT).x
    near, wrong = (
        solvers.solve(replace(problem, guess=Mixture(problem.prior, problem.prior).guessing(problem, x).guess), plan)
        for x in (1.0001 * exact, exact[::-1])
    )
    assert near.details["iterations"] < 0.7 * cold.details["iterations"]
    np.testing.assert_allclose([near.x, wrong.x], [exact, exact], atol=2e-3)


def test_undamped_components_keep_their_continua():
    problem = hard_problem(300)
    problem = replace(problem, prior=Prior(problem.prior.smoothing, np.zeros(3)))
    ours, exact = (solvers.solve(problem, plan) for plan in (SolverPlan(), EXACT))
    seen = problem.coverage()[0] > 5
    assert ours.details["matrix_free"] and abs(np.median((ours.x - exact.x)[0, seen])) < 3e-4


def test_a_fit_that_iterates_is_resumed_to_the_bit(always, tmp_path):
    run = detwine.simulate(epochs=8, pixels=600, rough_start=True).run.replace(
        output={"errors": False, "report": False}
    )
    whole, stop = detwine.fit(run), threading.Event()
    detwine.fit(run, tmp_path, stop=stop, progress=lambda status: status.stage == "settle" and stop.set())
    stored = read_checkpoint(tmp_path / "checkpoint.h5")["fit"]
    assert stored["stage"] == "settle" and "guess" in stored["hypothesis"]["mixtures"]["0"]
    assert detwine.fit(run, tmp_path).orbit == whole.orbit


def test_terms_that_were_not_planned_for_come_out_of_the_factors_room():
    problem = hard_problem(pixels=40_000, epochs=4)
    plan = replace(EXACT, room=solvers.solve(problem, EXACT).factor.stretches.bytes_needed(99, 1))
    assert (
        plan.factor(problem).recomputed
        == 0
        < replace(plan, unknowns=problem.unknowns * 2 // 3).factor(problem).recomputed
    )


def test_errors_are_iterated_if_a_later_term_leaves_no_room_for_their_factor():
    problem = hard_problem(150).damped()
    cramped = SolverPlan(room=base.bytes_to_iterate(problem.unknowns, fitting=True), unknowns=problem.unknowns * 2 // 3)
    ratios = cramped.covariances(problem, 1.016)[0] / EXACT.covariances(problem, 1.016)[0]
    assert np.median(ratios[:2]) == pytest.approx(1, abs=0.03) and ratios.std() > 0.01


def test_a_whole_fit_is_the_factors(always):
    run = detwine.simulate(epochs=10, pixels=800, rough_start=True).run
    ours, exact = (detwine.fit(run.replace(solver={"method": method})) for method in ("auto", "cholesky"))
    assert (ours.solver, exact.solver) == ("lsqr", "cholesky")
    for name in ("k_a", "k_b", "e"):
        assert ours.orbit[name].value == pytest.approx(exact.orbit[name].value, abs=0.02 * exact.orbit[name].error)
        assert ours.orbit[name].error == pytest.approx(exact.orbit[name].error, rel=0.01)


def test_the_errors_of_a_long_range_have_no_seam_and_the_same_bits_in_any_room(monkeypatch):
    problem = hard_problem(30, 24_000).damped()
    problem.segment.weight[:, 12_020:12_700] = 0  # a gap beside the seam carries errors far
    halves = EXACT.covariances(problem, 1.016)
    least = base.Stretches(problem.unknowns, base._width(problem)).bytes_needed(1, 1)
    for room in (least, 2 * least):
        assert np.array_equal(halves, replace(EXACT, threads=2, room=room).covariances(problem, 1.016))
    monkeypatch.setattr(base, "_WORTH_HALVES", np.inf)
    whole = EXACT.covariances(problem, 1.016)
    assert 0 < (np.abs(halves - whole) / whole[0]).max() < 1e-5


def test_two_components_that_hardly_move_apart_do_not_widen_the_coarse_band():
    """As with tellurics and a third star."""
    problem = hard_problem(200, 12_000)
    shifts = problem.operator.shifts[:, [0, 1, 2, 2]] * [1, 1, 1, 0]
    prior = problem.prior.of([0, 1, 2, 2])
    operator = ShiftOperator(shifts, np.tile([0.5, 0.3, 1, 0.2], (14, 1)), 12_000, "cubic", prior.margin)
    problem = Problem(problem.segment, operator, prior).damped()
    tracemalloc.start()
    SolverPlan().inverse(problem).approximate(np.ones(problem.shape))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * problem.unknowns
    assert solvers.solve(problem, SolverPlan()).details["matrix_free"]


def test_light_that_was_not_planned_for_needs_room(always):
    problem = hard_problem()
    plan = SolverPlan(unknowns=2 * problem.operator.length)
    assert solvers.solve(problem, replace(plan, room=10**7)).converged
    with pytest.raises(BudgetError, match="MB more"):
        solvers.solve(problem, replace(plan, room=10**6))
