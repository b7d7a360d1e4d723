"""The search from start to end, in stages that a checkpoint can hold."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, log_shift
from detwine.core.errors import InputError
from detwine.core.segment import Segment
from detwine.core.settings import OUTER_ELEMENTS, OrbitSettings
from detwine.fitting.coordinates import AMPLITUDES, INNER
from detwine.fitting.orbit_descent import descend
from detwine.fitting.orbit_space import OrbitSpace
from detwine.fitting.search import seeds
from detwine.fitting.search.amplitudes import scanned, with_amplitudes
from detwine.fitting.search.correlations import Correlations
from detwine.fitting.search.labels import labelled, light_tells_stars_apart, swapped
from detwine.fitting.search.modes import Modes, chosen_epochs, fourier_modes
from detwine.fitting.search.objective import FourierObjective, Static
from detwine.model.orbit import Elements, orbit_velocities

_SCAN_MODES = 300
_ROUGH_MODES = 600
_ROUGH_TRIALS = 10
_MOST_CANDIDATES = 6
# Minima closer than this in chi-square are equal, and the longer period leads.
_TIE = 0.5

Trial = tuple[float, dict[str, float]]


@dataclass(frozen=True)
class Candidate:
    elements: dict[str, float]
    # Above the best candidate's, in units of the noise that the best one leaves.
    delta_chi2: float


@dataclass(frozen=True)
class SearchOutcome:
    candidates: list[Candidate]
    assumptions: list[str]


def search_orbit(
    segments: list[Segment],
    times: Array,
    v_bary: Array,
    light: Array,
    settings: OrbitSettings,
    *,
    static: tuple[Array, Array] | None,
    seed: int,
    memo: dict[str, Array],
    save: Callable[[], None],
) -> SearchOutcome:
    """The distinct minima of chi-square, best first, each near enough for Gauss-Newton to finish.

    `static` is the shift in km/s, in the files' frame, and the strength of static lines, per epoch. Each finished
    stage is put in `memo`, then `save` is called; a stage found there is not run again.
    """
    epochs = chosen_epochs(segments, times)
    light, v_bary = light[epochs], v_bary[epochs]
    if epochs.size < (least := max(light.shape[1] + (static is not None) + 1, 3)):
        raise InputError(f"Searching for this orbit needs at least {least} spectra with data and times.")
    space = OrbitSpace(settings, times[epochs], light.shape[1])
    if missing := [name for name in space.left_out if name in OUTER_ELEMENTS]:
        raise InputError(
            f"An outer orbit is not searched blind. In [orbit], give a start or a range for {', '.join(missing)}."
        )
    for orbit in space.orbits:
        space.shape_box(orbit)  # refuses a boundless search before any work
    if static is not None:
        static = (static[0][epochs] + SPEED_OF_LIGHT * log_shift(v_bary), static[1][epochs])
    reach = max(space.interval(name)[1] for name in AMPLITUDES if name in space.names)
    reach = max(reach + (space.interval("k_ab")[1] if space.hierarchical else 0), 10.0)
    search = _Search(fourier_modes(segments, epochs, v_bary, reach), space, light, static, reach)

    def stage(name: str, work: Callable[[], Iterable[Trial]]) -> list[Trial]:
        if name not in memo:
            memo[name] = np.array([[chi2, *(trial[n] for n in space.names)] for chi2, trial in work()])
            save()
        return [(row[0], dict(zip(space.names, row[1:], strict=True))) for row in memo[name].tolist()]

    scouted = stage("scouted", lambda: search.scouted(np.random.default_rng(seed)))
    rough = stage("rough", lambda: search.rough(scouted))
    polished = stage("polished", lambda: search.polished(rough))
    return search.outcome(polished, settings.gamma or 0.0)


@dataclass
class _Search:
    modes: Modes
    space: OrbitSpace
    light: Array
    static: Static | None
    reach: float  # the largest speed of any star, in km/s

    @cached_property
    def full(self) -> FourierObjective:
        return FourierObjective(self.modes, self.light, self.static)

    def objective(self, modes: int) -> FourierObjective:
        return FourierObjective(self.modes.strongest(modes), self.light, self.static)

    def scouted(self, generator: np.random.Generator) -> list[Trial]:
        """Many trial orbits, scored on the strongest modes."""
        space, quick = self.space, self.objective(_SCAN_MODES)
        weights = np.sqrt(self.modes.gain.mean(axis=1, dtype=float)) + 1e-6
        aligned = seeds.aligned_velocities(
            self.modes, self.static, self.reach, max(space.stars, 2), generator
        )
        if space.hierarchical:
            typical = {name: space.typical(name) for name in space.names if name not in space.left_out}
            starts = list(seeds.triple_seeds(space, aligned, weights))
            starts += [start | typical for start in starts[:1]]
            return [self._scanned_in_turn(quick, start) for start in starts]
        stars_only = self.modes.with_data(self.full.residual(np.zeros((space.times.size, 0))))
        correlations = Correlations(stars_only, self.reach)
        components = seeds.principal_components(stars_only)
        shapes = list(seeds.binary_seeds(space, aligned, components, correlations.separations(), weights))
        if not set(INNER[:4]) - set(space.starts):
            shapes.append(shapes[0] | {name: space.starts[name] for name in INNER[:4]})
        symmetric = space.stars == 2 and space.interval("k_a") == space.interval("k_b")
        symmetric &= not light_tells_stars_apart(self.light) and {"omega", "t_peri"} <= set(space.left_out)
        if not symmetric:
            shapes += [space.reversed(shape) for shape in shapes]
        shapes = [shape | space.fixed for shape in shapes]
        return [with_amplitudes(shape, space, correlations, quick) for shape in shapes]

    def rough(self, scouted: list[Trial]) -> list[Trial]:
        """The best of those, each taken to its minimum."""
        objective = self.objective(_ROUGH_MODES)
        return [self._descended(objective, t, 12, 1e-3) for _, t in self._distinct(scouted, _ROUGH_TRIALS)]

    def polished(self, rough: list[Trial]) -> list[Trial]:
        """The best minima on all modes. A faint star may show only now, so it is sought again."""
        space = self.space
        trials = [self._descended(self.full, t, 10, 1e-5) for _, t in self._distinct(rough, _MOST_CANDIDATES)]
        best = min(trials, key=lambda trial: trial[0])[1]
        if space.stars > 1:
            strengths = self.full.line_power(self._velocities(best)).sum(axis=1)
            name = ("k_a", "k_b", "k_c")[int(np.argmin(strengths))]
            for _, trial in scanned(self.full, space, best, name, 0.01, 3):
                if self._apart(trial, best):
                    trials.append(self._descended(self.full, trial, 10, 1e-5))
            if light_tells_stars_apart(self.light):
                best = min(trials, key=lambda trial: trial[0])[1]
                trials.append(self._descended(self.full, swapped(best, space), 10, 1e-5))
        return trials

    def outcome(self, polished: list[Trial], gamma: float) -> SearchOutcome:
        trials = self._distinct(polished, _MOST_CANDIDATES)
        epochs, modes = self.modes.data.shape
        # A complex mode holds two numbers, each with half of its variance.
        noise = max(trials[0][0] / (2 * modes * max(epochs - self.space.stars, 1)), 1e-30)
        excess = [(chi2 - trials[0][0]) / noise for chi2, _ in trials]
        named = [labelled(trial, self.space, self.full, self.light) for _, trial in trials]
        order = sorted(range(len(trials)), key=lambda n: (max(excess[n], _TIE), -trials[n][1]["period"]))
        candidates = []
        for n in order:
            coordinates = self.space.coordinates(named[n][0])
            elements = coordinates.elements(coordinates.clip(coordinates.start)) | {"gamma": gamma}
            candidates.append(Candidate(elements, max(excess[n] - excess[order[0]], 0.0)))
        sentences = [*self.space.assumptions(["period", "e", *AMPLITUDES]), named[order[0]][1]]
        return SearchOutcome(candidates, [sentence for sentence in sentences if sentence])

    def _scanned_in_turn(self, objective: FourierObjective, elements: Elements) -> Trial:
        trial = (0.0, dict(elements))
        for name in ("k_c", "k_b", "k_a", "k_ab"):
            if name in self.space.names:
                trial = scanned(objective, self.space, trial[1], name, 0.02)[0]
        return trial

    def _descended(self, objective: FourierObjective, start: Elements, steps: int, tolerance: float) -> Trial:
        minimum = descend(objective, self.space.coordinates(start), self.space.stars, steps, tolerance)
        return minimum.chi2, minimum.elements

    def _velocities(self, elements: Elements) -> Array:
        velocities = orbit_velocities(elements, self.space.times, self.space.stars)
        return velocities - velocities.mean(axis=0)

    def _apart(self, one: Elements, other: Elements) -> bool:
        if not self.space.same_minimum(one, other):
            return True
        twins = [other]
        if self.space.stars > 1 and not light_tells_stars_apart(self.light):
            twins.append(swapped(other, self.space))
        velocities = self._velocities(one)
        gap = min((velocities - self._velocities(twin)).std(axis=0).max() for twin in twins)
        return gap > min(0.5 * self.modes.line_width, 0.1 * velocities.std())

    def _distinct(self, trials: list[Trial], count: int) -> list[Trial]:
        kept: list[Trial] = []
        for trial in sorted(trials, key=lambda trial: trial[0]):
            if len(kept) < count and all(self._apart(trial[1], other) for _, other in kept):
                kept.append(trial)
        return kept
