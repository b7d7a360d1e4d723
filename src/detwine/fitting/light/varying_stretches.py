"""Stretches in which a star's lines change, such as a Be star's emission."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import Array
from detwine.fitting.light.narrow_lines import widest_line
from detwine.fitting.light.residuals import Trail, band_passed, gathered, running_median, runs
from detwine.fitting.light.window import Window
from detwine.fitting.tuning.evidence import smoothed_power
from detwine.model.problem import Problem
from detwine.model.variation import Variation

_MOST_MODES = 3
_ECHO = 20.0
_EDGE = 1.6  # the excess at which a stretch ends
_WIDTHS_KMS = (20.0, 60.0, 180.0)
_LEVEL_KMS = 8000.0
_SIGNIFICANCE = 6.0
_MOST_STRETCHES = 8
_MOST_COVERED = 0.3  # of the pixels: more is light that the model lacks, or a change of all lines
_WING_KMS = 200.0  # for each factor of ten in the excess
_ORBITAL_POWERS = 4
_SWEEPS = 4
_LEVEL_ERROR = 0.003  # of the whole continuum: how well the two sides of a stretch are known to be alike


@dataclass(frozen=True)
class _Stretch:
    excess: float  # of power in the residuals, over that of the noise
    star: int
    pixels: Array
    width: int  # at which it shows best
    level: float  # the noise's power at that width


def varying_stretches(
    trail: Trail, problem: Problem, x: Array, velocities: Array, least_excess: float
) -> list[Variation]:
    """`trail` has the residuals that no shift and no change of light explains."""
    shifts = problem.operator.shifts[:, : velocities.shape[1]]
    whole: Trail | None = None
    found: list[Variation] = []
    taken = np.zeros(trail.segment.pixels, dtype=bool)
    for stretch in sorted(_stretches(trail, shifts, least_excess), key=lambda s: -s.excess)[: 2 * _MOST_STRETCHES]:
        own = shifts[:, stretch.star]
        low, high = (max(int(end + own.mean()), 0) for end in stretch.pixels[[0, -1]])
        if taken[low:high].any() or len(found) == _MOST_STRETCHES:
            continue
        star = _owner(whole := whole or Trail.of(problem, x, trail.timetable, trail.variance), stretch, shifts)
        if star is not None:
            # The stars' spectra have taken up its wings, the more so the stronger it is.
            wing = int(_WING_KMS / trail.segment.step_kms * max(np.log10(stretch.excess) - 1, 0))
            low = max(low - wing, int(np.flatnonzero(taken[:low]).max(initial=-1)) + 1)
            high = min(high + wing, high + int(np.append(taken[high:], True).argmax()))
            pixels = np.arange(low, high) - round(shifts[:, star].mean())
            window, variance = Window.freed(problem, x, pixels, shifts[:, star]), float(np.median(trail.variance))
            patterns, amplitudes, doubt = _fitted(window, replace(stretch, star=star), shifts, variance)
            if len(patterns):
                found.append(Variation(star, velocities[:, star], int(pixels[0]), patterns, amplitudes, doubt, False))
        taken[low:high] = True
    return found


def restless_pixels(trail: Trail, problem: Problem, stars: int, least_excess: float) -> Array:
    """Where stretches would be sought, in any star's frame."""
    found = [stretch.pixels for stretch in _stretches(trail, problem.operator.shifts[:, :stars], least_excess)]
    return np.concatenate([np.empty(0, int), *found])


def _stretches(trail: Trail, shifts: Array, least_excess: float) -> Iterator[_Stretch]:
    segment, whole = trail.segment, np.rint(shifts).astype(int)
    widths = {max(round(kms / segment.step_kms), 1) | 1 for kms in _WIDTHS_KMS}
    widths = {width for width in widths if 12 * width < segment.pixels}
    excesses = {width: _excess(trail, whole, width) for width in sorted(widths)}
    freedom = 2 * (len(whole) - 2)
    least = max(least_excess, (1 + _SIGNIFICANCE * np.sqrt(2 / 9 / freedom)) ** 3)
    # A glaring stretch bends the spectra, and so makes fainter ones elsewhere. They wait until it has been taken out.
    top = max((excess.max() for by_star in excesses.values() for excess, _ in by_star), default=0.0)
    least = max(least, top / _ECHO)
    for star, first in enumerate(-whole.max(axis=0)):
        for edge in (_EDGE, np.sqrt(_EDGE * least), least):
            inside = np.zeros(segment.pixels + np.ptp(whole[:, star]), dtype=bool)
            for width, by_star in excesses.items():
                excess, _ = by_star[star]
                if excess.max() > least:
                    pieces, _ = ndimage.label(excess > edge)
                    plain = np.isin(pieces, pieces[(excess > least) & ~ndimage.maximum_filter1d(inside, 6 * width)])
                    inside |= ndimage.maximum_filter1d(plain, 3 * width)
            if inside.mean() < _MOST_COVERED or least <= least_excess * 2:
                break
        for low, high in runs(inside) if inside.mean() < _MOST_COVERED else ():
            peak, width = max((by_star[star][0][low:high].max(), width) for width, by_star in excesses.items())
            level = float(excesses[width][star][1][low:high].mean())
            yield _Stretch(float(peak), star, first + np.arange(low, high), width, level)


