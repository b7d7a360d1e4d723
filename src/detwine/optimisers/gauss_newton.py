"""Variable-projection Gauss-Newton: the spectra are linear, so only the other parameters are iterated."""

from contextlib import suppress
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.optimisers.interface import Evaluation, Objective, Progress, Space
from detwine.optimisers.tracker import IterationLimit, Tracker

_SECANTS = 4


def minimise(
    tracker: Tracker, tolerance: float, enough: float = np.inf, start: Array | None = None, unchecked: float = 0.0
) -> None:
    """Iterate until a full step would gain less than `tolerance` in chi-square, or for `enough` iterations in all.

    A step that would gain less than `unchecked`, and over which the model is linear, is the last and is not evaluated.
    """
    parameters, own = tracker.objective.parameters, tracker.state.optimiser
    if not own:
        start = parameters.clip(parameters.start if start is None else start)
        here = tracker.with_derivatives(start)
        own |= {"vector": start, "value": here.value, "pull": here.pull, "curvature": here.curvature}
        own |= {"damping": 0.0, "secants": np.empty((0, 2, start.size))}
        tracker.tick(False)
    while tracker.state.iterations < enough:
        curvature = with_secants(own["curvature"], own["secants"])
        step = _step(parameters, own, curvature)
        promised = 2 * own["pull"] @ step - step @ curvature @ step
        # A damped step promises little only after longer ones have failed, so that is a minimum too.
        if promised < tolerance * tracker.unit * (0.01 if own["damping"] else 1):
            return
        tracker.begin_iteration()
        is_small = promised < unchecked * tracker.unit and not own["damping"]
        if is_small and tracker.objective.is_linear(own["vector"], step):
            own |= {"vector": own["vector"] + step, "pull": 0 * own["pull"]}
            own["value"] -= promised
            return tracker.consider(own["vector"], Evaluation(own["value"], own["pull"], own["curvature"]))
        trial = parameters.clip(own["vector"] + step * tracker.objective.allowed_fraction(own["vector"], step))
        there = tracker.with_derivatives(trial)
        accepted = there.value < own["value"]
        if accepted:
            secant = np.array([[trial - own["vector"], own["pull"] - there.pull]])
            own |= {"vector": trial, "value": there.value, "pull": there.pull, "curvature": there.curvature}
            own["secants"] = np.concatenate([own["secants"], secant])[-_SECANTS:]
            own["damping"] = own["damping"] / 5 if own["damping"] > 0.1 else 0.0
        else:
            own["damping"] = max(5 * own["damping"], 0.3 * bool(own["damping"] or not own["secants"].size))
            own["secants"] = own["secants"][:0]
        tracker.end_iteration(np.array([own["value"]]), "step" if accepted else "step refused")
        tracker.tick(False)


def extrapolated(parameters: Space, own: dict[str, Any]) -> Array:
    """The end point of a descent plus its next step, which was too small to be worth an evaluation."""
    return own["vector"] + _step(parameters, own, own["curvature"])


def quick_minimum(objective: Objective, iterations: int, tolerance: float) -> Progress:
    """A short descent from the objective's base point without a log or checkpoints."""
    state = Progress()
    with suppress(IterationLimit):
        minimise(Tracker(objective, state, iterations), tolerance)
    return state


def with_secants(curvature: Array, secants: Array) -> Array:
    """Noise in the spectra makes Gauss-Newton overrate the curvature. BFGS updates from the last steps mend it."""
    for step, change in secants:
        pushed = curvature @ step
        expected, seen = step @ pushed, step @ change
        if expected <= 0 or seen > 4 * expected:  # from too far away to say anything about here
            continue
        if seen < 0.2 * expected:  # Powell's damping keeps the matrix positive
            share = 0.8 * expected / (expected - seen)
            change, seen = share * change + (1 - share) * pushed, 0.2 * expected
        curvature = curvature - np.outer(pushed, pushed) / expected + np.outer(change, change) / seen
    return curvature


def _step(parameters: Space, own: dict[str, Any], curvature: Array) -> Array:
    """The Levenberg-Marquardt step, sliding along any bounds that it meets."""
    axes, vector = parameters.effective_axes(), own["vector"]
    matrix = axes.T @ curvature @ axes
    size = np.abs(np.diag(matrix))
    matrix = matrix + np.diag(own["damping"] * size + 1e-10 * size.max(initial=0) + 1e-300)
    pull, walls, distances = axes.T @ own["pull"], np.empty((0, len(matrix))), np.empty(0)
    for _ in range(4):
        system = np.block([[matrix, walls.T], [walls, np.zeros((len(walls),) * 2)]])
        step = axes @ np.linalg.lstsq(system, np.append(pull, distances), rcond=1e-14)[0][: len(matrix)]
        inside = parameters.clip(vector + step)
        outward = (vector + step - inside) / parameters.scale
        if np.abs(outward).max(initial=0) < 1e-9:
            break
        normal = outward / np.linalg.norm(outward) / parameters.scale * size.max()
        walls, distances = np.vstack([walls, normal @ axes]), np.append(distances, normal @ (inside - vector))
    return inside - vector
