"""The ridges of an orbit's likelihood: for each eccentricity, the orbits that fit best.

A ridge can fold, so that one eccentricity has two such orbits, with periastron early or late in a gap between the
epochs. Each branch is then a ridge of its own.
"""

from collections.abc import Iterator

import numpy as np

from detwine.core.arrays import Array
from detwine.errors.velocity_curve import VelocityCurve
from detwine.orbits.coordinates import AMPLITUDES, TURN, wrapped
from detwine.orbits.descent import Minimum
from detwine.orbits.kepler import true_anomaly
from detwine.orbits.space import limits

Ridge = list[Minimum]  # in the order of e

_ECCENTRICITIES = (0.002, 0.99)
_LONGEST_STEP = 0.1  # of 1 - e
# A ridge is left where it misses the velocities by this share of their spread, and by this much in chi-square.
_LOST, _LOST_CHI2 = 0.02, 50.0
_MATTERS, _RESOLVED = 20.0, 1.5  # in chi-square: above the least, and between neighbouring nodes
_MOST_NODES, _MOST_RIDGES = 80, 4
_TRIAL_ECCENTRICITIES, _TRIAL_PHASES = 1 - np.geomspace(0.7, 0.03, 12), 120
_SAME_RIDGE = 0.02  # in ln(K)


def ridges(curve: VelocityCurve, e_error: float, temperature: float) -> list[Ridge]:
    """The first is through the fit's own orbit. Chi-square counts as divided by `temperature`."""
    spread = curve.table(0 * curve.table.velocities)[0]
    lost = curve.best.chi2 + max(_LOST**2 * spread, _LOST_CHI2 * temperature)
    found = [_followed(curve, curve.best, max(e_error, 1e-4), lost, [])]
    for start in _trial_orbits(curve):
        if len(found) < _MOST_RIDGES and not _lies_on(found, start):
            node = _refit(curve, start)
            if node.chi2 < lost and not _lies_on(found, node.elements):
                ridge = _followed(curve, node, 1.0, lost, found)
                found += [ridge] * (len(ridge) > 1)
    return [_refined(curve, ridge, temperature) for ridge in found]


def _step_between(curve: VelocityCurve, start: dict[str, float], end: dict[str, float]) -> Array:
    """In the orbit's coordinates, with angles the short way round."""
    step = curve.orbit.vector(end) - curve.orbit.vector(start)
    return np.where(np.isin(curve.orbit.free, ("t_peri", "omega")), wrapped(step, TURN), step)


def log_amplitude(orbit: dict[str, float]) -> float:
    return float(np.log(orbit["k_a"] + orbit.get("k_b", 0.0) + 1e-9))


def _allowed(curve: VelocityCurve) -> tuple[float, float]:
    """The search's default range of e is no knowledge, so only one that the user gave is a limit."""
    low, high = curve.outside.settings.ranges.get("e", _ECCENTRICITIES)
    return max(low, min(_ECCENTRICITIES[0], high / 2)), high


def _trial_orbits(curve: VelocityCurve) -> Iterator[dict[str, float]]:
    """Minima on a grid of e and of periastron in and around its gap, best first. K and omega are linear there."""
    best, table, (low, high) = curve.best.elements, curve.table, _allowed(curve)
    names = [name for name in ("k_a", "k_b") if name in curve.orbit.free]
    trial_e = _TRIAL_ECCENTRICITIES[(low <= _TRIAL_ECCENTRICITIES) & (high >= _TRIAL_ECCENTRICITIES)]
    if not (names and trial_e.size and {"t_peri", "omega"} <= set(curve.orbit.free)):
        return
    name = max(names, key=lambda name: best[name] ** 2 * table.weights[:, AMPLITUDES.index(name)].sum())
    star, cycles = AMPLITUDES.index(name), (curve.times - best["t_peri"]) / best["period"]
    before, after, root = np.mod(-cycles, 1).min(), np.mod(cycles, 1).min(), np.sqrt(table.weights[:, star])
    phases = (after - before) / 2 + (after + before) * np.linspace(-0.75, 0.75, _TRIAL_PHASES)
    anomalies = true_anomaly(TURN * (cycles - phases[:, None]) + 0 * trial_e[:, None, None], trial_e[:, None, None])
    design = np.stack([np.cos(anomalies), -np.sin(anomalies), np.ones_like(anomalies)], axis=-1) * root[:, None]
    values = (-1) ** star * table.whitened(table.velocities)[:, star]
    normal = design.mT @ design
    solved = np.linalg.solve(normal + 1e-12 * normal[..., 2:, 2:] * np.eye(3), design.mT @ values[:, None])
    misfit = (((design @ solved)[..., 0] - values) ** 2).sum(axis=-1)
    inner = misfit[:, 1:-1]
    # The grid is coarse, so twice the misfit at which a ridge is left may still be on one.
    is_close = inner < curve.best.chi2 + _LOST_CHI2 + (2 * _LOST) ** 2 * values @ values
    rows, columns = np.nonzero((inner < misfit[:, :-2]) & (inner <= misfit[:, 2:]) & is_close)
    for row, column in sorted(zip(rows, columns + 1, strict=True), key=lambda place: misfit[place]):
        cosine, sine = solved[row, column, :2, 0]
        shape = {"e": trial_e[row], "t_peri": best["t_peri"] + phases[column] * best["period"]}
        shape |= {"omega": np.degrees(np.arctan2(sine, cosine))}
        shape |= {own: best[own] * np.hypot(cosine, sine) / (best[name] + 1e-9) for own in names}
        yield best | {key: float(value) for key, value in shape.items()}


