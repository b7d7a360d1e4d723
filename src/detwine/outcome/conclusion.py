"""The result of a separation, or of a fit as far as it has come."""

from dataclasses import replace

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array
from detwine.core.result import Estimate, Residuals, Result
from detwine.core.spectrum import Spectrum
from detwine.errors import diagnosis
from detwine.errors.circular import circular_orbit, circular_sentences
from detwine.errors.offsets import Offsets
from detwine.errors.uncertainty import Uncertainty
from detwine.fitting.driver import Fit
from detwine.fitting.final_solve import FinalTask, SolvedRange, solve_range
from detwine.fitting.hypothesis import undetected
from detwine.fitting.objective import Task
from detwine.fitting.parameters import Parameters
from detwine.fitting.refinement import Refinement
from detwine.fitting.separated import joined
from detwine.fitting.terms.eclipse import Eclipse
from detwine.optimisers.interface import inverted
from detwine.orbits.coverage import coverage
from detwine.orbits.derived import known_values
from detwine.outcome import provenance
from detwine.outcome.doubts import about_fit
from detwine.outcome.eclipse import with_eclipses
from detwine.outcome.estimates import (
    OrbitEstimate,
    epoch_columns,
    fitted_orbit,
    named_covariance,
    range_table,
    without_errors,
)
from detwine.outcome.noise import EpochNoise
from detwine.outcome.other_light import other_light
from detwine.outcome.published import Published
from detwine.outcome.written_stars import with_written_stars

_SAME_VARIANCE = 1.5
_SAME_ORBIT = 0.01  # in chi-square


def _curvature(fit: Fit, axes: Array) -> tuple[Array | None, bool]:
    """The spectra's curvature along these axes if the fit has one, and whether it is from the simplex's surface."""
    state = fit.state
    newton = state.motion.optimiser or (state.optimiser if state.method == "gauss-newton" else {})
    objective = fit.objective()
    if newton and objective.parameters.outside:  # it is taken out here, and weighed against the whole errors later
        return axes.T @ (newton["curvature"] - objective.outside(newton["vector"]).curvature) @ axes, False
    if objective.parameters.outside:
        return None, False
    curvature = axes.T @ newton["curvature"] @ axes if newton else None
    if state.stage != "done" or state.method != "simplex" or state.by_motion:
        return curvature, False
    surface = fit.surface_curvature()
    if surface is None or curvature is None:
        return (curvature, False) if surface is None else (surface, True)
    # The surface counts what the prior says of the orbit as if it were measured.
    honest = bool((np.diag(inverted(curvature)) < _SAME_VARIANCE * np.diag(inverted(surface))).all())
    return (surface, True) if honest else (curvature, False)


def _solved(fit: Fit, tasks: list[Task], hurried: bool) -> list[SolvedRange]:
    run, state = fit.run, fit.state
    options = (
        fit.hypothesis.absent if state.refits else None,
        run.model.damping == "auto",
        run.data.normalise,
        state.by_motion,
    )
    finals = [
        FinalTask(task, mixture, run.output.errors and not hurried, *options)
        for task, mixture in zip(tasks, fit.hypothesis.mixtures, strict=True)
    ]
    return list(fit.machine.map(solve_range, finals, len(finals)))


def _star_spectra(fit: Fit, ranges: list[SolvedRange]) -> list[Spectrum]:
    data, spectra = fit.data, []
    for star, name in enumerate(STAR_NAMES[: data.timetable.stars]):
        spectrum = joined([part.components[star] for part in ranges], [segment.step for segment in data.segments], name)
        if data.colours:
            factor = data.colours.of_star(star, spectrum.wavelength)
            spectrum.flux = 1 + (spectrum.flux - 1) / factor
            spectrum.error = None if spectrum.error is None else spectrum.error / factor
        spectra.append(spectrum)
    return spectra


