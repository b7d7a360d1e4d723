"""The edges of the initial simplex, from the run's steps."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.settings import SimplexSettings
from detwine.fitting.parameters import Parameters

_ORBIT_STEPS = 3.0  # natural steps, each about 1% of K, for elements without a step of the user's


def initial_edges(parameters: Parameters, settings: SimplexSettings) -> Array:
    """A row for each parameter, moved by its step. Nothing in it is random."""
    start = parameters.clip(parameters.start)
    edges = np.diag(parameters.scale)
    edges[: parameters.orbit_size] *= _ORBIT_STEPS
    for name, step in (settings.steps or {}).items():
        if parameters.orbit and name in parameters.orbit.free:
            stepped = edges.copy()
            stepped[parameters.names.index(name)] = _element_edge(parameters, start, name, step)
            # At e = 0 a step in omega repeats the one in t_peri, and would flatten the simplex.
            if np.linalg.matrix_rank(stepped / parameters.scale, 1e-7) == len(stepped):
                edges = stepped
    return edges


def _element_edge(parameters: Parameters, start: Array, name: str, step: float) -> Array:
    """The change of the vector when one element takes a step, in small moves so that no angle wraps unseen."""
    assert parameters.orbit is not None
    orbit, edge = parameters.orbit, np.zeros(parameters.size)
    elements = orbit.elements(start[: parameters.orbit_size])
    path = np.array([orbit.vector(elements | {name: elements[name] + part}) for part in np.linspace(0, step, 65)])
    angles = [index for index, free in enumerate(orbit.free) if free.endswith(("t_peri", "omega"))]
    path[:, angles] = np.unwrap(path[:, angles], axis=0)
    edge[: parameters.orbit_size] = path[-1] - path[0]
    return edge
