"""The warnings of a fit that was not interrupted."""

from collections.abc import Iterator, Sequence

import numpy as np

from detwine.core.errors import Notice
from detwine.core.run import Run
from detwine.errors import diagnosis
from detwine.errors.uncertainty import Uncertainty
from detwine.fitting.driver import Fit
from detwine.fitting.kinds.third_star import MAY_HIDE
from detwine.fitting.names import are_exchanged
from detwine.fitting.parameters import Point
from detwine.fitting.proposals import rest_light
from detwine.fitting.terms.outliers import Outliers
from detwine.fitting.terms.variation import Variation
from detwine.orbits.derived import conjunction_phase
from detwine.outcome.noise import EpochNoise

_UNEQUAL_LIGHT = 1.1
_FAR = 0.1  # of a semi-amplitude: a third of the mass
_MANY_DISPLACED = 3  # orbits that were best for a time
_CONFLICT = 1e-3  # a probability


def about_fit(
    fit: Fit, point: Point, uncertainty: Uncertainty, absent: list[int], noise: EpochNoise
) -> Iterator[Notice]:
    state, timetable, jitter = fit.state, fit.data.timetable, uncertainty.jitter
    free_velocities, varying = "velocities" in fit.vary, {term.star for term in fit.hypothesis.of(Variation)}
    rejected = sum(term.places for term in fit.hypothesis.of(Outliers)) / max(noise.freedom, 1)
    yield from (Notice(code, message) for code, message in state.advice.items())
    if state.untried:
        words = " or ".join(dict.fromkeys(state.untried))
        yield Notice(
            "untried-model", f"There was too little memory to try {words}. Raise [solver] memory and fit afresh."
        )
    yield from _about_inputs(fit, point)
    yield from diagnosis.about_stars(absent, state.faint, timetable.stars)
    yield from diagnosis.about_misfit(
        timetable.files, noise.reduced_chi2, noise.weight, rejected, uncertainty.offsets, varying
    )
    yield from diagnosis.about_jitter(jitter, varying)
    if state.strayed:
        yield Notice(
            "unsettled",
            "Following the motion of the lines led to a worse fit, so this is the likeliest orbit instead. Where the "
            "stars blend it can be off by several errors. Look at the trailed residuals.",
        )
    elif sum(trial.displaced for trial in state.tried) >= _MANY_DISPLACED:
        yield Notice(
            "unsettled",
            "One orbit after another fitted better than the last, so a better one still may have been missed. Give "
            "what you know of the elements in [orbit], or use a longer range.",
        )
    yield from diagnosis.about_windows(fit.data.segments, point, timetable)
    yield from uncertainty.intervals.warnings
    yield from diagnosis.about_intervals(uncertainty.skewed)
    if not free_velocities:
        yield from diagnosis.about_rivals([] if absent else state.rivals, uncertainty.intervals.rivals, point.elements)
    yield from _about_models(uncertainty, point)
    light = point.light[:, :2].mean(axis=0)
    if state.toss_up and not absent and light.max() > _UNEQUAL_LIGHT * light.min():
        yield Notice(
            "names-uncertain",
            "Which star is the brighter is a toss-up. The other way round, their line depths would differ by a factor "
            f"of {light.max() / light.min():.2g}. Give k_a, k_b and omega, or t_conjunction, in [orbit].",
        )
    if state.unordered:
        yield Notice(
            "names-uncertain",
            "The stars are too alike to tell in each epoch which is which, and no orbit was found that says so. "
            "Any period from these velocities is unsure. Give times and a period.",
        )
    if uncertainty.joint and uncertainty.joint.chance < _CONFLICT:
        yield Notice(
            "outside-conflict",
            "The spectra disagree with the elements or velocities that were given, by more than their errors allow, "
            "and the orbit is a compromise. Check their times and which star is A, or fit without them.",
        )


def _about_inputs(fit: Fit, point: Point) -> Iterator[Notice]:
    if fit.hypothesis.fits_drift:
        yield Notice(
            "wavelength-errors",
            f"Both stars share an error of wavelength of {fit.hypothesis.drift.std():.2g} km/s rms from epoch to "
            "epoch, which was taken out and is in the errors. The column v_instrument has it. Check the lamp "
            "calibration, or measure it from telluric or interstellar lines.",
        )
    if "orbit" in fit.vary and fit.run.orbit.t_conjunction is not None and are_exchanged(point, fit.run):
        yield Notice(
            "other-eclipse",
            "k_a and k_b came out the other way round from those in [orbit], so t_conjunction may be the eclipse of "
            f"star B. If so, put t_conjunction = {_other_conjunction(point.elements, fit.run):.5f} into [orbit].",
        )


def _other_conjunction(elements: dict[str, float], run: Run) -> float:
    """The time of the other star's conjunction, the first after the given one."""
    phase = (conjunction_phase(elements | {"omega": elements["omega"] + 180}) - conjunction_phase(elements)) % 1
    return float(np.mean(run.orbit.t_conjunction or 0.0) + phase * elements["period"])


def _about_models(uncertainty: Uncertainty, point: Point) -> Iterator[Notice]:
    """Warn of rivals whose K is far from the result's."""
    far = [
        rival
        for rival in uncertainty.rivals
        if any(
            abs(rival.orbit.get(k, np.inf) - point.elements[k]) > max(_FAR * point.elements[k], 3 * error)
            for k, error in uncertainty.own_errors.items()
        )
    ]
    if any(rival.key.startswith(rest_light.KEY) for rival in far):
        yield MAY_HIDE
    elif far:
        yield Notice(
            "rival-models",
            f"The data do not rule out {' or '.join(dict.fromkeys(rival.words for rival in far))}, with a very "
            "different K. The interval of K covers both. More epochs or a longer range would decide.",
        )
    names = [name for name in uncertainty.own_errors if name in ("k_a", "k_b")]
    if any(_masses_differ(rival.orbit, point.elements, names) for rival in far):
        yield Notice(
            "undetermined",
            "A model that the data do not rule out lacks a star, or differs by over a factor of two in a mass.",
        )


def _masses_differ(rival: dict[str, float], best: dict[str, float], names: Sequence[str]) -> bool:
    """By over a factor of two. With one semi-amplitude, the mass function stands in for the masses."""
    amplitudes = np.array([[orbit.get(name, 0.0) for name in names] for orbit in (rival, best)])
    masses = amplitudes * amplitudes.sum(axis=1, keepdims=True) ** 2
    return bool((masses.max(axis=0) > 2 * masses.min(axis=0)).any())
