"""The search from start to end, in stages that a checkpoint can hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, log_shift
from detwine.core.errors import InputError
from detwine.core.segment import Segment
from detwine.core.settings import OUTER_ELEMENTS, OrbitSettings
from detwine.orbits.coordinates import AMPLITUDES
from detwine.orbits.kepler import Elements
from detwine.orbits.space import OrbitSpace
from detwine.search.labels import Naming, labelled
from detwine.search.modes import chosen_epochs, fourier_modes
from detwine.search.objective import Known
from detwine.search.trials import MOST_CANDIDATES, Search, Trial

# Minima closer than this in chi-square are equal, and the longer period leads.
_TIE = 2.0
# Minima further above the best than this are not reported.
_FARTHEST = 1000.0
# Another minimum must beat the incumbent orbit by this much.
_INCUMBENT_BONUS = 25.0
_BOUNDED = ("period", "e", *AMPLITUDES)


@dataclass(frozen=True)
class Candidate:
    elements: dict[str, float]
    # Above the best candidate's: -2 ln(likelihood ratio), with the noise level taken from the residuals.
    delta_chi2: float


@dataclass(frozen=True)
class SearchOutcome:
    candidates: list[Candidate]
    assumptions: list[str]
    naming: Naming


def search_orbit(
    segments: list[Segment],
    times: Array,
    v_bary: Array,
    light: Array,
    settings: OrbitSettings,
    *,
    known: Known,
    seed: int,
    memo: dict[str, Array],
    save: Callable[[], None],
    name: str = "",
    incumbent: Elements | None = None,
) -> SearchOutcome:
    """The distinct minima of chi-square, best first, each near enough for Gauss-Newton to finish.

    `known` has the barycentric velocities and the strengths of the other components. An `incumbent` orbit leads
    unless another is clearly better. Each finished stage is put in `memo` under `name` and its own, then `save`
    is called; a stage found there is not run again.
    """
    epochs = chosen_epochs(segments, times)
    light, v_bary = light[epochs], v_bary[epochs]
    if epochs.size < (least := max(light.shape[1] + len(known) + 1, 3)):
        raise InputError(f"Searching for this orbit needs at least {least} spectra with data and times.")
    space = OrbitSpace(settings, times[epochs], light.shape[1])
    if missing := [name for name in space.left_out if name in OUTER_ELEMENTS]:
        raise InputError(
            f"An outer orbit is not searched blind: give a start or a range for {', '.join(missing)} in [orbit]."
        )
    space.ranges = space.ranges | {name: space.interval(name) for name in space.left_out if name in _BOUNDED}
    for orbit in space.orbits:
        space.shape_box(orbit)  # refuses a boundless search before any work
    known = [(SPEED_OF_LIGHT * log_shift(velocities[epochs]), strengths[epochs]) for velocities, strengths in known]
    reach = max(space.interval(name)[1] for name in AMPLITUDES if name in space.names)
    reach = max(reach + (space.interval("k_ab")[1] if space.hierarchical else 0), 10.0)
    search = Search(fourier_modes(segments, epochs, v_bary, reach), space, light, known, reach)

    def remembered(step: str, work: Callable[[], Array]) -> Array:
        if name + step not in memo:
            memo[name + step] = work()
            save()
        return memo[name + step]

    def stage(step: str, work: Callable[[], list[Trial]]) -> list[Trial]:
        rows = remembered(step, lambda: np.array([[score, *map(t.get, space.names)] for score, t in work()]))
        return [(row[0], dict(zip(space.names, row[1:], strict=True))) for row in rows.tolist()]

    series = remembered("series", lambda: search.series(np.random.default_rng(seed)))
    scouted = []
    for index in range(len(series)):
        scouted += stage(f"scouted_{index}", partial(search.scouted, series, index))
    rough = stage("rough", lambda: search.rough(scouted))
    polished = stage("polished", lambda: search.polished(rough))
    if incumbent:
        score, elements = search.finished({name: incumbent[name] for name in space.names})
        polished.append((score - _INCUMBENT_BONUS, elements))
    return _outcome(search, polished, settings.gamma or 0.0)


def _outcome(search: Search, polished: list[Trial], gamma: float) -> SearchOutcome:
    # Beside a sharp-lined star, noise ripples the minimum of a broad-lined one; those are not rivals.
    space, trials = search.space, search.distinct(polished, MOST_CANDIDATES, widths=np.inf)
    least = trials[0][0]
    trials = [trial for trial in trials if trial[0] - least < _FARTHEST]
    trials.sort(key=lambda trial: (max(trial[0] - least, _TIE), -trial[1]["period"]))
    candidates, rules = [], []
    for score, trial in trials:
        elements, rule = labelled(trial, space, search.full, search.light)
        coordinates = space.coordinates(elements)
        elements = coordinates.elements(coordinates.clip(coordinates.start)) | {"gamma": gamma}
        candidates.append(Candidate(elements, max(score - trials[0][0], 0.0)))
        rules.append(rule)
    return SearchOutcome(candidates, list(space.assumptions(_BOUNDED)), rules[0])
