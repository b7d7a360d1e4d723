"""The minima of chi-square for a table of velocities, found without a start."""

import itertools

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.coordinates import AMPLITUDES, INNER, OUTER, OrbitNames
from detwine.orbits.descent import Minimum, NormalEquations, descend
from detwine.orbits.kepler import Elements, orbit_velocities
from detwine.orbits.periodogram import Track, best_shapes
from detwine.orbits.space import OrbitSpace

_POLISHED = 12


class VelocityTable:
    """Velocities and inverse variances, a column per star; a missing one has weight 0.

    The zero points are not parameters: they are solved for at each trial orbit. `zero_points` is "each"
    for one per star, or "none".
    """

    def __init__(self, velocities: Array, weights: Array, zero_points: str) -> None:
        self.velocities, self.weights = np.where(weights > 0, velocities, 0.0), weights
        stars = weights.shape[1]
        # Each column marks the stars that share one zero point.
        groups = {"each": np.eye(stars), "none": np.ones((stars, 0))}[zero_points]
        together = groups @ groups.T
        shares = together / np.maximum(together @ weights.sum(axis=0), 1e-300)[:, None]
        self._averaging = (shares[:, None] * weights).reshape(stars, -1)

    def offsets(self, values: Array) -> Array:
        """The weighted mean of (epochs, stars, ...) values within each star's group."""
        return (self._averaging @ values.reshape(self.weights.size, -1)).reshape(values.shape[1:])

    def whitened(self, values: Array) -> Array:
        """(epochs, stars, ...) values less their zero points, in units of the errors."""
        left = (values - self.offsets(values)).reshape(*self.weights.shape, -1)
        return (left * np.sqrt(self.weights)[..., None]).reshape(values.shape)

    def __call__(self, model: Array) -> tuple[float, NormalEquations]:
        residual = self.whitened(self.velocities - model).ravel()

        def normal_equations(jacobian: Array) -> tuple[Array, Array]:
            design = self.whitened(jacobian).reshape(residual.size, -1)
            return design.T @ residual, design.T @ design

        return float(residual @ residual), normal_equations


def velocity_minima(table: VelocityTable, space: OrbitSpace, *, quick: bool = False) -> list[Minimum]:
    """Local minima, best first; several may be the same one. `quick` refines only the best candidate, and roughly."""
    polished, candidates, iterations = (1, 1, 10) if quick else (_POLISHED, 4, 60)
    trials = inner = _inner_shapes(table, space, None)
    if space.hierarchical:
        # Either orbit may be the one that stands out; the other shows once it is taken away.
        outer = _outer_shapes(table, space, None)[:candidates] + _outer_shapes(table, space, inner[0])[:candidates]
        inner = inner[:candidates] + _inner_shapes(table, space, outer[0])[:candidates]
        if not set(OUTER[:4]) - set(space.starts):
            outer.append({name: space.starts[name] for name in OUTER[:4]})
        trials = [one | other for one, other in itertools.product(inner, outer)]
    starts = [_with_amplitudes(table, space, shapes) for shapes in trials]
    if len(starts) > polished:
        misfits = [table(orbit_velocities(start, space.times, space.stars))[0] for start in starts]
        starts = [starts[index] for index in np.argsort(misfits)[:polished]]
    if not set(space.names) - set(space.starts):
        starts.append(space.starts)
    minima = [descend(table, space.coordinates(start), space.stars, iterations, 1e-7) for start in starts]
    return sorted(minima, key=lambda minimum: minimum.chi2)


def unit_curve(shape: Elements, orbit: OrbitNames, times: Array) -> Array:
    """The velocity of the orbit's first body for K = 1."""
    single = {inner: shape[name] for inner, name in zip(INNER, orbit, strict=True) if name in shape}
    return orbit_velocities({**single, "k_a": 1.0}, times, 1)[:, 0]


def _inner_shapes(table: VelocityTable, space: OrbitSpace, outer: Elements | None) -> list[dict[str, float]]:
    # The difference of the pair holds no outer motion and no zero point.
    mixes = [(1, -1), (1, 0), (0, 1)] if space.stars > 1 else [(1,)]
    return _shapes(table, space, INNER, mixes, None if outer is None else unit_curve(outer, OUTER, space.times))


def _outer_shapes(table: VelocityTable, space: OrbitSpace, inner: Elements | None) -> list[dict[str, float]]:
    mixes = [(0, 0, 1), (1, 1), (1, 0), (0, 1)][3 - space.stars :] if space.stars > 1 else [(1,)]
    known = None if inner is None else unit_curve(inner, INNER, space.times)
    return _shapes(table, space, OUTER, list(mixes), known)


def _shapes(
    table: VelocityTable, space: OrbitSpace, orbit: OrbitNames, mixes: list, known: Array | None
) -> list[dict[str, float]]:
    """Shapes for the first well-observed sum of the stars' velocities in `mixes`, less a known curve."""
    tracks = []
    for mix in mixes:
        stars = np.flatnonzero(mix)
        rows = (table.weights[:, stars] > 0).all(axis=1)
        values = table.velocities[rows][:, stars] @ np.array(mix)[stars]
        weights = 1 / (1 / table.weights[rows][:, stars]).sum(axis=1)
        if known is not None and rows.any():
            design = np.column_stack([known[rows], np.ones(values.size)])
            values = values - design @ np.linalg.lstsq(design, values)[0]
        tracks.append(Track(space.times[rows], values, weights))
    most = max(track.times.size for track in tracks)
    track = next(track for track in tracks if track.times.size >= 0.8 * most)
    found = best_shapes(track, space.shape_box(orbit), _POLISHED, robust=False)
    return [space.shape_elements(orbit, shape) for shape in found]


def _with_amplitudes(table: VelocityTable, space: OrbitSpace, shapes: Elements) -> dict[str, float]:
    """Add the amplitudes by linear least squares, reversing a curve that comes out upside down."""
    names = [name for name in AMPLITUDES if name in space.names]
    at_rest = {**shapes, **dict.fromkeys(names, 0.0)}
    basis = [orbit_velocities(at_rest | {name: 1.0}, space.times, space.stars) for name in names]
    design = table.whitened(np.stack(basis, axis=-1)).reshape(-1, len(names))
    solved = np.linalg.lstsq(design, table.whitened(table.velocities).ravel())[0]
    amplitudes, elements = dict(zip(names, solved, strict=True)), dict(shapes)
    for orbit, pair in zip(space.orbits, (AMPLITUDES[:2], AMPLITUDES[2:4]), strict=False):
        if sum(amplitudes.get(name, 0.0) for name in pair) < 0:
            elements = space.reversed(elements, orbit)
    return elements | {name: abs(float(value)) for name, value in amplitudes.items()}
