"""The run itself may be wrong: its frame, its period, or an orbit that it takes to be steady.

These are tried before any new light. What the user gave is never changed, so a winner ends the fit with advice.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from fractions import Fraction

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.fitting.hints import Hints
from detwine.fitting.hypothesis import MARGIN, Hypothesis
from detwine.fitting.proposals.orbits import excess_variance, searched
from detwine.fitting.proposals.proposal import Candidate, Proposal, afresh
from detwine.fitting.refinement import SLOW, Refinement
from detwine.fitting.refit import epoch_equations, first_guess

_SUSPECT_SCATTER = 0.01  # of the velocities' spread: spots, pulsation and a spectrograph's drifts seldom give more
_FRAME_SCATTER = 0.05  # likewise; a wrong frame gives over 0.15, and an unknown third star under 0.04
_EXPLAINED = 0.6  # of the epochs' misfit, which a true cause removes; a false one removes its share of the freedom
_DECISIVE = 30.0  # margins; a right frame gains over 100, and one that only suits a third star about 10
_UNFIT = 10.0  # times the noise's variance; no pipeline understates its errors so much
_EARTH_KMS, _YEAR = 30.0, 365.25
_STEPS = 4  # Newton steps for the epochs' errors of wavelength
_LONGEST = 3.2  # periods are searched from min(given / this, half a day) to given * this
# By how many times the Earth's velocity the spectra are shifted against the run's frame, and what that means.
_FRAMES = {
    1.0: 'left out. The spectra seem to be corrected already: set frame = "barycentric" in [data]',
    2.0: "reversed. v_bary is the correction to add to a measured velocity: change its sign",
    0.5: "halved. Check the column v_bary, or delete it and give target and site in [data]",
    -1.0: 'applied once more. The spectra do not seem to be corrected yet: set frame = "observer" in [data]',
}


def wrong_inputs(fit: Refinement) -> Iterator[Proposal]:
    best, run = fit.best, fit.run
    star = int(best.detection.sum(axis=0).argmax())
    misfit, scatter = best.hints.misfit(best.absent), best.hints.scatter(star)
    spread = best.point.velocities[:, star].std() if misfit > 2 * MARGIN else np.inf
    # Free shifts would fit a wrong frame too, and varying lines a little of anything.
    if best.may_vary or best.fits_drift or any(code.startswith("barycentric") for code in fit.state.advice):
        return
    if fit.state.stage == "tune" and fit.state.refits == 1 and excess_variance(fit) < _UNFIT:
        return  # the hints are those of a rough orbit
    needs = max(_EXPLAINED * misfit, fit.state.advised_gain)
    least = max(needs, _DECISIVE * fit.score().margin)
    if scatter > _FRAME_SCATTER * spread or excess_variance(fit) > _UNFIT:
        yield Proposal("frame", "another barycentric correction", lambda: _other_frame(fit, star), needs=least)
    if not scatter > _SUSPECT_SCATTER * spread:
        return
    is_determined = all(error < SLOW * best.point.elements[name] for name, error in fit.amplitude_errors.items())
    is_determined &= len(best.drift) > 2 * fit.parameters.orbit_size  # with fewer epochs, any further element fits
    is_binary = run.model.stars < 3 and "outer_period" not in best.point.elements
    if is_binary and run.orbit.period is not None:
        yield Proposal("period", "another period", lambda: _other_period(fit), needs=needs)
    if is_binary and run.orbit.apsidal_advance is None and "e" in fit.parameters.names and is_determined:
        yield Proposal("apsides", "apsidal motion", lambda: _with_apsidal_motion(fit), needs=least)
    if run.model.stars > 1 and not best.absent and best.hints.is_shared():
        words = "an error of wavelength in each epoch"
        yield Proposal("drift", words, lambda: _drifting(fit), "true wavelengths", needs=needs)


def _other_frame(fit: Refinement, star: int) -> Candidate:
    def in_frame(drift: Array) -> Hypothesis:
        hypothesis = first_guess(fit.evaluator, drift - drift.mean()).at(fit.best.point)
        return searched(fit, hypothesis).hypothesis or hypothesis

    earth, step = fit.evaluator.data.timetable.observer_velocity, fit.parameters.step_kms
    if earth.std() > step:
        found = {cause: in_frame(factor * earth) for factor, cause in _FRAMES.items()}
        cause = min(found, key=lambda cause: fit.evaluator.score(found[cause]).misfit.sum())
        notice = Notice("barycentric-sign", f"The fit is much better with the barycentric correction {cause}.")
        return Candidate(found[cause], advice=lambda found: notice)
    if earth.any() or (drift := _yearly_motion(fit, star)).std() < step:
        return Candidate()
    notice = Notice(
        "barycentric-missing",
        f"The stars share a yearly motion over {np.ptp(drift):.0f} km/s, so the spectra seem to lack the barycentric "
        'correction. Put frame = "observer", target and site into [data], or give the column v_bary.',
    )
    return Candidate(in_frame(drift), advice=lambda found: notice)


def _yearly_motion(fit: Refinement, star: int) -> Array:
    """The yearly velocity curve with which the star's lines add up best."""
    from detwine.search.frames import sharpest

    fit.evaluator.apply(afresh(fit, fit.best.point))
    data, grid = fit.evaluator.data, np.arange(-_EARTH_KMS, _EARTH_KMS + 1, 2)
    times, velocities = data.timetable.times, fit.best.point.velocities[:, star]
    drifts = np.outer(np.add.outer(grid, 1j * grid), np.exp(2j * np.pi * times / _YEAR)).real
    return drifts[sharpest(data.segments, times, data.timetable.v_bary, velocities + drifts)]


