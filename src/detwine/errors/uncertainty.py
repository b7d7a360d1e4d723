"""All that a fit says of its own errors."""

from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.errors.covariance import Joint, parameter_covariance, with_outside
from detwine.errors.intervals import Intervals, amplitude_intervals
from detwine.errors.offsets import Jitter, Offsets
from detwine.fitting.driver import Fit
from detwine.fitting.final_solve import SolvedRange
from detwine.fitting.objective import Objective

_ENDLESS = 1e3  # times the linear error, for an interval without an end


@dataclass(frozen=True)
class Uncertainty:
    noise_scale: float
    offsets: Offsets
    jitter: Jitter
    covariance: Array
    joint: Joint | None
    intervals: Intervals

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
                offsets, slopes * parameters.scale[: parameters.orbit_size], phases, fit.tuning.varying_stars
            )
        )
        covariance, joint = parameter_covariance(parameters, vector, curvature, offsets, jitter, state), None
        intervals = Intervals({}, [])
        if state.stage == "done" and parameters.outside and parameters.orbit_size:
            scaled = objective.outside(vector)
            outside = replace(scaled, pull=scaled.pull / objective.noise, curvature=scaled.curvature / objective.noise)
            joint = with_outside(parameters, covariance, curvature, outside)
            axes = parameters.effective_axes()
            together = (offsets, jitter, state, axes.T @ outside.curvature @ axes)
            covariance = joint.covariance if joint else parameter_covariance(parameters, vector, curvature, *together)
        if state.stage == "done":
            rivals = [] if absent else state.rivals
            intervals = amplitude_intervals(parameters, vector, covariance, offsets, jitter, times, rivals)
        stretch = np.ones(parameters.size)
        for name, (low, high) in intervals.ends.items():
            index = parameters.names.index(name)
            arm = max(vector[index] - low, high - vector[index])
            stretch[index] = min(arm / np.sqrt(covariance[index, index]), _ENDLESS)
        return cls(noise_scale, offsets, jitter, covariance * np.outer(stretch, stretch), joint, intervals)