def _excess(trail: Trail, shifts: Array, width: int) -> list[tuple[Array, Array]]:
    """In each star's frame, the power at this width over its usual level, and that level.

    Each pixel's two worst epochs are left out, so that cosmic rays and bad epochs make none.
    """
    pixels = trail.segment.pixels
    sums = [np.zeros((4, pixels + np.ptp(own)), np.float32) for own in shifts.T]
    for epoch in trail.segment.epochs:
        weight = trail.weight(epoch)
        power = band_passed(trail.values[epoch] * np.sqrt(weight), width) ** 2
        for own, rows in zip(shifts.T, sums, strict=True):
            total, count, top, second = rows[:, own.max() - own[epoch] :][:, :pixels]
            total += power
            count += weight > 0
            np.maximum(second, np.minimum(top, power), out=second)
            np.maximum(top, power, out=top)
    found = []
    for total, count, top, second in sums:
        used = count > 0.6 * len(shifts)
        mean = ndimage.uniform_filter1d((total - top - second) / np.maximum(count - 2, 1) * used, 3 * width)
        block = int(_LEVEL_KMS / trail.segment.step_kms)
        usual, whole = (np.maximum(running_median(v, block, used), 0.2) for v in (mean, total / np.maximum(count, 1)))
        found.append((mean / usual, np.maximum(whole, 1)))
    return found


