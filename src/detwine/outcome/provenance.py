"""What a result says of how it was made."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, STAR_NAMES, Array
from detwine.core.errors import Notice
from detwine.fitting.claims import names_in
from detwine.fitting.driver import Fit
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.method import iteration_limit
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Point
from detwine.fitting.terms.continuum import continuum_of
from detwine.solvers.base import SolverPlan


def about_convergence(fit: Fit, ranges: list[SolvedRange], hurried: bool) -> Iterator[Notice]:
    if hurried:
        yield Notice("interrupted", "The fit was stopped; this is its best point so far. Run it again to go on.")
    elif fit.state.stage != "done":
        yield Notice(
            "no-convergence",
            f"The fit has not converged in {fit.state.iterations} iterations. Raise [fit] max_iterations and run "
            "it again: it goes on from here.",
        )
    if fit.state.inherited == 1 or (fit.state.inherited and names_in(fit.hypothesis)):
        did = "did not model other light" if fit.state.inherited == 1 else "named other light without evidence"
        yield Notice(
            "earlier-model",
            f"This fit was finished by an earlier release, which {did}. Its minimum is kept. `detwine fit --fresh` "
            "moves it aside and fits anew.",
        )
    if not all(part.converged for part in ranges):
        yield Notice(
            "solver-stopped",
            f"The {fit.machine.plan.method} solver stopped short of its tolerance. Raise [solver] max_iterations, "
            'or use method = "auto".',
        )
    if fit.run.model.is_plain and {"orbit", "velocities"} & set(fit.vary):
        yield Notice(
            "unsmoothed",
            "Without smoothing the spectra hold noise, which makes chi-square rough and the errors too small, "
            'often several times. Use smoothing = "auto" for errors to publish.',
        )


def assumptions(fit: Fit, light: Array, has_orbit: bool, rejected: int) -> Iterator[str]:
    model, stars = fit.run.model, fit.data.timetable.stars
    if has_orbit:
        yield "gamma is not measured: it only sets the spectra's rest frame. `detwine gamma` or `match` measures it."
    if fit.hypothesis.fits_light:
        yield (
            f"Star A's share of the light was seen to change, from {light[:, 0].min():.3f} to {light[:, 0].max():.3f}, "
            "as with ellipsoidal stars or an eclipse. It was fitted in each epoch."
        )
    if "velocities" in fit.vary:
        yield "Each star's velocity zero point is not measured; it is that of the orbit, or else of the start."
    if stars > 1 and "light" not in fit.vary and np.linalg.matrix_rank(light[:, :stars], 1e-6) < stars:
        yield "The light fractions are not measured: line depths scale with them, and the continua can be offset."
    if "light" in fit.vary and not fit.state.free_level and fit.data.timetable.light[:, :stars].all():
        yield "The light varies too little for its level to be measured, so its mean is held as given."
    if "static" in fit.vary:
        yield "The mean strength of the static lines is held as given."
    if fit.state.refits and model.smoothing == "auto":
        chosen = "Smoothing and damping were" if model.damping == "auto" else "Smoothing was"
        yield f"{chosen} chosen for each component by marginal likelihood."
    if fit.state.refits and model.continuum_degree is not None:
        waves = [
            2 * segment.pixels * segment.step_kms / continuum.ripples.shape[1]
            for segment, mixture in zip(fit.data.segments, fit.hypothesis.mixtures, strict=True)
            if (continuum := continuum_of(mixture)) and continuum.ripples.size
        ]
        ripples = f", and for ripples down to {min(waves):.0f} km/s long" if waves else ""
        yield f"Each epoch's continuum was corrected by a polynomial of degree {model.continuum_degree}{ripples}."
    smear = fit.state.best.smear(fit.data.timetable) if fit.state.best else None
    if smear is not None and (longest := np.ptp(smear, axis=2).max()) > 0.2 * fit.data.segments[0].step_kms:
        yield f"The stars' lines move by up to {longest:.3g} km/s within an exposure, which the model follows."
    if rejected:
        yield f"{rejected:,} outlying pixels were rejected."


def instrument_sentences(fit: Fit, point: Point, errors: dict[str, float]) -> list[str]:
    """On the trends, and on the drift that tellurics measured."""
    timetable = fit.data.timetable
    labels = list(dict.fromkeys(timetable.instruments))
    subjects = {
        f"zero_point_{n}": f"Velocities from {label} differ from those from {labels[0]} by"
        for n, label in enumerate(labels, 1)
    }
    subjects |= {"drift_ab": "Over the series the pair drifts by", "drift_c": "Over the series star C drifts by"}
    sentences = [f"{subjects[name]} {point.trends[name]:+.3f} +- {error:.3f} km/s." for name, error in errors.items()]
    if timetable.drift.any() and not fit.hypothesis.fits_drift:
        sentences.append(
            f"The tellurics show errors of wavelength of {timetable.drift.std():.2g} km/s rms, which were taken out."
        )
    return sentences


def resolved_settings(fit: Fit, step_kms: float) -> dict[str, dict[str, Any]]:
    settings, timetable = fit.run.to_dict(defaults=True), fit.data.timetable
    ends = [segment.wavelength[[0, -1]].tolist() for segment in fit.data.segments]
    settings["data"] |= {"step": step_kms, "ranges": settings["data"]["ranges"] or ends}
    settings["model"].setdefault("light", np.median(timetable.light[:, : timetable.stars], axis=0).tolist())
    settings["solver"] |= {"method": fit.machine.plan.method, "threads": fit.machine.plan.threads}
    if fit.vary:
        settings["fit"] |= {
            "method": fit.state.method,
            "max_iterations": iteration_limit(fit.run, len(timetable.files)),
        }
    return settings


def broadening(objective: Objective) -> dict[str, list[float]]:
    """In km/s rms by epoch, for rebuilding its model: of a lower resolution, and of each star's motion."""
    blur, smear = objective.data.blur, objective.parameters.base.smear(objective.data.timetable)
    widths = {} if blur is None else {"resolution": SPEED_OF_LIGHT * blur}
    widths |= {} if smear is None else dict(zip(STAR_NAMES, smear.std(axis=2).T, strict=False))
    return {cause: values.tolist() for cause, values in widths.items() if values.any()}


def range_records(objective: Objective, ranges: list[SolvedRange]) -> list[dict[str, Any]]:
    return [
        {
            "wavelengths": segment.wavelength[[0, -1]].tolist(),
            "pixels": segment.pixels,
            "smoothing": mixture.prior.smoothing.tolist(),
            "damping": mixture.prior.damping.tolist(),
            "solver": part.details,
        }
        for segment, mixture, part in zip(objective.data.segments, objective.mixtures, ranges, strict=True)
    ]


def solver_used(plan: SolverPlan, ranges: list[SolvedRange]) -> str:
    """The solver's name. "auto" counts as lsqr if no range was factored."""
    iterated = plan.settings.method == "auto" and not any("bandwidth" in part.details for part in ranges)
    return "lsqr" if iterated else plan.method


def trials(fit: Fit) -> list[dict[str, Any]]:
    """Every other hypothesis that was refined, with the score that it gains over the result's."""
    return [{"model": t.words, "gain": t.gain, "margin": t.margin, "orbit": t.orbit} for t in fit.state.tried]