def _other_period(fit: Refinement) -> Candidate:
    given, span = fit.best.point.elements["period"], np.ptp(fit.evaluator.data.timetable.times)
    unknown = {item.name: None for item in fields(fit.run.orbit) if item.name != "gamma"}
    run = fit.run.replace(orbit=unknown | {"period": [min(given / _LONGEST, 0.5), given * _LONGEST]})

    def advice(found: Hypothesis) -> Notice:
        period = found.point.elements["period"]
        ratio = Fraction(period / given).limit_denominator(3)
        is_multiple = ratio != 1 and abs(period - ratio * given) * span < _SUSPECT_SCATTER * period**2
        period, relation = (ratio * given, f", {ratio} times the given one") if is_multiple else (period, "")
        return Notice(
            "wrong-period",
            f"The spectra fit much better at a period of {period:.7g} d{relation}. Put period = {period:.10g} into "
            f"[orbit]{'' if is_multiple else ', and do not fix it'}. Other starting values there may be wrong too.",
        )

    found = searched(fit, afresh(fit, fit.best.point), run).hypothesis
    is_other = found and abs(1 / found.point.elements["period"] - 1 / given) * span > 2 * _SUSPECT_SCATTER  # in cycles
    return Candidate(found if is_other else None, run, advice=advice)


def _with_apsidal_motion(fit: Refinement) -> Candidate:
    point = replace(fit.best.point, elements=fit.best.point.elements | {"apsidal_advance": 0.0})
    run = fit.run.replace(orbit={"fixed": [name for name in fit.run.orbit.fixed if name != "period"]})

    def advice(found: Hypothesis) -> Notice:
        elements = found.point.elements
        lines = ", ".join(f"{name} = {elements[name]:.10g}" for name in ("period", "t_peri", "omega"))
        return Notice(
            "apsidal-motion",
            f"The spectra fit much better if the orbit turns. Put apsidal_advance = {elements['apsidal_advance']:.3g} "
            f"into [orbit], with {lines} as starts. That period is the anomalistic one.",
        )

    return Candidate(afresh(fit, point), run, advice=advice)


def _drifting(fit: Refinement) -> Candidate:
    """Fit each epoch's error of wavelength. It contradicts no input, so a winner is adopted and not just advised."""
    hypothesis = replace(afresh(fit, fit.best.point), fits_drift=True)
    for _ in range(_STEPS):
        equations: Array = np.sum([epoch_equations(own, 1.0) for own in fit.evaluator.fits(hypothesis)], axis=0)
        gradient, information = Hints(equations).shared_shift()
        drift = hypothesis.drift + gradient / (information + 1e-3 * information.mean())
        hypothesis = replace(hypothesis, drift=drift - drift.mean())
    return Candidate(hypothesis)