def _owner(trail: Trail, stretch: _Stretch, shifts: Array) -> int | None:
    """The star in whose frame two patterns describe it best. None if narrow lines at rest do as well."""
    centre = shifts[:, stretch.star].mean()

    def sigmas(epoch: int) -> Array:
        weight = trail.weight(epoch)
        return trail.values[epoch] * np.sqrt(np.minimum(weight, np.median(weight[weight > 0]) if weight.any() else 0))

    def leading(own: Array) -> tuple[float, float]:
        margin = int(np.ptp(shifts))
        pixels = np.arange(stretch.pixels[0] - margin, stretch.pixels[-1] + margin) + round(centre - own.mean())
        rows = [gathered(sigmas(epoch), pixels, shift) for epoch, shift in enumerate(own)]
        _, sizes, patterns = np.linalg.svd(ndimage.uniform_filter1d(rows, stretch.width // 3 | 1), full_matrices=False)
        power = sizes[:2] ** 2 @ patterns[:2] ** 2
        low, high = next(ends for ends in runs(power > 0.2 * power.max()) if ends[1] > power.argmax())
        return float(power.sum()), high - low

    (power, breadth), star = max((leading(own), star) for star, own in enumerate(shifts.T))
    at_rest = max(leading(trail.shifts(frame))[0] for frame in trail.frames)

    return star if power > (0.8 if breadth > 1.3 * widest_line(trail) else 1.1) * at_rest else None


def _fitted(window: Window, stretch: _Stretch, shifts: Array, variance: float) -> tuple[Array, Array, Array]:
    """Patterns, amplitudes and doubt. The stars' spectra give back what they had taken up of the variation.

    A pattern would take up errors of the pair's semi-amplitudes and hold them there. So those are free meanwhile, and
    what only goes with the velocity begins no pattern.
    """
    epochs, size, pair = len(window.shifts), window.places.size, min(shifts.shape[1], 2)
    swing = shifts[:, 0] - (shifts[:, 1] if pair > 1 else 0)
    swing = (swing - swing.mean()) / (swing.std() + 1e-9)

    orbital = np.linalg.qr(np.vander(swing, min(_ORBITAL_POWERS, epochs // 3)))[0]

    def in_frame(values: Array) -> Array:
        return np.array([gathered(row, window.places, shift) for row, shift in zip(values, window.shifts, strict=True)])

    def refitted(patterns: Array, amplitudes: Array) -> tuple[Array, Array]:
        """The amplitudes, and the pull that they leave."""
        count = amplitudes.size
        rows = np.array([[window.moved(pattern, epoch) for pattern in patterns] for epoch in range(epochs)])
        curves = np.einsum("em,emp->ep", amplitudes, rows)
        slopes = window.slopes(curves, pair)
        if stretch.star < pair:
            slopes[:, stretch.star] -= np.gradient(curves, axis=1)
        mixing = np.zeros((epochs, len(patterns) + pair, count + pair))
        mixing[:, :-pair, :count] = np.eye(count).reshape(epochs, -1, count)
        mixing[:, -pair:, count:] = swing[:, None, None] * np.eye(pair)
        rows = np.concatenate([rows, slopes], axis=1)
        side, curvature = window.equations(rows, mixing)
        curvature += variance * np.eye(side.size)
        if pair > 1:
            # Amplitudes that go with the velocity look like a step, up in one star's continuum and down in the other's.
            step, response = window.step(curves)
            slope = np.einsum("emp,ep,emk->k", rows, response, mixing)
            slope[count:] = 0
            side = side + variance / _LEVEL_ERROR**2 * slope * (step + np.sum(response * curves))
            curvature += variance / _LEVEL_ERROR**2 * np.outer(slope, slope)
        best = np.linalg.solve(curvature, side)
        left = window.pull - window.resisted(np.einsum("em,emp->ep", mixing @ best, rows))
        return best[:count].reshape(epochs, -1), in_frame(left) / variance

    weight = np.maximum(in_frame(window.weight), 0) / variance
    root = np.sqrt(weight + 0.01 * weight.mean())
    patterns, amplitudes, pull = np.empty((0, size)), np.empty((epochs, 0)), in_frame(window.pull) / variance
    for modes in range(1, min(_MOST_MODES, epochs // 4) + 1):
        sigmas = pull / root / np.sqrt(stretch.level)
        further = _further_mode(sigmas - orbital @ (orbital.T @ sigmas), stretch.width)
        if further is None:
            break
        further = further / root.mean(axis=1)
        patterns, amplitudes = np.vstack([patterns, np.zeros(size)]), np.column_stack([amplitudes, further])
        for _ in range(_SWEEPS):
            patterns, amplitudes = _normalised(patterns, amplitudes)
            hold = np.einsum("ep,em,en->pmn", weight, amplitudes, amplitudes) + 0.01 * weight.mean() * np.eye(modes)
            patterns = patterns + np.linalg.solve(hold, (pull.T @ amplitudes)[..., None])[..., 0].T
            noise = stretch.level / np.median(np.einsum("pmm->pm", hold), axis=0)
            patterns = np.array([_filtered(*own, stretch.width) for own in zip(patterns, noise, strict=True)])
            amplitudes, pull = refitted(patterns, amplitudes)
    if len(patterns):
        curves = np.array([window.moved(row @ patterns, epoch) for epoch, row in enumerate(amplitudes)])
        pull = in_frame(window.pull - window.resisted(curves)) / variance
    power = ndimage.uniform_filter1d(pull / root, stretch.width) ** 2 * stretch.width / stretch.level
    excess = ndimage.uniform_filter1d(power.mean(axis=0), 3 * stretch.width)
    doubt = np.where(excess > 2, excess - 1, 0) / (root**2).mean(axis=0)
    return (*_normalised(patterns, amplitudes), doubt)


def _further_mode(sigmas: Array, width: int) -> Array | None:
    """By epoch, the amplitudes of a pattern that stands out of these residuals."""
    best, amplitudes = 2.0, None
    for size in {max(width // 3, 1), width}:
        bins = np.add.reduceat(sigmas, np.arange(0, sigmas.shape[1], size), axis=1) / np.sqrt(size)
        by_epoch, sizes, _ = np.linalg.svd(bins, full_matrices=False)
        if (height := sizes[0] - np.sqrt(bins.shape).sum()) > best:
            best, amplitudes = height, by_epoch[:, 0]
    return amplitudes


def _normalised(patterns: Array, amplitudes: Array) -> tuple[Array, Array]:
    """The same sum, less its mean, with independent amplitudes of rms 1 and the strongest pattern first."""
    if not len(patterns):
        return patterns, amplitudes
    unit, mixed = np.linalg.qr(amplitudes - amplitudes.mean(axis=0))
    turn, sizes, shapes = np.linalg.svd(mixed @ patterns, full_matrices=False)
    turn = turn * (signs := np.where((shapes**3).sum(axis=1) < 0, -1, 1))
    return (signs * sizes)[:, None] * shapes / np.sqrt(len(unit)), unit @ turn * np.sqrt(len(unit))


def _filtered(pattern: Array, noise: float, width: int) -> Array:
    """Wiener's filter, by frequency and then by place."""
    waves = fft.dct(pattern, norm="ortho")
    gain = np.maximum(1 - 1.5 * noise / (smoothed_power(waves**2) + 1e-300), 0)
    smooth = fft.idct(waves * gain, norm="ortho")
    local = ndimage.uniform_filter1d(smooth**2, 2 * width + 1)
    return smooth * np.maximum(1 - noise * np.mean(gain**2) / np.maximum(local, 1e-300), 0)