def _through_free_velocities(
    fit: Fit, parameters: Parameters, uncertainty: Uncertainty, errors: Array
) -> tuple[OrbitEstimate, Array, Offsets]:
    """The orbit, each star's zero point against it, and the velocities' errors."""
    from detwine.outcome.free_velocities import orbit_through_tied, orbit_through_velocities

    assert fit.state.start is not None
    vector, covariance = fit.vector, uncertainty.covariance
    seen = np.where(np.isfinite(uncertainty.offsets.errors), 1.0, np.nan)
    offsets, velocities = Offsets(0 * seen, errors * seen), parameters.point(vector).velocities
    context = (fit.run, fit.data.timetable, velocities)
    # A held velocity counts as much as the spectrum could have told.
    weighed = np.where(parameters.held, uncertainty.offsets.errors, offsets.errors)
    if fit.run.fit.mass_ratio == "none" or np.isnan(seen[:, :2]).all(axis=0).any():
        return *orbit_through_velocities(*context, weighed, fit.state.start), offsets
    slopes = np.subtract(*np.moveaxis(parameters.jacobian(vector)[:, :2], 1, 0))
    relative = np.where(parameters.held[:, 0], weighed[:, 0], np.sqrt(((slopes @ covariance) * slopes).sum(axis=1)))
    ratio = Estimate(parameters.mass_ratio(vector), float(np.sqrt(covariance[0, 0])) if parameters.fits_ratio else None)
    return orbit_through_tied(*context, relative, fit.state.start, ratio), np.zeros(parameters.stars), offsets


