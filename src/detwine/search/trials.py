"""Making, ranking and refining trial orbits."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from detwine.core.arrays import Array
from detwine.orbits.coordinates import INNER
from detwine.orbits.descent import descend
from detwine.orbits.kepler import Elements, orbit_velocities
from detwine.orbits.space import OrbitSpace
from detwine.search import seeds
from detwine.search.amplitudes import scanned, with_amplitudes
from detwine.search.correlations import Correlations
from detwine.search.labels import light_tells_stars_apart, signs_to_try, swapped
from detwine.search.modes import Modes
from detwine.search.objective import FourierObjective, Known

MOST_CANDIDATES = 6
_SCAN_MODES = 300
_ROUGH_MODES = 600
_ROUGH_TRIALS = 10
# A minimum with this many times the best chi-square is no rival.
_HOPELESS = 1.5

# A score, the lower the better, and the elements.
Trial = tuple[float, dict[str, float]]


@dataclass
class Search:
    modes: Modes
    space: OrbitSpace
    light: Array
    known: Known
    reach: float  # the largest speed of any star, in km/s
    _motions: dict[tuple[float, ...], Array] = field(default_factory=dict)

    @cached_property
    def full(self) -> FourierObjective:
        return FourierObjective(self.modes, self.light, self.known)

    def _objective(self, modes: int) -> FourierObjective:
        return FourierObjective(self.modes.strongest(modes), self.light, self.known)

    @cached_property
    def _quick(self) -> FourierObjective:
        return self._objective(_SCAN_MODES)

    @cached_property
    def _may_swap(self) -> bool:
        return self.space.stars > 1 and not light_tells_stars_apart(self.light)

    @cached_property
    def _stars_only(self) -> Modes:
        return self.modes.with_data(self.full.residual(np.zeros((self.space.times.size, 0))))

    @cached_property
    def _correlations(self) -> Correlations:
        return Correlations(self._stars_only, self.reach)

    def series(self, generator: np.random.Generator) -> Array:
        """Rows of a number per epoch, any of which may follow the velocity curve."""
        stars = self.space.stars
        aligned = seeds.aligned_velocities(self.modes, self.known, self.reach, max(stars, 2), generator)
        if self.space.hierarchical:
            return aligned
        return seeds.binary_series(aligned, self._stars_only, self._correlations)[: 3 * stars]

    def scouted(self, series: Array, index: int) -> list[Trial]:
        """Trial orbits from one of the series, scored by chi-square on the strongest modes."""
        space, quick = self.space, self._quick
        weights = np.sqrt(self.modes.gain.mean(axis=1, dtype=float)) + 1e-6
        if space.hierarchical:
            starts = list(seeds.triple_seeds(space, series, index, weights))
            starts.append(starts[0] | {name: space.typical(name) for name in space.names if name not in space.left_out})
            return [self._scanned_in_turn(quick, start) for start in starts]
        shapes = seeds.binary_seeds(space, series, index, weights, self.modes.line_width)
        if index == 0 and not set(INNER[:4]) - set(space.starts):
            shapes.append(shapes[0] | {name: space.starts[name] for name in INNER[:4]})
        signed = [option | space.fixed for shape in shapes for option in signs_to_try(shape, space, self.light)]
        return [with_amplitudes(shape, space, self._correlations, quick) for shape in signed]

    def rough(self, scouted: list[Trial]) -> list[Trial]:
        """The best of the scouted trials, each taken to its minimum on the strongest modes."""
        objective = self._objective(_ROUGH_MODES)
        return [self._descended(objective, t, 12, 1e-3) for _, t in self.distinct(scouted, _ROUGH_TRIALS)]

    def polished(self, rough: list[Trial]) -> list[Trial]:
        """The best minima on all modes, scored by -2 ln(marginal likelihood). A faint star may show only now."""
        rough = self.distinct(rough, MOST_CANDIDATES)
        trials = [self.finished(trial) for chi2, trial in rough if chi2 <= _HOPELESS * rough[0][0]]
        if self.space.stars == 1:
            return trials
        best = min(trials, key=lambda trial: trial[0])[1]
        objective, faintest, _ = self._with_best_prior(best)
        dips = scanned(objective, self.space, best, ("k_a", "k_b", "k_c")[faintest], 0.01, 3)
        worst = _HOPELESS * objective(self._velocities(best))[0]
        trials += [self.finished(trial) for chi2, trial in dips if chi2 < worst and self._apart(trial, best)]
        if light_tells_stars_apart(self.light):
            trials.append(self.finished(swapped(min(trials, key=lambda trial: trial[0])[1], self.space)))
        return trials

    def _scanned_in_turn(self, objective: FourierObjective, elements: Elements) -> Trial:
        trial = (0.0, dict(elements))
        for name in ("k_c", "k_b", "k_a", "k_ab"):
            if name in self.space.names:
                trial = scanned(objective, self.space, trial[1], name, 0.02)[0]
        return trial

    def _with_best_prior(self, elements: Elements) -> tuple[FourierObjective, int, float]:
        """Lower the faintest star's expected power to its likeliest value, so that it does not fit noise.

        Returns that objective, the star, and -2 ln(marginal likelihood).
        """
        velocities = self._velocities(elements)
        faintest, surprise = self.full.surprises(velocities)
        best, least = 1.0, surprise(1.0)
        while self.space.stars > 1 and best * self.modes.signal.max() * len(velocities) > 3:
            if (lower := surprise(best / 6)) >= least:
                break
            best, least = best / 6, lower
        return self.full.expecting(faintest, best), faintest, least

    def finished(self, start: Elements) -> Trial:
        elements = self._descended(self._with_best_prior(start)[0], start, 10, 1e-5)[1]
        return self._with_best_prior(elements)[2], elements

    def _descended(self, objective: FourierObjective, start: Elements, steps: int, tolerance: float) -> Trial:
        minimum = descend(objective, self.space.coordinates(start), self.space.stars, steps, tolerance)
        return minimum.chi2, minimum.elements

    def _velocities(self, elements: Elements) -> Array:
        key = tuple(elements[name] for name in self.space.names)
        if key not in self._motions:  # trials are compared in pairs
            velocities = orbit_velocities(elements, self.space.times, self.space.stars)
            self._motions[key] = velocities - velocities.mean(axis=0)
        return self._motions[key]

    def _move_alike(self, one: Elements, other: Elements, widths: float = 0.5) -> bool:
        """Whether the velocities agree within a tenth of their spread, and within so many line widths."""
        twins = [other, swapped(other, self.space)] if self._may_swap else [other]
        velocities = self._velocities(one)
        gaps = velocities - np.array([self._velocities(twin) for twin in twins])
        gap = math.sqrt(min(map(max, (gaps**2).sum(axis=1).tolist())) / len(velocities))
        spread = math.sqrt(np.vdot(velocities, velocities) / velocities.size)
        return gap <= min(widths * self.modes.line_width, 0.1 * spread)

    def _apart(self, one: Elements, other: Elements, widths: float = 0.5) -> bool:
        return not (self.space.same_minimum(one, other) and self._move_alike(one, other, widths))

    def distinct(self, trials: list[Trial], count: int, widths: float = 0.5) -> list[Trial]:
        """The best trial of each minimum. However many aliases the best has, the longest is among them."""
        best, *others = sorted(trials, key=lambda trial: trial[0])
        longer = [trial for trial in others if trial[1]["period"] > 1.1 * best[1]["period"]]
        aliases = [trial for trial in longer if self._move_alike(trial[1], best[1])]
        longest = max((trial[1]["period"] for trial in aliases), default=0.0)
        kept = [best]
        for trial in [alias for alias in aliases if alias[1]["period"] > 0.9 * longest] + others:
            if len(kept) < count and all(self._apart(trial[1], other, widths) for _, other in kept):
                kept.append(trial)
        return kept
