"""The second pass over the spectra: normalise, weigh and mask each, and put it on the grids."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.data_settings import DataSettings
from detwine.core.epoch import Epoch, Series
from detwine.core.errors import InputError
from detwine.core.segment import OwnPixels, OwnPixelSegment, Segment
from detwine.core.spectrum import Spectrum
from detwine.prepare.continuum import ENVELOPE_KMS, normalised
from detwine.prepare.noise import estimate_noise
from detwine.prepare.own_pixels import own_pixels
from detwine.prepare.resample import part_of, resample, stretches
from detwine.prepare.survey import Grid, Survey

FILE_ERRORS, TABLE_SNR, ESTIMATED = (
    "the files' errors",
    "the epoch table's snr",
    "noise measured in the spectra",
)


@dataclass(frozen=True)
class Gridded:
    segments: list[Segment]
    # [segment, epoch]: the variance of sqrt(weight) * residual that the noise alone should leave.
    expected_variance: Array
    snr: Array
    noise_sources: list[str]


def put_on_grids(series: Series, survey: Survey, data: DataSettings) -> Gridded:
    count = len(series.epochs)
    segments = [
        Segment(grid.start, grid.step, np.zeros((count, grid.pixels)), np.zeros((count, grid.pixels), np.float32))
        for grid in survey.grids
    ]
    own: list[list[OwnPixels]] = [[] for _ in segments]
    variance, snr, sources = np.ones((len(segments), count)), np.zeros(count), []
    for row, epoch in enumerate(series.epochs):
        spectrum = series.load(row)
        sources.append(FILE_ERRORS if spectrum.error is not None else TABLE_SNR if epoch.snr else ESTIMATED)
        whole, errors = list(stretches(spectrum)), []
        del spectrum
        for index, (grid, segment) in enumerate(zip(survey.grids, segments, strict=True)):
            parts = [part for interval in whole if (part := _with_errors(interval, grid, epoch, data))]
            if parts:
                _check_normalised(parts, epoch, data)
                errors += [np.nanmedian(part.error) for part in parts if part.error is not None]
                variance[index, row] = _fill_row(segment, row, parts, grid, data, survey.own_pixels)
            if survey.own_pixels:
                own[index].append(_own_pixels(parts, grid, data, survey.blur[row]))
        if not any(segment.weight[row].any() for segment in segments):
            raise InputError(
                f"{epoch.name} has no usable pixels in the ranges. Leave it out, or change [data] ranges or mask."
            )
        snr[row] = 1 / np.median(errors)
    if survey.own_pixels:
        segments = [OwnPixelSegment(s.start, s.step, s.depth, s.weight, o) for s, o in zip(segments, own, strict=True)]
    return Gridded(segments, variance, snr, sources)


def _with_errors(interval: Spectrum, grid: Grid, epoch: Epoch, data: DataSettings) -> Spectrum | None:
    """The part of a gapless interval in and around a range, normalised if asked, with errors."""
    ends = grid.start + grid.step * np.array([-1, grid.pixels])
    low, high = np.searchsorted(interval.wavelength, np.exp(ends))
    if low == high:
        return None
    if data.normalise:  # the continuum at the ends depends on what lies beyond them
        beyond = ENVELOPE_KMS / SPEED_OF_LIGHT * np.array([-1, 1])
        low, high = np.searchsorted(interval.wavelength, np.exp(ends + beyond))
    part = part_of(interval, max(low - 16, 0), high + 16)
    # Pipelines fill gaps with zeros. Only a run of them is a gap: a single one may be a black line core.
    if (zeros := part.flux == 0).any():
        part.flux = np.where(ndimage.binary_opening(zeros, np.ones(3)), np.nan, part.flux)
    if data.normalise:
        part = normalised(part, data.continuum_windows)
    if np.isfinite(part.flux).sum() < 2:
        return None
    if part.error is None and epoch.snr:
        part.error = np.full(part.flux.size, 1 / epoch.snr)
    elif part.error is None:
        # Raw spectra still carry the blaze in their noise.
        part.error = estimate_noise(part.flux, 512 if data.normalise else 4096)
    return part


def _check_normalised(parts: list[Spectrum], epoch: Epoch, data: DataSettings) -> None:
    if data.normalise:
        return
    low, middle, high = np.nanpercentile(np.concatenate([part.flux for part in parts]), [5, 50, 95])
    if low > 1.5 or high < 0.5 or not -1 < middle < 10:
        raise InputError(
            f"{epoch.name} is not normalised: its median flux is {middle:.4g}, where the continuum should be 1. "
            "Set normalise = true under [data]."
        )


def _masked(wavelength: Array, data: DataSettings) -> Array:
    masked = np.zeros(wavelength.size, dtype=bool)
    for low, high in data.mask:
        masked |= (wavelength >= low) & (wavelength <= high)
    return masked


def _joined(parts: list[Spectrum]) -> Spectrum:
    columns = (np.concatenate([getattr(part, name) for part in parts]) for name in ("wavelength", "flux", "error"))
    return Spectrum(*columns, order_sizes=[part.flux.size for part in parts])


def _fill_row(segment: Segment, row: int, parts: list[Spectrum], grid: Grid, data: DataSettings, own: bool) -> float:
    """Returns the expected variance of the row's weighted residuals."""
    flux, weight = resample(parts[0] if len(parts) == 1 else _joined(parts), grid.start, grid.step, grid.pixels)
    weight[_masked(segment.wavelength, data)] = 0
    used = weight > 0
    segment.depth[row] = np.where(used, flux - 1, 0)
    segment.weight[row] = used if data.weights == "equal" else weight
    if not used.any():
        return 1.0
    per_pixel = grid.step / grid.steps[row] if grid.steps[row] else 1.0  # of the spectrum's own pixels
    if data.weights == "equal":
        return float(np.mean(1 / weight[used])) * (per_pixel if own else min(per_pixel, 1.0))
    return 1.0 if own else min(per_pixel, 1.0)


def _own_pixels(parts: list[Spectrum], grid: Grid, data: DataSettings, blur: float) -> OwnPixels:
    spectrum = _joined(parts) if parts else Spectrum([], [], [])
    assert spectrum.error is not None
    wavelength = spectrum.wavelength
    used = np.isfinite(spectrum.flux) & ~_masked(wavelength, data)
    used &= (wavelength >= grid.limits[0]) & (wavelength <= grid.limits[1])
    weight = np.ones(used.sum()) if data.weights == "equal" else spectrum.error[used] ** -2.0
    position = (np.log(wavelength[used]) - grid.start) / grid.step
    return own_pixels(position, spectrum.flux[used] - 1, weight, grid.pixels, blur / grid.step)