def conclude(fit: Fit, hurried: bool = False) -> Result:
    """Solve at the best point. In a hurry nothing more is refitted and the spectra get no errors.

    `seconds` and `peak_memory` are left for the caller, who knows what counts.
    """
    fit.tick = lambda urgent: None  # nothing from here on is saved, or may be stopped
    fit.state = replace(fit.state)  # a copy: a fit that goes on must not find what is done here
    if fit.lacks_refit and not hurried:
        fit.state.faint, stage = [], fit.state.stage
        Refinement.tune(fit)
        fit.state.stage = stage
    if not fit.state.is_named:
        fit.name_terms()
    run, data, state, timetable = fit.run, fit.data, fit.state, fit.data.timetable
    # The colours are ratios to the light fractions, which the eclipses have now measured.
    if data.colours and any(term.epochs for term in fit.hypothesis.of(Eclipse)):
        outside = fit.best.point.light[fit.hypothesis.of(Eclipse)[0].hidden.sum(axis=1).argmin(), : timetable.stars]
        data.colours = data.colours.for_light(outside)
    objective, vector, free_velocities = fit.objective(), fit.vector, "velocities" in fit.vary
    parameters, axes = objective.parameters, objective.parameters.effective_axes()
    curvature, from_surface = _curvature(fit, axes)
    ranges = _solved(fit, objective.tasks(vector, bool(axes.size) and curvature is None), hurried)
    if curvature is None:
        curvature = axes.T @ sum(part.curvature for part in ranges) @ axes if axes.size else np.empty((0, 0))
    detection = fit.hypothesis.detection if state.refits else np.array([part.detection for part in ranges])
    absent = undetected(detection)

    uncertainty = Uncertainty.of(fit, objective, ranges, curvature, absent)
    offsets, covariance, ends = uncertainty.offsets, uncertainty.covariance, uncertainty.intervals.ends
    if (joint := uncertainty.joint) and joint.step @ inverted(covariance) @ joint.step > _SAME_ORBIT:
        vector, before = parameters.clip(vector + joint.step), vector
        ranges = _solved(fit, objective.tasks(vector, False), hurried)
        offsets = Offsets.measured(ranges, parameters.point(vector), uncertainty.noise_scale, absent + state.faint)
        moves = dict(zip(parameters.names, (vector - before).tolist(), strict=True))
        ends = {name: (low + moves[name], high + moves[name]) for name, (low, high) in ends.items()}
    point, jacobian = parameters.point(vector), parameters.jacobian(vector)
    errors = np.sqrt(np.maximum(((jacobian @ covariance) * jacobian).sum(axis=2), 0))
    trend_errors = dict(
        zip(parameters.trends, np.sqrt(np.diag(covariance))[parameters.orbit_size :].tolist(), strict=False)
    )

    star_names, spectra = STAR_NAMES[: timetable.stars], _star_spectra(fit, ranges)
    others, noise = other_light(fit, ranges, point), EpochNoise.of(fit, ranges)
    warnings = list(provenance.about_convergence(fit, ranges, hurried))
    if not hurried:  # half way to its minimum a fit would draw every warning
        warnings += about_fit(fit, point, uncertainty, absent, noise)

    tables = timetable.published if parameters.orbit else ()
    published = [Published.of(table, parameters, vector, covariance) for table in tables]
    if free_velocities:
        orbit, zero_points, offsets = _through_free_velocities(
            fit, parameters, uncertainty, errors[:, : timetable.stars]
        )
    else:
        orbit = fitted_orbit(parameters, vector, covariance, absent, np.unique(timetable.times).size, ends)
        zero_points = np.zeros(timetable.stars)
    if measures_gamma := bool(published and "gamma" not in run.orbit.fixed):
        orbit.orbit["gamma"] = gamma = published[0].zero_point
        zero_points += point.elements["gamma"] - (gamma.value or 0.0)
    moved = replace(point, velocities=point.velocities - zero_points)
    changes = timetable.log_shifts(point.velocities) - timetable.log_shifts(moved.velocities)
    for spectrum, change in zip(spectra, changes.mean(axis=0), strict=True):
        spectrum.wavelength = spectrum.wavelength * np.exp(change)
    point, finished = moved, state.stage == "done"
    orbit = orbit if finished else without_errors(orbit)

    step_kms = float(np.median([segment.step_kms for segment in data.segments]))
    known = known_values(orbit.orbit)
    circular = circular_orbit(parameters, vector, uncertainty, timetable.times, orbit.orbit)
    present = [star for star in range(timetable.stars) if star not in absent] or [0]
    sampling = coverage(point.velocities[:, present], step_kms, None if absent else known)
    by_range = range_table(state.agreement, parameters, orbit.orbit, fit.vector) if finished else None
    if not hurried:
        warnings += diagnosis.about_coverage(point, timetable, step_kms, sampling["n_independent"])
        warnings += [*diagnosis.about_ranges(by_range), *orbit.warnings]

    result = Result(
        spectra=dict(zip(star_names, spectra, strict=True)) | {name: o.spectrum for name, o in others.items()},
        terms={name: other.strengths for name, other in others.items()},
        orbit=orbit.orbit,
        derived=orbit.derived,
        covariance=named_covariance(parameters, vector, covariance) if parameters.size and finished else None,
        intervals={name: own for name, own in ends.items() if orbit.orbit[name].value is not None},
        epochs=epoch_columns(timetable, point, offsets, errors[:, timetable.stars :], others)
        | {name: getattr(noise, name) for name in ("snr", "reduced_chi2", "weight", "rejected")},
        residuals=[Residuals(s.wavelength, r.residuals) for s, r in zip(data.segments, ranges, strict=True)],
        residual_norm=float(np.sqrt(sum(part.squared_residuum for part in ranges))),
        chi2=noise.chi2,
        degrees_of_freedom=noise.freedom - axes.shape[1],
        converged=state.stage == "done" and all(part.converged for part in ranges),
        iterations=state.iterations,
        evaluations=max(state.evaluations, 1),
        solver=provenance.solver_used(fit.machine.plan, ranges),
        method=state.method,
        seconds=0.0,
        peak_memory=0,
        history=state.history,
        warnings=[*data.warnings, *warnings],
        assumptions=[
            *data.assumptions,
            *state.assumptions,
            *state.naming,
            *orbit.assumptions,
            *circular_sentences(circular),
            *provenance.assumptions(fit, point.light, bool(known) and not measures_gamma, int(noise.rejected.sum())),
        ],
        settings=provenance.resolved_settings(fit, step_kms),
        diagnostics={
            "coverage": sampling,
            "noise_scale": uncertainty.noise_scale * noise.common,
            "errors_from": "simplex" if from_surface else "gauss-newton" if axes.size else "none",
            "conditional_score": bool(state.motion.optimiser and not state.strayed),
            "velocity_jitter": dict(zip(STAR_NAMES, uncertainty.jitter.total.tolist(), strict=False)),
            "support": dict(zip(STAR_NAMES, detection.sum(axis=0).tolist(), strict=False)),
            "instruments": provenance.instrument_sentences(fit, point, trend_errors)
            + [table.sentence for table in published],
            "published": [table.to_dict() for table in published],
            "colours": data.colours and data.colours.to_dict(),
            "broadening": provenance.broadening(objective),
            "trends": {name: {"value": point.trends[name], "error": error} for name, error in trend_errors.items()},
            "by_range": by_range,
            "circular": circular,
            "rivals": orbit.rivals if free_velocities else uncertainty.other_orbits,
            "trials": provenance.trials(fit),
            "ranges": provenance.range_records(objective, ranges),
        },
    )
    return with_written_stars(with_eclipses(result, fit.hypothesis.of(Eclipse), data.segments), data, absent, hurried)
