"""Making a tuning: the first from the spectra alone, the others at an orbit."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.run import Run
from detwine.core.settings import ModelSettings
from detwine.fitting.light import bad_epochs, narrow_lines, solved_terms, varying_lines
from detwine.fitting.light.census import Census
from detwine.fitting.light.changing_light import light_changes, light_terms
from detwine.fitting.light.residuals import Trail
from detwine.fitting.light.wishes import Wishes
from detwine.fitting.parameters import Point
from detwine.fitting.tuning import noise
from detwine.fitting.tuning.continuum import fit_continuum
from detwine.fitting.tuning.corrections import Corrections
from detwine.fitting.tuning.evidence import WIDEST_LINE_KMS, Modes, first_prior
from detwine.fitting.tuning.outliers import find_outliers, find_spikes
from detwine.fitting.tuning.tuning import RangeTuning, Tuning
from detwine.fitting.tuning.workbench import Workbench
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.term import Term
from detwine.prepare.observations import Observations
from detwine.solvers.base import SolverPlan
from detwine.solvers.projection import epoch_terms, motion_basis

_REJECTION_PASSES = 5
_NOTICEABLE = 0.05  # of one epoch's chi-square: a smaller change leaves the statistics as they were
_SHARED = 0.15  # of the drift must show in the stars; the orbit that was fitted without it has taken up the rest
_FAR_FAINTER, _FAINTEST = 25.0, 1e4  # in the power of its lines
_FAINT_LIGHT = 0.1
_SEVERITY = 3.0  # before there is a model, the stars' own lines hide most of an odd epoch's excess


def needs_tuning(model: ModelSettings, data: Observations) -> bool:
    return bool(
        not model.is_plain or model.continuum_degree is not None or model.rejection_sigmas or data.estimated.any()
    )


def as_set(model: ModelSettings, mixture: Mixture, chosen: Prior) -> Mixture:
    """With the chosen strengths where the settings say "auto". Smoothing given as a number comes undamped."""
    smoothing, damping = chosen.smoothing.copy(), chosen.damping.copy()
    declared = slice(model.stars + any(term.given for term in mixture.terms))
    if not isinstance(model.smoothing, str):
        smoothing[declared], damping[declared] = model.smoothing, 0.0
    if not isinstance(model.damping, str):
        damping[declared] = model.damping[: declared.stop]
    return mixture.with_prior(Prior(smoothing, damping))


def with_generic_priors(model: ModelSettings, part: RangeTuning) -> Mixture:
    return as_set(model, part.mixture, part.generic_for(part.mixture.prior.damping.size))


def first_tuning(run: Run, corrections: Corrections) -> Tuning:
    """What can be told without an orbit, so that the search sees the same light as the fit."""
    data, wishes, ranges = corrections.data, Wishes.of(run, corrections.data.timetable), []
    timetable, blank = data.timetable, Prior.none(1)
    for index, segment in enumerate(data.segments):
        trail = Trail(segment, timetable, segment.depth, data.expected_variance[index])
        held = _plain_lines(corrections, index, wishes)
        part = RangeTuning.untouched(Mixture(blank, tuple(held)), blank, np.ones(len(segment.epochs)))
        if run.terms.varying_lines is not False and run.model.smoothing == "auto":
            part = replace(part, variations=varying_lines.restless_emission(trail))
        corrections.apply_range(index, part)
        if run.model.rejection_sigmas and run.data.weights != "equal":
            part = replace(part, trust=bad_epochs.epoch_trust(trail, _SEVERITY))
            if (part.trust < 1).any():
                corrections.apply_range(index, part)
        fixed = bool(wishes.allowed & {"tellurics", "pattern"}) and solved_terms.rests_for_observer(replace(trail))
        generic = first_prior(segment, timetable.light, data.expected_variance[index])
        named = [
            Term.unknown(kind, segment, generic, wishes.static_is_given and kind == wishes.static)
            for kind in wishes.named
            if kind not in {term.kind for term in held}
        ]
        if fixed and not any(term.velocities(timetable).any() for term in named):
            named.append(Term.unknown("pattern", segment, generic))
        part = replace(part, generic=generic, mixture=Mixture(generic.of([0] * timetable.stars), (*named, *held)))
        ranges.append(replace(part, mixture=with_generic_priors(run.model, part)))
    return Tuning(ranges, timetable.drift)


def tune(
    run: Run,
    corrections: Corrections,
    point: Point,
    before: Tuning,
    plan: SolverPlan,
    moves: bool = True,
    settled: bool = False,
    last: bool = False,
) -> Tuning:
    """Choose anew from the untouched data. Solved terms, continua and trust begin where they were `before`.

    `moves` says whether the orbit is still to be fitted, and `settled` whether it has been, under a tuning. No
    other follows the `last`.
    """
    corrections.set_drift(before.drift)
    wishes, ranges, votes, lights = Wishes.of(run, corrections.data.timetable), [], [], []
    waits = misled = False
    for index, part in enumerate(before.ranges):
        if any(not term.prior or term.kind == "third_star" for term in part.mixture.terms):
            # A line that is given up can never be disproved, so each tuning has to find it again.
            part = part.with_terms([*part.mixture.solved, *_plain_lines(corrections, index, wishes)])
        start = RangeTuning.untouched(with_generic_priors(run.model, part), part.generic, part.trust)
        # Until they are fitted anew the last continua serve, or a term would be found in their errors.
        bench = Workbench(run, corrections, index, point, replace(start, continuum=part.continuum), plan)
        _reject_spikes(bench)
        if run.model.smoothing == "auto":
            _scale_generic_priors(bench)
        varying_lines.take_glaring_variation(bench)
        if not run.model.is_plain:
            Census(bench, wishes).take()
        # The orbit was found without a term that is new, so its misfit is no fault of the pixels.
        new = {term.kind for term in bench.tuning.mixture.solved} - {term.kind for term in part.mixture.solved}
        if last or not (new and moves):
            _reject_outliers(bench)
        else:
            _reject_spikes(bench)
        uncorrected = _correct_continua(bench)
        # Errors of the continua leave spikes at the ends of the range, which pass for lines.
        misled |= uncorrected is not None and not part.continuum and any(not term.prior for term in bench.terms)
        waits |= varying_lines.take_variation(bench, uncorrected is not None, settled or not moves)
        _choose_weights_and_priors(bench, uncorrected)
        ranges.append(bench.tuning)
        votes += [_drift_vote(bench, term) for term in bench.terms if term.multiplies and term.drift.any()]
        if moves and run.model.stars > 1 and not run.model.is_plain:
            lights.append(light_terms(bench.problem, bench.x, bench.tuning))
    changes = bool(lights) and light_changes(np.sum(lights, axis=0), point.light, point.velocities)
    # The misfit of an orbit that has not settled can pass for a change of light, where a star is faint or slow.
    tuning = Tuning(ranges, before.drift, changes and settled, waits or misled or (changes and not settled))
    tuning = _with_shared_drift(tuning, votes)
    if misled and not moves:  # no round follows to put it right
        return tune(run, corrections, point, tuning, plan, moves, settled, last)
    corrections.apply(tuning)
    return tuning


def _plain_lines(corrections: Corrections, index: int, wishes: Wishes) -> list[Term]:
    if not wishes.allowed:
        return []
    data, segment = corrections.data, corrections.data.segments[index]
    corrections.undo(index)
    trail = Trail(segment, data.timetable, segment.depth, data.expected_variance[index])
    return [term for term in narrow_lines.lines_in_spectra(trail) if term.kind in wishes.allowed]


def _scale_generic_priors(bench: Workbench) -> None:
    """A star that is far fainter than was assumed would have the freedom to follow the errors of the continua."""
    mixture, stars = bench.tuning.mixture, bench.run.model.stars
    spectra, light = bench.x[:stars], (bench.point.light[:, :stars] ** 2).mean(axis=0)
    slow = ndimage.uniform_filter1d(spectra, int(WIDEST_LINE_KMS / bench.segment.step_kms) + 1)
    power = ((spectra - slow) ** 2).mean(axis=1) + 1e-30
    fainter = np.minimum(light @ power / light.sum() / power, _FAINTEST)
    # A star that is faint already by its light has been stiffened by that, and its solution shows no more.
    fainter *= light > _FAINT_LIGHT**2
    if (fainter > _FAR_FAINTER).any():
        bench.change(mixture=replace(mixture, stars=mixture.stars.scaled(np.where(fainter > _FAR_FAINTER, fainter, 1))))


def _reject_spikes(bench: Workbench) -> None:
    if bench.run.model.rejection_sigmas:
        swing = np.ptp(bench.data.timetable.observer_velocity) / bench.segment.step_kms
        if (found := find_spikes(bench.problem, bench.x, swing)).size:
            bench.change(rejected=np.concatenate([bench.tuning.rejected, found]))


def _reject_outliers(bench: Workbench) -> None:
    sigmas = bench.run.model.rejection_sigmas
    for passes_left in reversed(range(_REJECTION_PASSES if sigmas else 0)):
        found, more = find_outliers(bench.problem, bench.x, sigmas or 0)
        # Unless some bent the spectra enough to show elsewhere, the solution still serves.
        again = bool(more and passes_left)
        if found.size:
            bench.change(again, rejected=np.concatenate([bench.tuning.rejected, found]))
        if not again:
            break


def _correct_continua(bench: Workbench) -> Modes | None:
    """Returns the statistics from before, if the correction is large enough to change them."""
    before = None
    model, variance = bench.run.model, float(np.median(bench.data.expected_variance[bench.index]))
    if model.continuum_degree is not None:
        if bench.tuning.continuum:
            bench.change(continuum=None)
        supple = model.continuum == "auto"
        continuum, gain = fit_continuum(bench.problem, bench.x, model.stars, model.continuum_degree, supple, variance)
        before = bench.modes() if gain > _NOTICEABLE * variance * bench.segment.pixels else None
        bench.change(before is not None, continuum=continuum)
    return before


def _choose_weights_and_priors(bench: Workbench, uncorrected: Modes | None) -> None:
    data, model, tuning = bench.data, bench.run.model, bench.tuning
    if data.estimated.all() and ((along := noise.along_range(bench.problem, bench.x)) != 1).any():
        bench.change(solve=False, along=along)
    modes = bench.modes()
    revisable = data.estimated & (tuning.trust == 1)
    relative, common = noise.by_epoch(data, bench.index, bench.problem, bench.x, modes.leverage, revisable)
    chosen = modes.best_prior() if model.smoothing == "auto" or tuning.mixture.solved else tuning.mixture.prior
    # A prior describes the whole range, and a confined term's lines crowd into a part of it.
    shares = [min(term.lines.pixels.size / bench.segment.pixels, 1.0) or 1.0 for term in tuning.mixture.solved]
    bench.tuning = replace(
        bench.tuning,
        mixture=as_set(model, tuning.mixture, chosen.scaled(common * np.append(np.ones(model.stars), shares))),
        weight_factors=common * relative,
        variance_factors=relative,
        # A correction leaves the errors of the continuum that a star can mimic, and hides how large they are.
        support=(uncorrected or modes).star_supports(model.stars),
        noise_scale=common * modes.noise_scale,
    )


def _drift_vote(bench: Workbench, term: Term) -> Array:
    """By epoch: the tellurics' drift, its weight, and the pull and curvature of a shift of all stars in km/s."""
    terms = epoch_terms(bench.problem, bench.x, motion_basis(bench.problem, bench.x, bench.run.model.stars))
    unit = bench.segment.step / bench.segment.step_kms
    weight = np.full(term.drift.size, np.diff(term.lines.profile) @ np.diff(term.lines.profile))
    return np.array([term.drift, weight, terms.pull.sum(axis=1) * unit, terms.curvature.sum(axis=(1, 2)) * unit**2])


def _with_shared_drift(tuning: Tuning, votes: list[Array]) -> Tuning:
    """Tellurics that stray from the observer's frame show an error of the wavelengths, if the stars share it."""
    if not votes:
        return tuning
    drifts, weights, pulls, curvatures = np.swapaxes(votes, 0, 1)
    drift = np.average(drifts, axis=0, weights=weights)
    seen, expected = pulls.sum(axis=0) @ drift, curvatures.sum(axis=0) @ drift**2
    if seen < max(_SHARED * expected, 3 * np.sqrt(expected)):
        return tuning
    ranges = [
        part.with_terms([replace(t, drift=t.drift - drift) if t.drift.any() else t for t in part.mixture.terms])
        for part in tuning.ranges
    ]
    return replace(tuning, ranges=ranges, drift=tuning.drift + drift)
