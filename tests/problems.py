"""Small linear problems, and an independent way to write them down."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline

from detwine.core.segment import OwnPixelSegment, Segment
from detwine.model.prior import Prior
from detwine.model.problem import Problem
from detwine.model.shifts import ShiftOperator
from detwine.prepare.own_pixels import own_pixels

STEP = 1e-5


def lines(position, component):
    generator = np.random.default_rng(component)
    centres, depths = generator.uniform(-20, 260, 14), generator.uniform(0.1, 0.5, 14)
    return -(depths * np.exp(-0.5 * ((position[..., None] - centres) / (2.5 + component)) ** 2)).sum(axis=-1)


def make_problem(
    components=2, pixels=120, epochs=7, interpolation="cubic", smoothing=0.0, damping=0.0, *,
    uneven=False, own=False, confined=False, smear=0.0, noise=0.01, reach=9.0, seed=0,
):  # fmt: skip
    generator = np.random.default_rng(seed)
    shifts = generator.uniform(-reach, reach, (epochs, components))
    light = np.tile(np.array([0.5, 0.3, 0.2])[:components], (epochs, 1))

    def observed(position, epoch):
        flux = sum(light[epoch, c] * lines(position - shifts[epoch, c], c) for c in range(components))
        return flux + noise * generator.standard_normal(position.size)

    depth = np.array([observed(np.arange(pixels), epoch) for epoch in range(epochs)])
    weight = np.ones((epochs, pixels), np.float32)
    if uneven:
        weight *= generator.uniform(0.2, 3, (epochs, pixels)) * (generator.random((epochs, pixels)) > 0.03)
        weight[:, 50:56] = 0
    segment = Segment(8.5, STEP, depth * (weight > 0), weight)
    if own:
        positions = [np.sort(generator.uniform(0, pixels, 2 * pixels)) for _ in range(epochs)]
        samples = [
            own_pixels(p, observed(p, epoch), generator.uniform(0.3, 1, p.size), pixels, 0.8 * (epoch == 1))
            for epoch, p in enumerate(positions)
        ]
        segment = OwnPixelSegment(8.5, STEP, segment.depth, weight, samples)
    prior = Prior(np.full(components, smoothing), np.full(components, damping))
    moments = generator.uniform(0, smear, (epochs, components, 1)) * np.linspace(-1, 1, 5) if smear else None
    problem = Problem(
        segment, ShiftOperator(shifts * STEP / segment.step, light, pixels, interpolation, prior.margin, moments), prior
    )
    confinement = np.zeros(problem.shape)
    confinement[-1] = 100.0 * (problem.rest_pixels(components - 1) % 40 > 10)
    return replace(problem, confinement=confinement) if confined else problem


def model_by_hand(problem, x, epoch, interpolation):
    """An epoch's model from scipy's and numpy's own interpolators."""
    operator, total = problem.operator, 0
    for component, values in enumerate(x):
        knots = operator.origin[component] + np.arange(values.size)
        wanted = np.arange(operator.pixels) - operator.shifts[epoch, component]
        if interpolation == "cubic":
            shifted = BSpline(np.arange(knots[0] - 2, knots[-1] + 3), values, 3)(wanted)
        else:
            shifted = np.interp(np.floor(wanted + 0.5) if interpolation == "nearest" else wanted, knots, values)
        total = total + operator.light[epoch, component] * shifted
    return total