def _lies_on(known: list[Ridge], orbit: dict[str, float]) -> bool:
    for ridge in known:
        e, logs = np.transpose([(node.elements["e"], log_amplitude(node.elements)) for node in ridge])
        if abs(np.interp(orbit["e"], e, logs, left=np.inf, right=np.inf) - log_amplitude(orbit)) < _SAME_RIDGE:
            return True
    return False


def _followed(curve: VelocityCurve, start: Minimum, first_step: float, lost: float, known: list[Ridge]) -> Ridge:
    """Outwards in growing steps, until chi-square reaches `lost` or the ridge joins a known one."""
    nodes = [start]
    for side, end in zip((-1, 1), _allowed(curve), strict=True):
        last, before, step = start, start, first_step
        while side * (end - last.elements["e"]) > 1e-6 and last.chi2 < lost:
            e = last.elements["e"]
            e += side * min(step, _LONGEST_STEP * (1 - e), abs(end - e))
            before, last, step = last, _node(curve, before, last, e), 2.5 * step
            if _lies_on(known, last.elements):
                break
            nodes.append(last)
    return sorted(nodes, key=lambda node: node.elements["e"])


def _refined(curve: VelocityCurve, nodes: Ridge, temperature: float) -> Ridge:
    """Halve the steps in which chi-square changes fast, where it is low or has a dip that may hide a peak."""
    while len(nodes) < _MOST_NODES:
        chi2, gaps = np.array([n.chi2 for n in nodes]) / temperature, np.diff([n.elements["e"] for n in nodes])
        padded = np.pad(chi2, 1, mode="edge")
        # A parabola falls below its lowest node by less than it rises to the higher neighbour.
        is_dip = (chi2 < padded[:-2]) & (chi2 < padded[2:])
        floor = np.where(is_dip, 2 * chi2 - np.maximum(padded[:-2], padded[2:]), chi2)
        excess = np.minimum(floor[:-1], floor[1:]) - chi2.min()
        coarse = np.abs(np.diff(chi2)) > _RESOLVED * (1 + np.maximum(excess, 0) / 2)
        chosen = np.flatnonzero((excess < _MATTERS) & coarse & (gaps > 1e-5))
        if not chosen.size:
            break
        new = [_node(curve, nodes[i], nodes[i + 1], nodes[i].elements["e"] + gaps[i] / 2) for i in chosen]
        nodes = sorted(nodes + new, key=lambda node: node.elements["e"])
    return nodes


def _node(curve: VelocityCurve, one: Minimum, other: Minimum, e: float) -> Minimum:
    """The best orbit of this eccentricity, from a start in line with two others."""
    start, gap = other.elements, other.elements["e"] - one.elements["e"]
    if gap:
        vector = curve.orbit.vector(start) + _step_between(curve, one.elements, start) * (e - start["e"]) / gap
        start = curve.orbit.elements(vector)
    return _refit(curve, start | {"e": e})


def _refit(curve: VelocityCurve, start: dict[str, float]) -> Minimum:
    # Beyond its default limit a semi-amplitude would be left unbounded.
    bounds = limits(curve.outside.settings, curve.times, curve.best.elements)
    inside = {name: min(start[name], bounds[name][1]) for name in AMPLITUDES if name in bounds and name in start}
    return curve.refit(start | inside, ("e",))
