"""A third star with broad lines, which the pair takes up so well, at too small a swing, that the residuals hide it."""

from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.run import Run
from detwine.fitting.light.wishes import Wishes
from detwine.fitting.names import names_are_given, with_names_traded
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.second_look import Found, has_slow_emitter, resting_stars
from detwine.fitting.tuning.corrections import Corrections
from detwine.fitting.tuning.tune import tune, with_generic_priors
from detwine.fitting.tuning.tuning import Tuning
from detwine.fitting.tuning.workbench import Workbench
from detwine.model.kinds import BARYCENTRE, KINDS
from detwine.model.mixture import Mixture
from detwine.model.prior import WEAKENING
from detwine.model.term import Term
from detwine.optimisers.gauss_newton import quick_minimum
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

_STEPS = 8
_HINT = 8.0  # support at the pair's own orbit; without a third star it is rarely over 2
_HELD_BACK = 0.7  # of the faster star's semi-amplitude
_BLENDED = 1.0  # times the rms velocity; narrower lines at rest show in the residuals


def may_hide_star(run: Run, data: Observations, tuning: Tuning, best: Point) -> bool:
    """Whether the lines, by the length of their priors, are broad against the pair's motion."""
    if run.model.stars != 2 or "third_star" not in Wishes.of(run, data.timetable).allowed:
        return False
    if has_slow_emitter(tuning, resting_stars(best, run, data)):
        return False
    lengths = [
        segment.step_kms * ((stars.smoothing / (stars.damping + 1e-30)) ** 0.25).max()
        for segment, stars in zip(data.segments, (mixture.stars for mixture in tuning.mixtures), strict=True)
    ]
    return bool(max(lengths) > _BLENDED * best.velocities[:, :2].std(axis=0).min())


def _on_trial(data: Observations, tuning: Tuning) -> list[Term]:
    return [
        Term.unknown("third_star", segment, part.generic)
        for segment, part in zip(data.segments, tuning.ranges, strict=True)
    ]


def hints_at_star(run: Run, corrections: Corrections, tuning: Tuning, best: Point, machine: Machine) -> bool:
    """Whether there is any support for one at the pair's own orbit."""
    if not may_hide_star(run, corrections.data, tuning, best):
        return False
    supports = [
        Workbench(run, corrections, index, best, tuning.ranges[index], machine.plan).support_for(trial)
        for index, trial in enumerate(_on_trial(corrections.data, tuning))
    ]
    return bool(np.mean(supports) > _HINT)


def hidden_star(run: Run, corrections: Corrections, tuning: Tuning, best: Point, machine: Machine) -> Found | None:
    """It is judged at the orbit that the pair would have beside it. Leaves the corrections in any state."""
    data = corrections.data
    if any(KINDS[kind].frame == BARYCENTRE for kind in tuning.solved_kinds):  # two would share one spectrum
        return None
    if "light" not in run.fit.vary:  # any change that was seen may have been its doing
        best = replace(best, light=data.timetable.light)
    trials = zip(tuning.ranges, _on_trial(data, tuning), strict=True)
    with_star = replace(tuning, ranges=[part.with_terms([*part.mixture.terms, trial]) for part, trial in trials])
    corrections.apply(with_star)
    direct, step = replace(machine, plan=machine.plan.direct(), executor=None), min(s.step_kms for s in data.segments)

    def objective(start: Point, mixtures: list[Mixture], noise: Array | None = None) -> Objective:
        return Objective(run, data, Parameters(run, ("orbit",), data.timetable, start, step), mixtures, direct, noise)

    point, is_new = _descended(objective(best, with_star.mixtures, tuning.noise_scales)), False
    if released := _released(run, data, best):
        # By the residuals alone: the marginal likelihood would reward a star of the pair for resting with the third.
        generic = (with_generic_priors(run.model, part) for part in with_star.ranges)
        loose = [mixture.with_prior(mixture.prior.scaled(WEAKENING)) for mixture in generic]
        other = _descended(objective(released, loose))
        if is_new := _value(objective(other, loose)) < _value(objective(point, loose)):
            point = other
    retuned = tune(run, corrections, point, with_star, direct.plan)
    if not retuned.has_third_star:
        return None
    if not is_new or names_are_given(run) or not (other_way := with_names_traded(point, run, data.timetable)):
        return Found(point, retuned, [])
    from detwine.search.labels import TOSS_UP

    # The stars were named by lines that were partly the third one's.
    if retuned.support.sum(axis=0).argmax() != point.light[:, :2].mean(axis=0).argmax():
        point, retuned = other_way, tune(run, corrections, other_way, with_star, direct.plan)
    return Found(point, retuned, [TOSS_UP])


def _descended(objective: Objective) -> Point:
    vector = quick_minimum(objective, _STEPS, 1.0).best_vector
    return objective.parameters.point(objective.parameters.start if vector is None else vector)


def _value(objective: Objective) -> float:
    return next(objective.evaluate([objective.parameters.start], derivatives=False)).value


def _released(run: Run, data: Observations, best: Point) -> Point | None:
    """A star that follows the third one has a minimum of its own, so it also starts as fast as the other."""
    slow, fast = sorted(("k_a", "k_b"), key=lambda name: best.elements[name])
    amplitude = float(np.clip(best.elements[fast], *run.orbit.ranges.get(slow, (0, np.inf))))
    if slow in run.orbit.fixed or best.elements[slow] > _HELD_BACK * amplitude:
        return None
    return best.on_orbit(best.elements | {slow: amplitude}, data.timetable)
