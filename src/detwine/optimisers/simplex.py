"""The downhill simplex of Sablowski & Weber (2017), sections 2.2 and 2.3."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.settings import SimplexSettings
from detwine.optimisers.interface import Space
from detwine.optimisers.tracker import Tracker

_RESTART_STEPS = 0.3


def _spanned(parameters: Space, start: Array, edges: Array) -> Array:
    """A simplex with these edges, each turned round if a bound cuts it shorter than the other way."""
    vertices = [start]
    for edge in edges:
        ahead, back = parameters.clip(start + edge), parameters.clip(start - edge)
        room_ahead, room_back = (np.linalg.norm((end - start) / parameters.scale) for end in (ahead, back))
        vertices.append(ahead if room_ahead > 0.5 * room_back else back)
    return np.array(vertices)


def minimise(tracker: Tracker, settings: SimplexSettings, edges: Array | None, tolerance: float, verify: bool) -> None:
    """Iterate until the vertices agree within `tolerance` in chi-square.

    `edges` span the initial simplex. Without them the start is taken to be near the minimum already.
    A simplex can also collapse away from the minimum. With `verify` it is therefore begun anew around the
    best point until that brings no gain.
    """
    state, parameters, own = tracker.state, tracker.objective.parameters, tracker.state.optimiser

    def reinitiate(around: Array, best: float) -> None:
        vertices = _spanned(parameters, around, _RESTART_STEPS * np.diag(parameters.scale))
        own.update(vertices=vertices, values=np.empty(0), unchanged=0, best_before=best)
        state.trials = [] if np.isinf(best) else [best]

    if not own and edges is None:
        reinitiate(parameters.clip(parameters.start), np.inf)
    elif not own and edges is not None:
        if state.initial_vertices is None:
            state.initial_vertices = _spanned(parameters, parameters.clip(parameters.start), edges)
        values = tracker.values(list(state.initial_vertices), state.initial_values)
        own.update(vertices=state.initial_vertices.copy(), values=values, unchanged=0, best_before=np.inf)
    while True:
        if not own["values"].size:
            own["values"] = tracker.values(list(own["vertices"]), state.trials)
            state.trials = []
        values, enough = own["values"], tolerance * tracker.unit
        collapsed, stagnant = np.ptp(values) < enough, own["unchanged"] >= 2
        if collapsed or (stagnant and settings.reinitiate):
            gained = own["best_before"] - values.min() > 10 * enough
            if not (gained and settings.reinitiate and (verify or not collapsed)):
                return
            tracker.log("the simplex is re-initiated around its best point")
            reinitiate(own["vertices"][values.argmin()], float(values.min()))
            continue
        tracker.begin_iteration()
        own["vertices"], own["values"], move = _transformed(tracker, settings, own["vertices"], values)
        state.trials = []
        change = max(abs(own["values"].mean() - values.mean()), abs(own["values"].std() - values.std()))
        own["unchanged"] = own["unchanged"] + 1 if change < 1e-3 * enough / len(values) else 0
        tracker.end_iteration(own["values"], move)


def _transformed(
    tracker: Tracker, settings: SimplexSettings, vertices: Array, values: Array
) -> tuple[Array, Array, str]:
    """The simplex after one iteration. The old one is left whole, since a checkpoint may be taken meanwhile."""
    clip = tracker.objective.parameters.clip
    order = np.argsort(values, kind="stable")
    vertices, values = vertices[order], values[order]
    centroid, worst = vertices[:-1].mean(axis=0), vertices[-1]

    def tried(vector: Array, number: int) -> tuple[Array, float]:
        vector = clip(vector)
        return vector, tracker.values([vector], tracker.state.trials, number)[0]

    move, (vertex, value) = "reflection", tried(centroid + settings.reflection * (centroid - worst), 0)
    if value < values[0]:
        # The paper prints Z + gamma (Z - R), which would point back towards the worst vertex.
        further = tried(centroid + settings.expansion * (vertex - centroid), 1)
        if further[1] < value:
            move, (vertex, value) = "expansion", further
    elif value >= values[-2]:
        side, to_beat = (vertex, value) if value < values[-1] else (worst, values[-1])
        move, (vertex, value) = "contraction", tried(centroid + settings.contraction * (side - centroid), 1)
        if value >= to_beat:
            vertices[1:] = vertices[0] + settings.shrink * (vertices[1:] - vertices[0])
            values[1:] = tracker.values(list(vertices[1:]), tracker.state.trials, 2)
            return vertices, values, "total contraction"
    vertices[-1], values[-1] = vertex, value
    return vertices, values, move
