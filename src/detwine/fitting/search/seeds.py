"""Trial orbits from series of numbers that follow the velocity curve and need no template."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.coordinates import INNER
from detwine.fitting.orbit_space import OrbitSpace
from detwine.fitting.periodogram import Track, best_shapes
from detwine.fitting.search.correlations import Correlations
from detwine.fitting.search.modes import Modes
from detwine.fitting.search.objective import FourierObjective, Static
from detwine.fitting.velocity_search import VelocityTable, velocity_minima


def aligned_velocities(
    modes: Modes, static: Static | None, reach: float, count: int, generator: np.random.Generator
) -> Array:
    """A row per set of lines: the velocities that align the strongest, then those of what is left, and so on."""
    epochs = len(modes.data)
    objective = FourierObjective(modes, np.ones((epochs, count)), static)
    found = np.zeros((epochs, 0))
    for _ in range(count):
        correlations = Correlations(modes.with_data(objective.residual(found)), reach)
        found = np.column_stack([found, correlations.best_velocities(generator)])
    return found.T


def principal_components(modes: Modes) -> Array:
    """The two main ways in which the epochs differ. Where lines stay blended, these follow f and f squared."""
    at_rest = FourierObjective(modes, np.ones((len(modes.data), 1)), None)
    changes = at_rest.residual(np.zeros((len(modes.data), 1))) * modes.sharpening
    vectors = np.linalg.eigh((changes @ changes.conj().T).real.astype(float))[1][:, ::-1]
    return vectors[:, :2].T / np.maximum(modes.gain.mean(axis=1), 1e-3)


def binary_seeds(
    space: OrbitSpace, aligned: Array, components: Array, separations: Array, weights: Array
) -> Iterator[dict[str, float]]:
    """Shapes of the velocity curve, up to its sign."""
    series = [(aligned[0], 0, 2), (aligned[1], 0, 1), (components[0], 0, 1)]
    if space.stars > 1:
        series += [(separations, 1, 2), (components[0], 2, 1), (components[1], 0, 1)]
    box = space.shape_box(INNER)
    cycle_counts = (box.frequency[1] - box.frequency[0]) * space.span
    for values, power, share in series:
        count = share * (4 if cycle_counts > 2 else 2)
        for shape in best_shapes(Track(space.times, values, weights, power), box, count, robust=True):
            yield space.shape_elements(INNER, shape)


def triple_seeds(space: OrbitSpace, aligned: Array, weights: Array) -> Iterator[dict[str, float]]:
    """Orbits through each set of velocities taken for star A or B, and each two taken for the pair."""
    pair = range(min(space.stars, 2))
    guesses = [{star: values} for values in aligned for star in pair]
    if space.stars > 1:
        guesses += [{0: one, 1: other} for one, other in permutations(aligned, 2)]
    for guess in guesses:
        velocities, used = np.zeros((2, space.times.size, space.stars))
        for star, values in guess.items():
            velocities[:, star], used[:, star] = values, weights
        yield velocity_minima(VelocityTable(velocities, used, "each"), space, 2)[0].elements
