"""A third star with broad lines, which the pair takes up so well, at too small a swing, that the residuals hide it."""

from dataclasses import replace

from detwine.core.run import Run
from detwine.fitting.light.wishes import Wishes
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.second_look import Found
from detwine.fitting.tuning.corrections import Corrections
from detwine.fitting.tuning.tune import tune
from detwine.fitting.tuning.tuning import Tuning
from detwine.fitting.tuning.workbench import Workbench
from detwine.model.kinds import BARYCENTRE, KINDS
from detwine.model.term import Term
from detwine.optimisers.gauss_newton import quick_minimum
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

_STEPS = 8
_HINT = 8.0  # support at the pair's own orbit; without a third star it is rarely over 2
_BLENDED = 1.0  # times the rms velocity; narrower lines at rest show in the residuals


def may_hide_star(run: Run, data: Observations, tuning: Tuning, best: Point) -> bool:
    """Whether the lines, by the length of their priors, are broad against the pair's motion."""
    at_rest = any(KINDS[kind].frame == BARYCENTRE for kind in tuning.solved_kinds)
    if at_rest or run.model.stars != 2 or "third_star" not in Wishes.of(run, data.timetable).allowed:
        return False
    lengths = [
        segment.step_kms * ((stars.smoothing / (stars.damping + 1e-30)) ** 0.25).max()
        for segment, stars in zip(data.segments, (mixture.stars for mixture in tuning.mixtures), strict=True)
    ]
    return bool(max(lengths) > _BLENDED * best.velocities[:, :2].std(axis=0).min())


def hidden_star(run: Run, corrections: Corrections, tuning: Tuning, best: Point, machine: Machine) -> Found | None:
    """It is judged at the orbit that the pair would have beside it. Leaves the corrections in any state."""
    data, ranges, hint = corrections.data, [], 0.0
    for index, part in enumerate(tuning.ranges):
        trial = Term.unknown("third_star", data.segments[index], part.generic)
        hint += Workbench(run, corrections, index, best, part, machine.plan).support_for(trial)
        ranges.append(part.with_terms([*part.mixture.terms, trial]))
    if hint < _HINT * len(ranges):
        return None
    corrections.apply(with_star := replace(tuning, ranges=ranges))
    parameters = Parameters(run, ("orbit",), data.timetable, best, min(own.step_kms for own in data.segments))
    machine = replace(machine, plan=machine.plan.direct(), executor=None)
    objective = Objective(run, data, parameters, with_star.mixtures, machine, tuning.noise_scales)
    if (vector := quick_minimum(objective, _STEPS, 1.0).best_vector) is None:
        return None
    point = parameters.point(vector)
    retuned = tune(run, corrections, point, with_star, machine.plan)
    return Found(point, retuned, []) if retuned.has_third_star else None
