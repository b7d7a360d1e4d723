"""A fit's covariance, velocity scatter and intervals, widened to cover its rivals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.errors.covariance import Joint, parameter_covariance, with_outside
from detwine.errors.intervals import Intervals, amplitude_intervals
from detwine.errors.offsets import Jitter, Offsets
from detwine.errors.rivals import covering, rivals_of
from detwine.fitting.driver import Fit
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.hypothesis import Trial
from detwine.fitting.objective import Objective
from detwine.fitting.terms.eclipse import Eclipse
from detwine.fitting.terms.variation import Variation

_ENDLESS = 1e3  # times the linear error, for an interval without an end


@dataclass(frozen=True)
class Uncertainty:
    noise_scale: float
    offsets: Offsets
    jitter: Jitter
    covariance: Array
    joint: Joint | None
    intervals: Intervals
    # Before the rivals were covered: the semi-amplitudes' errors, and the intervals that are unequal.
    own_errors: dict[str, float]
    skewed: dict[str, tuple[float, float]]
    rivals: list[Trial]  # those that widen an interval, or lack a star
    other_orbits: list[dict[str, Any]]

    @classmethod
    def of(
        cls, fit: Fit, objective: Objective, ranges: list[SolvedRange], curvature: Array, absent: list[int]
    ) -> "Uncertainty":
        """`curvature` is the spectra's, along the effective axes."""
        parameters, state, times, vector = objective.parameters, fit.state, fit.data.timetable.times, fit.vector
        noise_scale = float(np.average([r.noise_scale for r in ranges], weights=[r.information for r in ranges]))
        point, curvature = parameters.point(vector), curvature / noise_scale
        offsets = Offsets.measured(ranges, point, noise_scale, absent + state.faint)
        slopes = parameters.jacobian(vector)[:, : parameters.stars, : parameters.orbit_size]
        phases = (times - point.elements["t_peri"]) / point.elements["period"] if parameters.orbit_size else None
        jitter = (
            Jitter.none(offsets)
            if "velocities" in fit.vary
            else Jitter.measured(
                replace(offsets, values=offsets.values + fit.hypothesis.drift[:, None] * fit.hypothesis.fits_drift),
                slopes * parameters.scale[: parameters.orbit_size],
                phases,
                {term.star for term in fit.hypothesis.of(Variation)},
            )
        )
        covariance, joint = parameter_covariance(parameters, vector, curvature, offsets, jitter, state), None
        for term in fit.hypothesis.of(Eclipse)[:1]:
            size = min(len(term.spread), parameters.orbit_size)
            if size and len(term.spread) <= parameters.size:
                covariance[:size, :size] += term.spread[:size, :size]
        intervals = Intervals({}, [])
        if state.stage == "done" and parameters.outside and parameters.orbit_size:
            scaled = objective.outside(vector)
            outside = replace(scaled, pull=scaled.pull / objective.noise, curvature=scaled.curvature / objective.noise)
            joint = with_outside(parameters, covariance, curvature, outside)
            axes = parameters.effective_axes()
            together = (offsets, jitter, state, axes.T @ outside.curvature @ axes)
            covariance = joint.covariance if joint else parameter_covariance(parameters, vector, curvature, *together)
        if state.stage == "done":
            runners_up = [] if absent else state.rivals
            intervals = amplitude_intervals(parameters, vector, covariance, offsets, jitter, times, runners_up)
            covariance = intervals.widened(covariance)
        skewed, errors = {k: ends for k, ends in intervals.ends.items() if np.isfinite(ends).all()}, {}
        candidates, rivals, stretch = (
            rivals_of(fit) if state.stage == "done" else [],
            dict[int, Trial](),
            np.ones(parameters.size),
        )
        for index in parameters.amplitudes:
            name, value, error = parameters.names[index], vector[index], np.sqrt(covariance[index, index])
            ends, errors[name] = intervals.ends.get(name, (value - error, value + error)), error
            rivals |= {
                id(own): own
                for own in candidates
                if (own.is_freer and name not in own.orbit) or covering([own], name, value, ends) != ends
            }
            if (low_high := covering(candidates, name, value, ends)) != ends or name in intervals.ends:
                intervals.ends[name] = low, high = low_high
                stretch[index] = min(max(value - low, high - value) / error, _ENDLESS)
        orbits = [
            {"delta_chi2": max(-own.gain, 0.0), "orbit": own.orbit, "model": own.words} for own in rivals.values()
        ]
        orbits += [*state.rivals, *intervals.rivals]
        covariance = covariance * np.outer(stretch, stretch)
        return cls(
            noise_scale, offsets, jitter, covariance, joint, intervals, errors, skewed, [*rivals.values()], orbits
        )
