"""The stars' spectra with what smoothing and damping took from them put back.

A result's spectra are pulled towards smooth, flat ones, which lowers and widens their lines by a few per cent,
or by a quarter for a faint star. The difference lies in the residuals, so a plain separation of those recovers it,
whatever the penalty was.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.result import Residuals, Result
from detwine.outcome.undetected import colour_of, detected_stars, log_shifts

# Modes that the motion separates less well than this, as a share of a star's weight, stay as the result has them.
_LEAST_SEPARATION = 0.01
_LEAST_SEEN = 0.1  # of the epochs' weight: where fewer reach, the correction is not scaled up further
_NOISE_PIXELS = 301
_WAVES_AT_ONCE = 20_000


@dataclass(frozen=True)
class Stretch:
    """Evenly spaced pixels of one star: ln(Angstrom), flux - 1, and the inverse variance, which is 0 without data."""

    position: Array
    depth: Array
    weight: Array
    # The noise's power in each mode from 0 to pi radians per pixel, over that which `weight` implies.
    colour: Array
    # The depths as the result has them.
    written: Array

    @property
    def step(self) -> float:
        return float(self.position[1] - self.position[0])


def unsmoothed(result: Result, names: list[str], most_pixels: int | None = None) -> dict[str, list[Stretch]]:
    """For each of these stars, a stretch for each range. With `most_pixels`, only so many in its middle have weight."""
    ranges = [part for part in result.residuals if part.wavelength.size > 1]
    if not names or not ranges:
        return {}
    light = np.nan_to_num(np.column_stack([result.epochs[f"light_{name}"] for name in names]))
    shifts = np.column_stack([log_shifts(result, name) for name in names])
    parts = [_separated(_middle(part, most_pixels), light, shifts) for part in ranges]
    ends = np.log([part.wavelength[[0, -1]] for part in ranges])
    stretches: dict[str, list[Stretch]] = {name: [] for name in names}
    for index, name in enumerate(names):
        spectrum, lit = result.spectra[name], shifts[light[:, index] > 0, index]
        position = np.log(spectrum.wavelength)
        usable = np.isfinite(spectrum.flux + position)
        # Neighbouring ranges reach into each other, and have shared out their pixels half way.
        centre = (lit.min() + lit.max()) / 2 if lit.size else 0.0
        owner = np.searchsorted((ends[:-1, 1] + ends[1:, 0]) / 2 - centre, position)
        for number, correction in enumerate(part[index] for part in parts):
            if (own := usable & (owner == number)).sum() > 1:
                stretch = _corrected(position[own], spectrum.flux[own] - 1, correction, result, name)
                stretches[name] += [stretch] if stretch.weight.any() else []
    return stretches


def usable_stretches(result: Result, names: list[str] | None = None) -> dict[str, list[Stretch]]:
    """`unsmoothed` for a tool: it refuses a star without data. By default it takes the detected stars."""
    if not (stretches := unsmoothed(result, detected_stars(result) if names is None else names)):
        raise InputError("No star is detected in this result, so it has no spectrum to work on. See its warnings.")
    for name in (name for name, own in stretches.items() if not own):
        raise InputError(f"Star {name.upper()} has no light in this result, so it has no spectrum to work on.")
    return stretches


def _middle(part: Residuals, pixels: int | None) -> Residuals:
    margin = max(part.wavelength.size - (pixels or part.wavelength.size), 0) // 2
    kept = slice(margin, part.wavelength.size - margin)
    return Residuals(part.wavelength[kept], part.values[:, kept])


def _corrected(position: Array, depth: Array, correction: Stretch, result: Result, star: str) -> Stretch:
    grid = position[0] + np.ptp(position) * np.linspace(0, 1, round(np.ptp(position) / correction.step) + 1)
    pixel = np.rint((position - position[0]) / correction.step).astype(int)
    place, colour = (grid - correction.position[0]) / correction.step, colour_of(result, star, np.exp(grid))
    weight = np.pad(correction.weight, 1).take(np.rint(place).astype(int) + 1, mode="clip") * colour**2
    weight *= np.isin(np.arange(grid.size), pixel)
    written = np.interp(grid, position, depth)
    change = ndimage.map_coordinates(correction.depth, [place], order=5, mode="mirror") / colour
    return Stretch(grid, written + np.where(weight > 0, change, 0), weight, correction.colour, written)


def within(
    stretches: list[Stretch], span: tuple[float, float] | None, masks: Sequence[tuple[float, float]], star: str
) -> list[Stretch]:
    """Without weight outside `span` and inside `masks`."""
    kept = []
    for stretch in stretches:
        wavelength, weight = np.exp(stretch.position), stretch.weight.copy()
        for low, high in [*masks, *([(0, span[0]), (span[1], np.inf)] if span else [])]:
            weight[(wavelength >= low) & (wavelength <= high)] = 0
        if weight.any():
            kept.append(replace(stretch, weight=weight))
    if not kept:
        low, high = np.exp([stretches[0].position[0], stretches[-1].position[-1]])
        raise InputError(f"The range and masks leave nothing of star {star.upper()}, {low:.1f} to {high:.1f} A.")
    return kept


def _separated(residuals: Residuals, light: Array, offsets: Array) -> list[Stretch]:
    """The least-squares separation of one range's residuals, mode by mode."""
    pixels, stars = residuals.wavelength.size, light.shape[1]
    start, end = np.log(residuals.wavelength[[0, -1]])
    step = (end - start) / (pixels - 1)
    centre = np.rint(offsets.mean(axis=0) / step)
    shifts = offsets / step - centre
    margin = int(np.abs(shifts).max()) + 2
    length = fft.next_fast_len(pixels + 4 * margin, real=True)
    waves = 2 * np.pi * np.fft.rfftfreq(length)

    weights, power = np.zeros(len(light)), np.zeros(waves.size)
    stacked = np.zeros((waves.size, stars), complex)
    seen, scatter, counts = np.zeros((3, stars, length))
    for epoch, row in enumerate(residuals.values):
        used = np.pad(np.isfinite(row), (margin, length - pixels - margin))
        if not used.any():
            continue
        values = np.pad(np.nan_to_num(row.astype(float)), (margin, length - pixels - margin))
        weights[epoch] = 1 / max(np.mean(values[used] ** 2), 1e-12)
        transform = fft.rfft(values)
        power += weights[epoch] * np.abs(transform) ** 2
        stacked += weights[epoch] * light[epoch] * transform[:, None] * np.exp(1j * np.outer(waves, shifts[epoch]))
        for star, shift in enumerate(np.rint(shifts[epoch]).astype(int)):
            weight = weights[epoch] * light[epoch, star] ** 2
            seen[star] += weight * np.roll(used, -shift)
            scatter[star] += weight * np.roll(weights[epoch] * values**2, -shift)
            counts[star] += weight * np.roll(used, -shift) > 0

    total = weights @ light**2 + 1e-300
    correction, amplification = np.empty_like(stacked), np.empty(stacked.shape)
    for first in range(0, waves.size, _WAVES_AT_ONCE):
        block = slice(first, first + _WAVES_AT_ONCE)
        design = np.sqrt(weights)[:, None] * light * np.exp(-1j * waves[block, None, None] * shifts)
        normal = design.conj().transpose(0, 2, 1) @ design
        inverse = np.linalg.inv(normal + np.diag(_LEAST_SEPARATION * total * (stars > 1) + 1e-30))
        correction[block] = (inverse @ stacked[block, :, None])[..., 0]
        amplification[block] = np.einsum("wst,wts->ws", inverse @ normal, inverse).real * total

    # Resampled spectra have less noise in their shortest waves.
    power = ndimage.uniform_filter1d(power, max(waves.size // 20, 1))
    power /= power.mean() + 1e-300
    spare = max(1 - stars / max(np.count_nonzero(weights), 1), 0.25)  # the spectra have taken up the rest of the noise
    stretches = []
    for star in range(stars):
        around = [ndimage.uniform_filter1d(values[star], _NOISE_PIXELS) for values in (scatter, seen)]
        variance = np.maximum(around[0] / np.maximum(around[1], 1e-300), 1e-2) / spare
        # Where few epochs reach, a star cannot be told from the others.
        weight = np.where(counts[star] >= min(stars + 1, counts[star].max()), seen[star], 0) / variance
        position = start + step * (np.arange(length) - margin - centre[star])
        kept = slice(pixels + 2 * margin)
        # Near an end or a gap, the epochs that are missing have added nothing.
        depth = fft.irfft(correction[:, star], length) / np.maximum(seen[star] / total[star], _LEAST_SEEN)
        stretches.append(
            Stretch(position[kept], depth[kept], weight[kept], amplification[:, star] * power, 0 * depth[kept])
        )
    return stretches
