"""The result of a separation, or of a fit as far as it has come."""

from dataclasses import replace

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Residuals, Result
from detwine.errors import diagnosis
from detwine.errors.covariance import Offsets, parameter_covariance, unsteady_errors
from detwine.errors.depths import about_depths
from detwine.fitting.driver import Fit
from detwine.fitting.final_solve import FinalTask, solve_range
from detwine.fitting.separated import joined
from detwine.fitting.tuning.tuning import absent_stars
from detwine.optimisers.interface import inverted
from detwine.orbits.coverage import coverage
from detwine.orbits.derived import known_values
from detwine.outcome import provenance
from detwine.outcome.estimates import (
    epoch_columns,
    fitted_orbit,
    named_covariance,
    orbit_through_velocities,
    range_table,
)
from detwine.outcome.other_light import other_light

_SAME_VARIANCE = 1.5


def _curvature(fit: Fit, axes: Array) -> tuple[Array | None, bool]:
    """What the fit has at hand, along these axes, and whether it is the simplex's."""
    state = fit.state
    newton = state.motion.optimiser or (state.optimiser if state.method == "gauss-newton" else {})
    curvature = axes.T @ newton["curvature"] @ axes if newton else None
    if state.stage != "done" or state.method != "simplex" or state.by_motion:
        return curvature, False
    surface = fit.surface_curvature()
    if surface is None or curvature is None:
        return (curvature, False) if surface is None else (surface, True)
    # The surface counts what the prior says of the orbit as if it were measured.
    honest = bool((np.diag(inverted(curvature)) < _SAME_VARIANCE * np.diag(inverted(surface))).all())
    return (surface, True) if honest else (curvature, False)


def conclude(fit: Fit, hurried: bool = False) -> Result:
    """Solve at the best point. In a hurry nothing more is tuned and the spectra get no errors.

    `seconds` and `peak_memory` are left for the caller, who knows what counts.
    """
    fit.tick = lambda urgent: None  # nothing from here on is saved, or may be stopped
    if fit.lacks_tuning and not hurried:
        fit.state = replace(fit.state, faint=[])  # a copy: a fit that goes on must not find this tuning
        stage = fit.state.stage
        fit.tune()
        fit.state.stage = stage
    run, data, state, timetable = fit.run, fit.data, fit.state, fit.data.timetable
    objective = fit.objective()
    parameters, axes = objective.parameters, objective.parameters.effective_axes()
    vector = fit.vector
    point = parameters.point(vector)
    curvature, from_surface = _curvature(fit, axes)
    options = (
        state.absent if state.tunings else None,
        run.model.damping == "auto",
        run.data.normalise,
        state.by_motion,
    )
    tasks = [
        FinalTask(task, part.mixture, run.output.errors and not hurried, part.generic, *options)
        for task, part in zip(
            objective.tasks(vector, bool(axes.size) and curvature is None), fit.tuning.ranges, strict=True
        )
    ]
    ranges = list(fit.machine.map(solve_range, tasks, len(tasks)))
    if curvature is None:
        curvature = axes.T @ sum(part.curvature for part in ranges) @ axes if axes.size else np.empty((0, 0))
    support = fit.tuning.support if state.tunings else np.array([part.support for part in ranges])
    absent = absent_stars(support)

    noise_scale = float(np.average([r.noise_scale for r in ranges], weights=[r.information for r in ranges]))
    offsets = Offsets.measured(ranges, point, noise_scale, absent + state.faint)
    free_velocities = "velocities" in fit.vary
    jitter = np.zeros(timetable.stars) if free_velocities else offsets.jitter(parameters.orbit_size)
    covariance = parameter_covariance(
        parameters, vector, curvature, noise_scale, offsets, jitter, state.agreement, state.widening
    )
    trend_errors = dict(
        zip(parameters.trends, np.sqrt(np.diag(covariance))[parameters.orbit_size :].tolist(), strict=False)
    )
    jacobian = parameters.jacobian(vector)
    errors = np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=2), 0))

    star_names, others = STAR_NAMES[: timetable.stars], other_light(run, data, fit.tuning.mixtures, ranges, point)
    spectra = [
        joined([part.components[index] for part in ranges], [segment.step for segment in data.segments], name)
        for index, name in enumerate(star_names)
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

    chi2, freedom = np.array([r.chi2 for r in ranges]), np.array([r.freedom for r in ranges]) * data.kept
    reduced = (chi2 / data.expected_variance).sum(axis=0) / np.maximum(freedom.sum(axis=0), 1)
    step_kms = float(np.median([segment.step_kms for segment in data.segments]))
    known = known_values(orbit.orbit)
    present = [star for star in range(timetable.stars) if star not in absent] or [0]
    sampling = coverage(point.velocities[:, present], step_kms, None if absent else known)

    by_range = range_table(state.agreement, parameters, orbit.orbit) if state.stage == "done" else None
    warnings = list(provenance.about_convergence(fit, ranges, hurried))
    if not hurried:  # half way to its minimum a fit would draw every warning
        trust = np.min([part.trust for part in fit.tuning.ranges], axis=0)
        rejected = data.rejected.sum() / max(freedom.sum(), 1)
        warnings += diagnosis.about_stars(absent, state.faint, timetable.stars)
        warnings += diagnosis.about_misfit(timetable.files, reduced, trust, rejected, offsets, jitter)
        strayed = jitter.max() > 0.02 * timetable.v_bary.std()
        if (strayed or absent or np.median(reduced) > diagnosis.POOR_CHI2) and not free_velocities:
            warnings += diagnosis.about_barycentre(fit, point)
        warnings += diagnosis.about_coverage(point, timetable, step_kms, sampling["n_independent"])
        warnings += diagnosis.about_windows(data.segments, point, timetable)
        warnings += about_depths(spectra)
        warnings += diagnosis.about_ranges(by_range)
        warnings += diagnosis.about_errors(unsteady_errors(parameters, vector, covariance, offsets))
        warnings += [
            *orbit.warnings,
            *diagnosis.about_rivals([] if absent or free_velocities else state.rivals, point.elements),
        ]

    return Result(
        spectra=dict(zip(star_names, spectra, strict=True)) | {name: o.spectrum for name, o in others.items()},
        terms={name: other.strengths for name, other in others.items()},
        orbit=orbit.orbit,
        derived=orbit.derived,
        covariance=named_covariance(parameters, vector, covariance) if parameters.size else None,
        epochs=epoch_columns(timetable, point, offsets, errors[:, timetable.stars :], others)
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
            *provenance.assumptions(fit, point.light, bool(known)),
            *provenance.about_shrinkage(star_names, ranges, absent),
        ],
        settings=provenance.resolved_settings(fit, step_kms),
        diagnostics={
            "coverage": sampling,
            "noise_scale": noise_scale,
            "errors_from": "simplex" if from_surface else "gauss-newton" if axes.size else "none",
            "velocity_jitter": dict(zip(STAR_NAMES, jitter.tolist(), strict=False)),
            "support": dict(zip(STAR_NAMES, support.sum(axis=0).tolist(), strict=False)),
            "instruments": provenance.instrument_sentences(timetable, point, trend_errors),
            "trends": {name: {"value": point.trends[name], "error": error} for name, error in trend_errors.items()},
            "by_range": by_range,
            "rivals": orbit.rivals if free_velocities else state.rivals,
            "ranges": provenance.range_records(objective, ranges),
        },
    )
