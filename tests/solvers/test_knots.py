"""Splines with fewer knots than pixels, against the same restriction of the dense problem."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import detwine
from detwine import solvers
from detwine.core.segment import Segment
from detwine.core.settings import SolverSettings
from detwine.model.knots import KnotBand, widest_spacings
from detwine.model.prior import Prior
from detwine.model.problem import Problem, flatten
from detwine.model.shifts import ShiftOperator
from detwine.solvers import SolverPlan, knot_factor
from detwine.solvers.band_factor import Stretches


def broad_problem(smoothing, pixels=403, smear=0.0, apart=40):
    """Uneven weights with holes. The last component is confined to lines."""
    generator, epochs = np.random.default_rng(0), 7
    curve = np.sin(generator.uniform(0, 2 * np.pi, epochs))
    shifts = np.column_stack([apart * curve, -1.2 * apart * curve, generator.uniform(-9, 9, epochs)])
    prior = Prior(np.array([*smoothing, 1e3]), np.full(3, 500.0))
    moments = np.broadcast_to(np.linspace(-smear, smear, 5), (epochs, 3, 5)) if smear else None
    operator = ShiftOperator(shifts, np.tile([0.6, 0.4, 1], (epochs, 1)), pixels, "cubic", 2 * prior.margin, moments)
    confinement = np.outer([0, 0, 1e7], np.arange(operator.length) % 100 > 20)
    x = ndimage.gaussian_filter1d(-4.0 * (generator.random((3, operator.length)) < 0.02), 14) * (confinement == 0)
    weight = generator.uniform(2e3, 1e4, (epochs, pixels)) * (generator.random((epochs, pixels)) > 0.05)
    depth = operator.forward(x, slice(None)) + generator.normal(size=weight.shape) / 80
    return Problem(Segment(8.0, 5e-6, depth * (weight > 0), weight.astype(np.float32)), operator, prior, confinement)


@pytest.mark.parametrize(("spacings", "smear"), [((4, 4, 1), 0), ((8, 2, 1), 3.0), ((1, 16, 1), 0)])
def test_it_is_the_dense_solution_among_those_splines(spacings, smear, monkeypatch):
    monkeypatch.setattr(Stretches, "columns", property(lambda self: 2 * self.width))
    monkeypatch.setattr(knot_factor, "_AT_ONCE", 50)
    problem = replace(broad_problem([1e7, 1e6], smear=smear), spacings=np.array(spacings)).damped()
    spline = KnotBand(problem).spline
    np.testing.assert_allclose(spline.sum(axis=1), 1)
    design = (problem.matrix() @ spline).toarray()
    exact = spline @ np.linalg.lstsq(design, problem.target())[0]
    factor = SolverPlan().inverse(problem)
    assert factor.stretches.count > 1
    np.testing.assert_allclose(factor.solve(flatten(problem.data_pull())), exact, atol=1e-4)
    noise = np.random.default_rng(1).normal(size=(problem.segment.weight.size, 2))
    sides = problem.matrix()[: len(noise)].T @ noise
    form = factor.inverse_form(lambda low, high: sides[3 * low : 3 * high])
    pulls = spline.T @ sides
    np.testing.assert_allclose(form, pulls.T @ np.linalg.pinv(design.T @ design, hermitian=True) @ pulls, rtol=1e-4)


def test_only_auto_takes_fewer_knots_and_only_for_smooth_components_in_a_wide_band():
    problem = broad_problem([1e9, 1e7], 1500)
    spacings = SolverPlan().spacings(problem)
    assert spacings.tolist() == [4, 4, 1]
    quick, exact = (solvers.solve(own, SolverPlan()) for own in (replace(problem, spacings=spacings), problem))
    assert quick.details["bandwidth"] < 0.7 * exact.details["bandwidth"]
    np.testing.assert_allclose(quick.x, exact.x, atol=2e-3)
    assert SolverPlan(SolverSettings(method="cholesky")).spacings(problem) is None
    assert SolverPlan().spacings(broad_problem([1e3, 1e3])) is None
    assert SolverPlan().spacings(broad_problem([1e9, 1e7], apart=8)) is None


def test_the_room_does_not_change_the_knots_and_a_long_range_keeps_more():
    problem = broad_problem([1e9, 1e7], 1500)
    tight, spacings = SolverPlan(room=1), SolverPlan().spacings(problem)
    assert np.array_equal(tight.spacings(problem), spacings)
    fewer = replace(problem, spacings=spacings)
    assert np.array_equal(solvers.solve(fewer, tight).x, solvers.solve(fewer, SolverPlan()).x)
    long = broad_problem([1e7, 1e7], 40_000)
    assert widest_spacings(long, 3.0).tolist() == [2, 2, 1] != widest_spacings(long, np.inf).tolist()


def test_a_fit_of_broad_lines_is_that_with_a_knot_in_each_pixel(monkeypatch):
    bands = []
    monkeypatch.setattr(solvers.base, "KnotBand", lambda problem: bands.append(0) or KnotBand(problem))
    options = {"epochs": 8, "pixels": 2000, "step": 2.0, "line_width": 120.0, "rough_start": True}
    run = detwine.simulate(orbit={"k_a": 80.0, "k_b": 100.0}, **options).run.replace(output={"errors": False})
    exact = detwine.fit(run.replace(solver={"method": "cholesky"}))
    assert not bands
    quick = detwine.fit(run)
    assert bands
    for name in ("k_a", "k_b", "e"):
        assert quick.orbit[name].value == pytest.approx(exact.orbit[name].value, abs=0.1 * exact.orbit[name].error)
        assert quick.orbit[name].error == pytest.approx(exact.orbit[name].error, rel=0.03)
