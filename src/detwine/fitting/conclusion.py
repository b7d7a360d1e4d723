"""The result of a separation, or of a fit as far as it has come."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.errors import Notice
from detwine.core.result import Residuals, Result
from detwine.fitting import diagnosis
from detwine.fitting.driver import Fit, iteration_limit
from detwine.fitting.estimates import epoch_columns, fitted_orbit, named_covariance, orbit_through_velocities
from detwine.fitting.final_solve import FinalTask, SolvedRange, solve_range
from detwine.fitting.objective import Objective
from detwine.fitting.separated import joined
from detwine.fitting.tuning import absent_stars
from detwine.fitting.uncertainty import Offsets, parameter_covariance, unsteady_errors
from detwine.model.coverage import coverage


def conclude(fit: Fit, hurried: bool = False) -> Result:
    """Solve at the best point. In a hurry nothing more is tuned and the spectra get no errors.

    `seconds` and `peak_memory` are left for the caller, who knows what counts.
    """
    fit.tick = lambda urgent: None  # nothing from here on is saved, or may be stopped
    if fit.lacks_tuning and not hurried:
        fit.state = replace(fit.state, tunings=[], faint=[])  # a copy: a fit that goes on must not find this tuning
        stage = fit.state.stage
        fit.tune()
        fit.state.stage = stage
    run, data, state, timetable = fit.run, fit.data, fit.state, fit.data.timetable
    objective = fit.objective()
    parameters, axes = objective.parameters, objective.parameters.effective_axes()
    vector = parameters.start if state.best_vector is None else state.best_vector
    point = parameters.point(vector)

    curvature = fit.surface_curvature() if state.stage == "done" and state.method == "simplex" else None
    from_surface = curvature is not None
    if state.method == "gauss-newton" and state.optimiser:
        curvature = axes.T @ state.optimiser["curvature"] @ axes
    options = (state.absent if state.tunings else None, run.model.damping == "auto")
    tasks = [
        FinalTask(task, run.output.errors and not hurried, prior, *options)
        for task, prior in zip(
            objective.tasks(vector, bool(axes.size) and curvature is None), fit.generic_priors, strict=True
        )
    ]
    ranges = list(fit.machine.map(solve_range, tasks, len(tasks)))
    if curvature is None:
        curvature = axes.T @ sum(part.curvature for part in ranges) @ axes if axes.size else np.empty((0, 0))
    support = state.tunings[-1].support if state.tunings else np.array([part.support for part in ranges])
    absent = absent_stars(support)

    noise_scale = float(np.average([r.noise_scale for r in ranges], weights=[r.information for r in ranges]))
    offsets = Offsets.measured(ranges, point, noise_scale, absent + state.faint)
    free_velocities = "velocities" in fit.vary
    jitter = np.zeros(timetable.stars) if free_velocities else offsets.jitter(parameters.orbit_size)
    covariance = parameter_covariance(parameters, vector, curvature, noise_scale, offsets, jitter)
    jacobian = parameters.jacobian(vector)
    errors = np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=2), 0))

    spectra = [
        joined([part.components[index] for part in ranges], [segment.step for segment in data.segments], name)
        for index, name in enumerate(timetable.components)
    ]
    if free_velocities:
        assert state.start is not None
        seen = np.where(np.isfinite(offsets.errors), 1.0, np.nan)
        offsets = Offsets(0 * seen, errors[:, : timetable.stars] * seen)
        orbit, zero_points = orbit_through_velocities(run, timetable, point.velocities, offsets.errors, state.start)
        moved = replace(point, velocities=point.velocities - zero_points)
        changes = timetable.log_shifts(point.velocities) - timetable.log_shifts(moved.velocities)
        for spectrum, change in zip(spectra, changes.mean(axis=0), strict=True):
            spectrum.wavelength = spectrum.wavelength * np.exp(change)
        point = moved
    else:
        orbit = fitted_orbit(parameters, vector, covariance, absent)

    chi2, freedom = np.array([r.chi2 for r in ranges]), np.array([r.freedom for r in ranges])
    reduced = (chi2 / data.expected_variance).sum(axis=0) / np.maximum(freedom.sum(axis=0), 1)
    step_kms = float(np.median([segment.step_kms for segment in data.segments]))
    known = {name: e.value for name, e in orbit.orbit.items() if e.value is not None}
    present = [star for star in range(timetable.stars) if star not in absent] or [0]
    sampling = coverage(point.velocities[:, present], step_kms, None if absent else known)

    misfit = list(diagnosis.about_misfit(timetable.files, reduced, offsets, jitter))
    warnings = [
        *_about_convergence(fit, ranges, hurried),
        *diagnosis.about_stars(absent, state.faint, timetable.stars),
        *misfit,
    ]
    strayed = jitter.max() > 0.02 * timetable.v_bary.std()
    if (strayed or absent or np.median(reduced) > diagnosis.POOR_CHI2) and not (hurried or free_velocities):
        warnings += diagnosis.about_barycentre(fit, point)
    warnings += diagnosis.about_coverage(point, timetable, step_kms, sampling["n_independent"])
    warnings += diagnosis.about_errors(unsteady_errors(parameters, vector, covariance, offsets))
    warnings += [*orbit.warnings, *diagnosis.about_rivals([] if absent or free_velocities else state.rivals)]

    return Result(
        spectra=dict(zip(timetable.components, spectra, strict=True)),
        orbit=orbit.orbit,
        derived=orbit.derived,
        covariance=named_covariance(parameters, vector, covariance) if parameters.size else None,
        epochs=epoch_columns(timetable, point, offsets, errors[:, timetable.stars :])
        | {"snr": data.snr, "reduced_chi2": reduced, "rejected": data.rejected},
        residuals=[Residuals(s.wavelength, r.residuals) for s, r in zip(data.segments, ranges, strict=True)],
        residual_norm=float(np.sqrt(sum(part.squared_residuum for part in ranges))),
        chi2=float(chi2.sum()),
        degrees_of_freedom=float(freedom.sum() - axes.shape[1]),
        converged=state.stage == "done" and all(part.converged for part in ranges),
        iterations=state.iterations,
        evaluations=state.evaluations if fit.vary else 1,
        solver=fit.machine.plan.method,
        method=state.method,
        seconds=0.0,
        peak_memory=0,
        history=state.history,
        warnings=[*data.warnings, *warnings],
        assumptions=[
            *data.assumptions,
            *state.assumptions,
            *orbit.assumptions,
            *_assumptions(fit, point.light, bool(known)),
            *_about_shrinkage(timetable.components, ranges, absent),
        ],
        settings=_resolved_settings(fit, step_kms),
        diagnostics={
            "coverage": sampling,
            "noise_scale": noise_scale,
            "errors_from": "simplex" if from_surface else "gauss-newton" if axes.size else "none",
            "velocity_jitter": dict(zip(STAR_NAMES, jitter.tolist(), strict=False)),
            "support": dict(zip(STAR_NAMES, support.sum(axis=0).tolist(), strict=False)),
            "rivals": orbit.rivals if free_velocities else state.rivals,
            "ranges": _range_records(objective, ranges),
        },
    )


def _about_convergence(fit: Fit, ranges: list[SolvedRange], hurried: bool) -> Iterator[Notice]:
    if hurried:
        yield Notice("interrupted", "The fit was stopped; this is its best point so far. Run it again to go on.")
    elif fit.state.stage != "done":
        yield Notice(
            "no-convergence",
            f"The fit has not converged in {fit.state.iterations} iterations. Raise [fit] max_iterations and run "
            "it again: it goes on from here.",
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


def _assumptions(fit: Fit, light: Array, has_orbit: bool) -> Iterator[str]:
    model, stars = fit.run.model, fit.data.timetable.stars
    if has_orbit:
        yield "gamma is not measured: it only sets the spectra's rest frame. `detwine gamma` measures it."
    if "velocities" in fit.vary:
        yield "Each star's velocity zero point is not measured; it is that of the orbit, or else of the start."
    if stars > 1 and "light" not in fit.vary and np.linalg.matrix_rank(light[:, :stars], 1e-6) < stars:
        yield "The light fractions are not measured: line depths scale with them, and the continua can trade waves."
    if "light" in fit.vary and not fit.state.free_level and fit.data.timetable.light[:, :stars].all():
        yield "The light varies too little for its level to be measured, so its mean is held as given."
    if "static" in fit.vary:
        yield "The mean strength of the static lines is held as given."
    if fit.state.tunings and model.smoothing == "auto":
        yield "Smoothing and damping were chosen for each component by marginal likelihood."
    if fit.state.tunings and model.continuum_degree is not None:
        yield f"Each epoch's continuum was corrected by a polynomial of degree {model.continuum_degree}."
    if rejected := int(fit.data.rejected.sum()):
        yield f"{rejected:,} outlying pixels were rejected."


def _about_shrinkage(names: tuple[str, ...], ranges: list[SolvedRange], absent: list[int]) -> Iterator[str]:
    for index, shrinkage in enumerate(np.max([part.shrinkage for part in ranges], axis=0)):
        if shrinkage > 0.01 and index not in absent:
            yield f"Damping makes the lines of component {names[index].upper()} about {shrinkage:.0%} too shallow."


def _resolved_settings(fit: Fit, step_kms: float) -> dict[str, dict[str, Any]]:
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


def _range_records(objective: Objective, ranges: list[SolvedRange]) -> list[dict[str, Any]]:
    return [
        {
            "wavelengths": segment.wavelength[[0, -1]].tolist(),
            "pixels": segment.pixels,
            "smoothing": prior.smoothing.tolist(),
            "damping": prior.damping.tolist(),
            "solver": part.details,
        }
        for segment, prior, part in zip(objective.data.segments, objective.priors, ranges, strict=True)
    ]
