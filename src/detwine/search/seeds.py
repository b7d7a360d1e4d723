"""Trial orbits from series of numbers that follow the velocity curve and need no template."""

from collections.abc import Iterator

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.coordinates import INNER
from detwine.orbits.periodogram import Track, best_shapes
from detwine.orbits.space import OrbitSpace
from detwine.orbits.velocity_search import VelocityTable, velocity_minima
from detwine.search.correlations import Correlations
from detwine.search.modes import Modes
from detwine.search.objective import FourierObjective, Known

# For each series, the Track's power and the number of shapes to take. The first three suit a single star too.
BINARY_SERIES = ((0, 4), (0, 2), (0, 2), (1, 4), (2, 2), (0, 2))
_PRINCIPAL = (2, 4, 5)


def aligned_velocities(modes: Modes, known: Known, reach: float, count: int, generator: np.random.Generator) -> Array:
    """A row per set of lines: the velocities that align the strongest, then what is left, and so on."""
    epochs = len(modes.data)
    objective = FourierObjective(modes, np.ones((epochs, count)), known)
    found = np.zeros((epochs, 0))
    for _ in range(count):
        correlations = Correlations(modes.with_data(objective.residual(found)), reach)
        found = np.column_stack([found, correlations.best_velocities(generator)])
    return found.T


def principal_components(modes: Modes) -> Array:
    """The two main ways in which the epochs differ. With blended lines they follow the velocity and its square."""
    at_rest = FourierObjective(modes, np.ones((len(modes.data), 1)), ())
    changes = at_rest.residual(np.zeros((len(modes.data), 1))) * modes.sharpening
    vectors = np.linalg.eigh((changes @ changes.conj().T).real.astype(float))[1][:, ::-1]
    return vectors[:, :2].T / np.maximum(modes.gain.mean(axis=1), 1e-3)


def binary_series(aligned: Array, stars_only: Modes, correlations: Correlations) -> Array:
    """A row for each entry of BINARY_SERIES."""
    first, second = principal_components(stars_only)
    return np.array([*aligned, first, correlations.separations(), first, second])


def binary_seeds(
    space: OrbitSpace, series: Array, index: int, weights: Array, line_width: float
) -> list[dict[str, float]]:
    """Shapes of the velocity curve, up to its sign, from that row of `binary_series`."""
    power, count = BINARY_SERIES[index]
    box = space.shape_box(INNER)
    if (box.frequency[1] - box.frequency[0]) * space.span > 2:
        # Principal components follow the curve only while the lines overlap, and a scan of periods is costly.
        if index in _PRINCIPAL and _motion(*series[:2]) > 3 * line_width:
            return []
        count *= 2
    shapes = best_shapes(Track(space.times, series[index], weights, power), box, count, robust=True)
    return [space.shape_elements(INNER, shape) for shape in shapes]


def _motion(first: Array, second: Array) -> float:
    """The interquartile range of aligned velocities. The second set may be noise, unless it mirrors the first."""
    first, second = first - first.mean(), second - second.mean()
    mirrored = first @ second < -0.9 * np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.ptp(np.quantile(first - second if mirrored else first, [0.25, 0.75])))


def triple_seeds(space: OrbitSpace, aligned: Array, index: int, weights: Array) -> Iterator[dict[str, float]]:
    """Orbits through one row of `aligned` as star A or B, alone and with another row as another star."""
    guesses = [{star: index} for star in range(min(space.stars, 2))]
    rest = [row for row in range(len(aligned)) if row != index]
    if space.stars > 1:
        guesses += [{0: index, 1: row} for row in rest]
    if space.stars > 2:
        guesses += [{star: index, 2: row} for star in (0, 1) for row in rest]
    for guess in guesses:
        velocities, used = np.zeros((2, space.times.size, space.stars))
        for star, row in guess.items():
            velocities[:, star], used[:, star] = aligned[row], weights
        yield velocity_minima(VelocityTable(velocities, used, "each"), space, quick=True)[0].elements
