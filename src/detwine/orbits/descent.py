"""Levenberg-Marquardt descent of an orbit, for cheap objectives that see only the velocities."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.coordinates import OrbitCoordinates
from detwine.orbits.outside import Outside

# From the velocities' Jacobian to J'r and J'J: the gradient of the log-likelihood, and the information matrix.
NormalEquations = Callable[[Array], tuple[Array, Array]]
VelocityObjective = Callable[[Array], tuple[float, NormalEquations]]


@dataclass(frozen=True)
class Minimum:
    elements: dict[str, float]
    chi2: float
    converged: bool


def descend(
    objective: VelocityObjective,
    coordinates: OrbitCoordinates,
    stars: int,
    iterations: int,
    tolerance: float,
    outside: Outside | None = None,
) -> Minimum:
    """Stops when an undamped step would gain less than `tolerance` times chi-square, or no step gains.

    With `outside` knowledge chi-square has no natural zero, and the tolerance is in chi-square itself.
    """
    vector, scale = coordinates.clip(coordinates.start), coordinates.scale

    def evaluated(place: Array) -> tuple[float, NormalEquations]:
        chi2, equations = objective(coordinates.velocities(place, stars))
        if not outside:
            return chi2, equations
        more, gradient, information = outside.equations(coordinates, place)

        def with_outside(jacobian: Array) -> tuple[Array, Array]:
            own = equations(jacobian)
            return own[0] + gradient * scale, own[1] + information * np.outer(scale, scale)

        return chi2 + more, with_outside

    chi2, normal_equations = evaluated(vector)
    damping, identity = 1e-4 if not outside else 1e-9, np.eye(vector.size)
    for _ in range(iterations):
        least = tolerance * (1 if outside else chi2)
        gradient, information = normal_equations(coordinates.velocity_jacobian(vector, stars) * scale)
        unit = identity * (information.diagonal().max(initial=0) + 1e-200)
        if gradient @ np.linalg.solve(information + 1e-10 * unit, gradient) <= least:
            break
        for _ in range(8):
            trial = _step_within_bounds(coordinates, vector, gradient, information + damping * unit)
            trial_chi2, trial_equations = evaluated(trial)
            if trial_chi2 < chi2:
                break
            damping = max(10 * damping, 1e-8 if outside else 1e-5)
        else:
            break
        stalled = chi2 - trial_chi2 < 0.1 * least
        vector, chi2, normal_equations, damping = trial, trial_chi2, trial_equations, damping / 20 + 1e-13
        if stalled:
            break
    else:
        return Minimum(coordinates.elements(vector), chi2, converged=False)
    return Minimum(coordinates.elements(vector), chi2, converged=True)


def _step_within_bounds(coordinates: OrbitCoordinates, vector: Array, gradient: Array, information: Array) -> Array:
    """The Newton step; where it crosses a bound, the best step that goes only as far as that bound."""
    scale = coordinates.scale
    step = free_step = np.linalg.solve(information, gradient)
    normals, room = [], []
    for _ in range(3):
        reached = vector + step * scale
        inside = coordinates.clip(reached)
        excess = (reached - inside) / scale
        if (length := math.sqrt(excess @ excess)) < 1e-6:
            break
        normals.append(excess / length)
        room.append(normals[-1] @ (step - excess))
        constraints = np.array(normals)
        responses = np.linalg.solve(information, constraints.T)
        step = free_step - responses @ np.linalg.lstsq(constraints @ responses, constraints @ free_step - room)[0]
    return inside
