"""Looking beyond a minimum that fits badly, or that lacks a star."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detwine import solvers
from detwine.core.arrays import STAR_NAMES
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting.companion_scan import scan_sums, significance
from detwine.fitting.light.census import with_trial_terms
from detwine.fitting.light.wishes import Wishes
from detwine.fitting.names import are_opposed, names_are_given, with_names_traded
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.start import Start, searched_start
from detwine.fitting.tuning.corrections import Corrections
from detwine.fitting.tuning.outliers import blemishes
from detwine.fitting.tuning.tune import tune, with_generic_priors
from detwine.fitting.tuning.tuning import Tuning, absent_stars
from detwine.model.line_lists import TELLURIC_BANDS, in_bands
from detwine.optimisers.gauss_newton import quick_minimum
from detwine.optimisers.interface import inverted
from detwine.orbits.space import DEFAULT_AMPLITUDES
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

_PIXELS = 100_000  # for the scan
_SIGNIFICANCE = 4.0
_STEPS = 12
_BETTER = 25.0  # in chi-square
_DECISIVE = 0.05  # of the whole objective
_SLOW = 0.15  # of the other star's semi-amplitude: a star this slow may be following light at rest
_GLARING_VARIATION = 0.003  # rms of the flux: as much may be the misfit of a wrong orbit
_ONE_SIGN = 0.5  # of a pattern's area
_STEADIER = 0.25  # of the variation's power
_FLATTERED = 1.005  # of the objective: so much the continua and moonlight favour the orbit that they were fitted at
_STEADY = 0.06  # rms, of a term's strength
# In the residuals' variance.
_FAR_TIGHTER, _TIGHTER, _WITH_THIRD_STAR, _LOOSER, _FAR_LOOSER = 0.75, 0.93, 0.97, 1.25, 2.5
_FEW_REJECTED = 0.004  # places, per pixel
_NO_PARTNER = 0.04  # likewise: no star that shows beside another is 25 times as massive
_FOUND_BETTER = "The first minimum fitted badly; a search found this better one."


@dataclass(frozen=True)
class Found:
    point: Point
    tuning: Tuning  # made at that point, and applied
    assumptions: list[str]
    rivals: list[dict[str, Any]] | None = None


def resting_stars(point: Point, run: Run, data: Observations, absent: Sequence[int] = ()) -> list[int]:
    """Those of the pair that hardly move."""
    names = [f"k_{name}" for name in STAR_NAMES[: min(run.model.stars, 2)]]
    seen = [point.elements[name] for star, name in enumerate(names) if star not in absent]
    limit = max(_SLOW * max(seen, default=0.0), 0.5 * data.segments[0].step_kms)
    return [star for star, name in enumerate(names) if point.elements[name] < limit and name not in run.orbit.fixed]


def glares(tuning: Tuning) -> bool:
    return any(variation.patterns.std() > _GLARING_VARIATION for variation in tuning.variations)


def has_slow_emitter(tuning: Tuning, resting: list[int]) -> bool:
    """Whether a star that hardly moves has lines whose strength changes, as a Be star's do. No wrong motion does
    that, and any term at rest would gain a little by sharing its lines."""
    stretches = (own.patterns for own in tuning.variations if own.star in resting and not own.everywhere)
    return any(
        pattern.std() > _GLARING_VARIATION and abs(pattern.sum()) > _ONE_SIGN * np.abs(pattern).sum()
        for patterns in stretches
        for pattern in patterns
    )


def _scatter(tuning: Tuning) -> float:
    """The residuals' variance, with that of distrusted epochs counted in full."""
    return float(np.exp(np.mean([np.log(part.noise_scale / part.trust) for part in tuning.ranges])))


