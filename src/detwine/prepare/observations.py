"""Everything about a run's data that the fit needs."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.colours import Colours
from detwine.core.epoch import Series
from detwine.core.errors import InputError, Notice
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.prepare import colours
from detwine.prepare.gridding import ESTIMATED, put_on_grids
from detwine.prepare.spikes import reject_spikes
from detwine.prepare.survey import Survey
from detwine.prepare.timetable import Timetable


@dataclass
class Observations:
    timetable: Timetable
    segments: list[Segment]
    # [segment, epoch]: the variance of sqrt(weight) * residual that the noise alone should leave.
    expected_variance: Array
    # Per epoch: whether its weights were estimated from the spectrum, so that the fit may revise them.
    estimated: Array
    snr: Array
    rejected: Array
    assumptions: list[str]
    warnings: list[Notice]
    colours: Colours | None = None
    # Per epoch, in ln(wavelength): the sigma by which it is less sharp than the best.
    blur: Array | None = None
    # Of the sharpest spectra: the resolving power, if the epoch table gives it, and the files' pixels in km/s.
    resolution: float | None = None
    pixel_kms: float | None = None
    light_is_given: bool = False


def observe(run: Run, series: Series, timetable: Timetable, survey: Survey) -> Observations:
    if run.data.continuum_windows and not run.data.normalise:
        raise InputError("[data] continuum_windows serve to normalise. Set normalise = true, or delete them.")
    gridded = put_on_grids(series, survey, run.data)
    rejected = np.zeros(len(series.epochs), dtype=int)
    for grid, segment, variance in zip(survey.grids, gridded.segments, gridded.expected_variance, strict=True):
        present, needed = int(segment.weight.any(axis=1).sum()), len(timetable.components) + 1
        if present < needed:
            raise InputError(
                f"Only {present} spectra have usable pixels in {grid.limits[0]:g} to {grid.limits[1]:g} Angstrom, "
                f"and {needed} are needed. Change [data] ranges or mask."
            )
        if run.model.rejection_sigmas:
            rejected += reject_spikes(segment, variance, grid.steps / grid.step)
    equal = run.data.weights == "equal"
    estimated = np.array([source == ESTIMATED and not equal for source in gridded.noise_sources])
    weights = "equal" if equal else f"from {' and '.join(dict.fromkeys(gridded.noise_sources))}"
    assumptions = [*series.assumptions, grid_sentence(survey, gridded.segments), f"Weights are {weights}."]
    if run.data.normalise:
        curve = "a curve through the continuum windows" if run.data.continuum_windows else "its upper envelope"
        assumptions.append(f"Each spectrum was divided by {curve}.")
    light_is_given = bool(run.model.light or series.epochs[0].light)
    if run.model.stars > 1 and not light_is_given:
        assumptions.append("The stars are taken as equally bright; [model] light sets the depths of their lines.")
    light = timetable.light[:, : timetable.stars]
    if found := colours.star_colours(run, light, gridded.segments):
        colours.even_out_eclipses(found, light, gridded.segments)
        assumptions.append(colours.sentence(found, light, gridded.segments))
    if run.model.static == "telluric" and not np.any(timetable.static_velocity):
        assumptions.append(
            "No barycentric correction is known, so telluric lines are taken to stand still in the files, and "
            "the stars' velocities are those in the files' frame."
        )
    return Observations(
        timetable,
        gridded.segments,
        gridded.expected_variance,
        estimated,
        gridded.snr,
        rejected,
        assumptions,
        series.warnings,
        found,
        survey.blur,
        max((epoch.resolution for epoch in series.epochs if epoch.resolution), default=None),
        SPEED_OF_LIGHT * float(np.median([np.median(grid.steps[grid.counts > 0]) for grid in survey.grids])),
        light_is_given or bool(run.model.light_table),
    )


def grid_sentence(survey: Survey, segments: list[Segment]) -> str:
    low, high = survey.grids[0].limits[0], survey.grids[-1].limits[1]
    ranges = "" if len(segments) == 1 else f" in {len(segments)} ranges"
    own = "; each spectrum keeps its own pixels" if survey.own_pixels else ""
    blurred = " and resolution" if survey.blur.any() else ""
    return (
        f"{low:.1f} to {high:.1f} Angstrom{ranges}: {sum(segment.pixels for segment in segments):,} pixels "
        f"of {np.median([segment.step_kms for segment in segments]):.3g} km/s{own}{blurred}."
    )
