"""Wider pixels for spectra whose lines are all broad: how wide they may be, and the data on them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.prepare.noise_bands import NoiseBands
from detwine.prepare.observations import Observations, grid_sentence
from detwine.prepare.survey import Survey

_FACTORS = (16, 12, 8, 6, 4, 3, 2)
_WIDEST_KMS = 13.0
_FEWEST_PIXELS, _FEWEST_IN_A_RANGE = 2048, 256  # after binning; fewer take no time, and tell the noise poorly
_LEAST_SWING = 10  # binned pixels that each star must move by
_MOST_LOST = 0.002  # of the pixels, in bins that a gap cuts. The orbit moves by about sqrt(this) sigma.
_REACH = 4  # binned pixels to either side of the filter's middle


def possible_factors(run: Run, survey: Survey) -> list[int]:
    """From the largest down. Empty if the step is given, or a setting counts in pixels or needs unbinned ones."""
    data, model = run.data, run.model
    if data.step or data.pixels != "auto" or survey.own_pixels or data.weights != "auto" or run.output.fd3:
        return []
    if not model.is_automatic or model.static != "none":
        return []
    if run.fit.criterion == "peak":
        return []
    pixels, step = [grid.pixels for grid in survey.grids], SPEED_OF_LIGHT * max(grid.step for grid in survey.grids)
    most = min(_WIDEST_KMS / step, sum(pixels) / _FEWEST_PIXELS, min(pixels) / _FEWEST_IN_A_RANGE)
    return [factor for factor in _FACTORS if factor <= most]


def widest_factor(data: Observations, factors: list[int], velocities: Array | None) -> int:
    """The first of `factors` that loses only noise: at rest, and in the stars' frames if `velocities` are known."""
    timetable = data.timetable
    frames = [np.zeros(len(timetable.files)), timetable.observer_velocity]
    if velocities is not None:
        frames += list(velocities.T)
        swing = np.ptp(velocities, axis=0).min() / max(segment.step_kms for segment in data.segments)
        factors = [factor for factor in factors if factor * _LEAST_SWING <= swing]
    weights = [row for segment in data.segments for row in segment.weight]
    gaps = sum(np.count_nonzero((row[:-2] > 0) & (row[1:-1] == 0) & (row[2:] == 0)) for row in weights)
    factors = [factor for factor in factors if gaps * factor <= _MOST_LOST * sum(map(np.count_nonzero, weights))]
    shifts = np.unique([np.zeros(len(timetable.files)), *timetable.log_shifts(np.array(frames).T).T], axis=0)
    ranges = [NoiseBands(segment, list(shifts / segment.step)) for segment in data.segments if factors]
    return next((factor for factor in factors if all(bands.allow(factor) for bands in ranges)), 1)


def binned_survey(survey: Survey, factor: int) -> Survey:
    grids = [
        replace(g, start=g.start + g.step * (factor - 1) / 2, step=g.step * factor, pixels=g.pixels // factor)
        for g in survey.grids
    ]
    return replace(survey, grids=grids)


def binned(data: Observations, survey: Survey, factor: int) -> Observations:
    """The data with `factor` pixels binned into one. `survey` is that of the unbinned data."""
    wide, taps, segments = binned_survey(survey, factor), _low_pass(factor), []
    variance = np.ones(data.expected_variance.shape)
    for index, (grid, fine) in enumerate(zip(wide.grids, data.segments, strict=True)):
        shape = (len(fine.epochs), grid.pixels)
        segments.append(segment := Segment(grid.start, grid.step, np.zeros(shape), np.zeros(shape, np.float32)))
        for epoch in fine.epochs:
            if fine.weight[epoch, : grid.pixels * factor].any():
                segment.depth[epoch], segment.weight[epoch] = _binned_row(fine.depth[epoch], fine.weight[epoch], taps)
        # Noise that a pipeline has correlated between pixels does not average down, and must not count as misfit.
        own = np.minimum(data.expected_variance[index] * factor, 1)
        correlation_factor = NoiseBands(fine, []).reddening(factor) * np.median(data.expected_variance[index] / own)
        variance[index] = own * (correlation_factor if abs(correlation_factor - 1) > 0.1 else 1)
    before = grid_sentence(survey, data.segments)
    after = (
        f"{grid_sentence(wide, segments)[:-1]}, each binned from {factor}, since the spectra show no narrower lines. "
        f"[data] step = {np.median([segment.step_kms for segment in data.segments]):.3g} keeps their own."
    )
    assumptions = [after if sentence == before else sentence for sentence in data.assumptions]
    return replace(data, segments=segments, expected_variance=variance, assumptions=assumptions)


def _low_pass(factor: int) -> Array:
    """[neighbouring bin, pixel in it]. A plain mean would widen the lines. This filter passes periods of over four
    bins unchanged, and its square adds up to 1 with its aliases, so that white noise stays white."""
    places = (np.arange((2 * _REACH + 1) * factor) + 0.5) / factor - _REACH - 0.5
    frequencies = (np.arange(150) + 0.5) / 200  # cycles per bin
    gain = np.cos(np.pi / 2 * np.clip(2 * frequencies - 0.5, 0, 1))
    taps = np.cos(2 * np.pi * np.outer(places, frequencies)) @ gain / (100 * factor)
    # Cutting off its tails must not change a line's depth or width.
    moments = (places / _REACH) ** np.array([0, 2, 4])[:, None]
    return (taps + np.linalg.lstsq(moments, [1, 0, 0] - moments @ taps)[0]).reshape(-1, factor)


def _binned_row(depth: Array, weight: Array, taps: Array) -> tuple[Array, Array]:
    factor = taps.shape[1]
    bins = depth.size // factor
    pixel, depth, weight = (
        values[: bins * factor].reshape(bins, factor) for values in (np.arange(depth.size), depth, weight.astype(float))
    )
    total = weight.sum(axis=1)
    used = total > 0
    share = weight / np.where(used, total, 1)[:, None]
    # Each pixel's departure from the curve through the bins' means is weighted, so that bad pixels shift no line.
    curve = np.interp(pixel, (share * pixel).sum(axis=1)[used], (share * depth).sum(axis=1)[used])
    evened = curve + factor * share * (depth - curve)
    parts = np.pad(evened @ taps.T, ((_REACH, _REACH), (0, 0)))
    filtered = sum(parts[lag : lag + bins, lag] for lag in range(len(taps)))
    # The filter must not reach into a gap, or into much noisier pixels.
    clear = ndimage.minimum_filter1d(total, len(taps), mode="constant") > total / 10
    used &= (weight > 0).all(axis=1) | ndimage.minimum_filter1d(used, 3, mode="constant")
    return np.where(clear, filtered, evened.mean(axis=1)) * used, total * used