class Look:
    """Orbits are compared under generic priors and without many rejections, which favour the one tuned at."""

    def __init__(self, run: Run, corrections: Corrections, tuning: Tuning, machine: Machine) -> None:
        self._run, self._data = run.replace(fit={"criterion": None, "window": None}), corrections.data
        self._corrections, self._tuned = corrections, tuning
        self._machine = replace(machine, plan=machine.plan.direct(), executor=None)
        self._step = min(segment.step_kms for segment in self._data.segments)
        self._neutral, self._wishes = tuning, Wishes.of(run, self._data.timetable)
        self._wary = False  # whether only a far tighter fit will do

    def better_minimum(self, best: Point, search: bool) -> Found | None:
        """From a new search, or a scan of the weakest star's semi-amplitude, or without a star that rests."""
        from detwine.search.labels import TOSS_UP

        found = self._better_minimum(best, search)
        if not found or found.tuning.has_third_star <= self._tuned.has_third_star or names_are_given(self._run):
            return found
        # A third star shares the lines by which the pair is named. If it turns the names round, neither way is sure.
        turned = are_opposed(best, found.point) and not resting_stars(best, self._run, self._data)
        return replace(found, assumptions=[*found.assumptions, TOSS_UP]) if turned else found

    def _better_minimum(self, best: Point, search: bool) -> Found | None:
        run, support = self._run, self._tuned.support.sum(axis=0)
        absent, searched = absent_stars(self._tuned.support), None
        resting = [star for star in resting_stars(best, run, self._data, absent) if star not in absent]
        self._wary = has_slow_emitter(self._tuned, resting)
        if self._tuned.variations or not absent:
            self._set_up(try_terms=True, steady=True)
            if (searched := self._searched(best)) and (simpler := self._simpler(searched, best)):
                return simpler
        renamed = self._renamed(best, searched) if searched and not absent else None
        alone = len(resting) == 1 and run.model.stars == 2
        is_impostor = alone and self._is_impostor(best, resting[0])
        # Light at rest that the model lacks can put a minimum where neither it nor the star is.
        self._set_up(try_terms=bool(resting) or not absent)
        points, rivals = [], None
        if (search and absent) or not (absent or all(own.everywhere for own in self._tuned.variations)):
            searched = self._searched(best)
        if searched and (search or not absent):
            points, rivals = [searched.point], searched.rivals
        if searched and (freed := self._freed_of_tellurics(searched, best)):
            return freed
        weakest = resting[0] if resting else int(support.argmin())
        # The search favours any wide swing for a faint star, which then soaks up errors of the continuum.
        others = [star for star in range(run.model.stars) if star != weakest] or [weakest]
        points = [point for point in points if self._apart(point, best, others)]
        points += [point for point in self._amplitude_peaks(best, weakest) if self._apart(point, best, [weakest])]
        if points:
            before, values = self._value(best), [self._value(point) for point in points]
            gain, leader = before - min(values), points[int(np.argmin(values))]
            # A star that rests, or is absent, has nothing to lose; and generic priors hardly show a faint one.
            if gain > _BETTER * before / self._objective(best).samples or resting or absent:
                tuning = tune(run, self._corrections, leader, self._neutral, self._machine.plan)
                # Under generic priors a faint star gains by soaking up whatever fits badly, so its own must agree.
                agrees = tuning.support.sum(axis=0).min() > support.min()
                moves = bool(resting) and gain > 0 and not absent_stars(tuning.support)
                is_better = agrees or moves or gain > _DECISIVE * before or (gain > 0 and self._fits_better(tuning))
                if is_better and _scatter(tuning) < (_FAR_TIGHTER if self._wary else _FAR_LOOSER) * _scatter(
                    self._tuned
                ):
                    return Found(leader, tuning, [_FOUND_BETTER], rivals)
        if renamed and not resting:
            return Found(renamed, tune(run, self._corrections, renamed, self._neutral, self._machine.plan), [])
        return self._without(best, resting[0], is_impostor) if alone else None

    def _renamed(self, best: Point, searched: Start) -> Point | None:
        """Stars that were named at a wrong orbit may have ended the wrong way round."""
        from detwine.search.labels import TOSS_UP

        if self._run.model.stars < 2 or names_are_given(self._run):
            return None
        is_plain = are_opposed(best, searched.point) and TOSS_UP not in searched.assumptions
        return with_names_traded(best, self._run, self._data.timetable) if is_plain else None

    def _searched(self, best: Point) -> Start | None:
        with suppress(InputError):  # not every run that can be fitted can be searched
            start = searched_start(self._run, self._data, self._neutral.mixtures, {}, lambda: None, best.elements)
            return replace(start, point=best.on_orbit(start.point.elements, self._data.timetable))
        return None

    def _simpler(self, start: Start, best: Point) -> Found | None:
        """A star at the wrong velocities passes for a variation, and a pair at the wrong ones hides a third star."""
        if not ("pattern" in self._tuned.kinds or self._apart(start.point, best, list(range(self._run.model.stars)))):
            return None
        # Its own corrections could flatter it, if the other's were made before any outlier could be told.
        if self._value(start.point) > _FLATTERED * self._value(best):
            return None
        # A pattern on trial would share a third star's broad lines, and the census finds a true one again. Tellurics
        # it would not: within one observing run they move so little that the third star would take them up.
        ranges = []
        for part, segment in zip(self._neutral.ranges, self._data.segments, strict=True):
            stays = self._run.terms.pattern is True or in_bands(segment.wavelength, TELLURIC_BANDS).any()
            ranges.append(part.with_terms([term for term in part.mixture.terms if term.kind != "pattern" or stays]))
        tuning = tune(
            self._run, self._corrections, start.point, replace(self._neutral, ranges=ranges), self._machine.plan
        )
        return Found(start.point, tuning, [_FOUND_BETTER], start.rivals) if self._fits_better(tuning) else None

    def _freed_of_tellurics(self, start: Start, best: Point) -> Found | None:
        """Tellurics that were measured at a wrong orbit hold the stars' lines, and count against the right one."""
        misled = "tellurics" in self._tuned.kinds and self._apart(start.point, best, list(range(self._run.model.stars)))
        if not misled:
            return None
        ranges = []
        for part, segment in zip(self._neutral.ranges, self._data.segments, strict=True):
            known = [term for term in part.mixture.solved if term.multiplies or term.kind in self._wishes.named]
            ranges.append(replace(part.with_terms(known), continuum=None).without_excuses(segment))
        before = replace(self._neutral, ranges=ranges)
        tuning = tune(self._run, self._corrections, start.point, before, self._machine.plan)
        if _scatter(tuning) < _FAR_TIGHTER * _scatter(self._tuned):
            return Found(start.point, tuning, [_FOUND_BETTER], start.rivals)
        self._corrections.apply(self._neutral)
        return None

    def _fits_better(self, tuning: Tuning) -> bool:
        """Plainly, with each orbit under the corrections that were made for it."""
        tuned = self._tuned
        left, before = (sum(variation.power for variation in own.variations) for own in (tuning, tuned))
        at_rest = [t for part in tuning.ranges for t in part.mixture.solved if t.kind in ("third_star", "nebula")]
        if len(absent_stars(tuning.support)) > len(absent_stars(tuned.support)):
            return False
        if left <= before and (tuning.noise_scales < _FAR_TIGHTER * tuned.noise_scales).all():
            return True
        # A slow star's emission under another name.
        if self._wary or any(term.strengths.std() > _STEADY for term in at_rest):
            return False
        if glares(tuned):
            return left < _STEADIER * before and _scatter(tuning) < _LOOSER * _scatter(tuned)
        allowed = _WITH_THIRD_STAR if tuning.has_third_star > tuned.has_third_star else _TIGHTER
        return left <= 2 * before and _scatter(tuning) < allowed * _scatter(tuned)

    def _apart(self, one: Point, other: Point, stars: list[int]) -> bool:
        gap, swing = (
            (velocities[:, stars]).std(axis=0) for velocities in (one.velocities - other.velocities, other.velocities)
        )
        return bool((gap > np.maximum(self._step, 0.03 * swing)).any())

    def _without(self, best: Point, star: int, is_impostor: bool) -> Found | None:
        """The fit of the other star alone, if a resting one was only a part of its lines, or light of another kind."""
        self._set_up(try_terms=is_impostor)
        if star == 0 and (renamed := with_names_traded(best, self._run, self._data.timetable)):
            best, star = renamed, 1  # a lone star is called A
        own, other = (f"k_{STAR_NAMES[index]}" for index in (star, 1 - star))
        dark = replace(best, light=best.light * (np.arange(best.light.shape[1]) != star))
        objective = self._objective(dark, (star,))
        vector = quick_minimum(objective, _STEPS, 1.0).best_vector
        elements = best.elements if vector is None else objective.parameters.point(vector).elements
        point = best.on_orbit(elements | {own: elements[other]}, self._data.timetable)  # away from whatever rests
        tuning = tune(self._run, self._corrections, point, self._neutral, self._machine.plan)
        needs_term = bool(set(tuning.solved_kinds) - set(self._tuned.solved_kinds))
        return (
            Found(point, tuning, []) if absent_stars(tuning.support) == [star] and needs_term == is_impostor else None
        )

    def _is_impostor(self, best: Point, star: int) -> bool:
        """Whether a star is known to move too little to be the other's partner."""
        parameters = Parameters(self._run, ("orbit",), self._data.timetable, best, self._step)
        objective = Objective(self._run, self._data, parameters, self._tuned.mixtures, self._machine)
        here = next(objective.evaluate([parameters.start], derivatives=True))
        own, other = (f"k_{STAR_NAMES[index]}" for index in (star, 1 - star))
        variance = np.diag(inverted(here.curvature))[parameters.names.index(own)] * objective.unit(here.value)
        limit = min(
            _NO_PARTNER * best.elements[other] - 2 * np.sqrt(variance), max(5 * np.sqrt(variance), 0.1 * self._step)
        )
        return bool(best.elements[own] < limit)

    def _set_up(self, try_terms: bool, steady: bool = False) -> None:
        ranges = []
        for part, segment in zip(self._tuned.ranges, self._data.segments, strict=True):
            part = with_trial_terms(part, segment, self._data.timetable, self._wishes) if try_terms else part
            neutral = part.untouched(with_generic_priors(self._run.model, part), part.generic, part.trust)
            given_up = tuple(own.given_up() for own in part.variations if not (own.everywhere or steady))
            if blemishes(part.rejected) < _FEW_REJECTED * segment.depth.size:  # cosmic rays, which would drown any gain
                neutral = replace(neutral, rejected=part.rejected)
            ranges.append(replace(neutral, continuum=part.continuum, along=part.along, variations=given_up))
        self._neutral = Tuning(ranges, self._tuned.drift)
        self._corrections.apply(self._neutral)

    def _objective(self, point: Point, absent: tuple[int, ...] = ()) -> Objective:
        run, data = self._run, self._data
        parameters = Parameters(run, ("orbit",), data.timetable, point, self._step, absent)
        noise = np.median(data.expected_variance, axis=1)
        return Objective(run, data, parameters, self._neutral.mixtures, self._machine, noise)

    def _value(self, point: Point) -> float:
        objective = self._objective(point)
        return next(objective.evaluate([objective.parameters.start], derivatives=False)).value

    def _amplitude_peaks(self, point: Point, star: int) -> list[Point]:
        """Where the residuals of a model without the star add up best when shifted by its trial velocities."""
        run, data, name, timetable = self._run, self._data, f"k_{STAR_NAMES[star]}", self._data.timetable
        if timetable.stars == 1 or name in run.orbit.fixed or name not in point.elements:
            return []
        low, high = run.orbit.ranges.get(name, DEFAULT_AMPLITUDES)
        amplitudes = np.linspace(low, high, int(np.clip((high - low) / self._step, 20, 400)))
        trials = [point.on_orbit(point.elements | {name: float(k)}, timetable) for k in amplitudes]
        shifts = np.array([timetable.log_shifts(trial.velocities)[:, star] for trial in trials])
        dark, sums = point.light * (np.arange(point.light.shape[1]) != star), np.zeros(())
        brightest = int(np.argmax(self._tuned.support.sum(axis=0) - 1e300 * (np.arange(timetable.stars) == star)))
        share = min(_PIXELS / sum(segment.pixels for segment in data.segments), 1.0)
        for whole, mixture in zip(data.segments, self._neutral.mixtures, strict=True):
            segment = whole.middle(int(share * whole.pixels))
            problem = mixture.problem(segment, timetable, point.velocities, dark, run.model.interpolation)
            x = solvers.solve(problem, self._machine.plan).x
            sums = sums + scan_sums(problem, x, shifts / segment.step, point.light[:, star], brightest)
        scores = significance(sums)
        test, peak = np.unravel_index(scores.argmax(), scores.shape)
        plain = scores[test, peak] > _SIGNIFICANCE and 0 < peak < len(trials) - 1
        return [trials[peak]] if plain else []
