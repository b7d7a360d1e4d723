"""A change of profile that all of a star's lines share, as from pulsation or spots.

Any such change is a sum of the spectrum's slopes at small shifts, so it takes a few numbers per epoch however many
lines there are.
"""

import numpy as np
from scipy import fft, ndimage

from detwine.core.arrays import Array
from detwine.fitting.light.residuals import Trail
from detwine.model.problem import Problem
from detwine.model.variation import Variation

_MOST_MODES = 4  # two travelling waves
_LAGS = 6  # to either side
_WIDEST_KMS = 700.0
_WEAKEST_SHAPE = 0.02  # of the strongest, in power
_BEYOND_NOISE = 1.7  # in the singular value: noise gets there once in some thousands
_LINE = 4.0  # times the usual power of the slopes
_FEWEST_EPOCHS = 2.0  # that share in a pattern; one alone is a bad epoch
# Rms, against the slopes across one line. The most is all of a line's depth: more is other light, or a star of noise.
_LEAST_CHANGE, _MOST_CHANGE = 0.001, 0.1


def varying_profile(
    trail: Trail, problem: Problem, x: Array, velocities: Array, star: int, steady: Array
) -> Variation | None:
    """`trail` has the residuals that no shift and no change of light explains. Only `steady` pixels take part."""
    operator, pixels = problem.operator, trail.segment.pixels
    slope = np.gradient(np.convolve(x[star], operator.readout, "same"))
    slope[:2] = slope[-2:] = 0
    slope *= steady.take(problem.rest_pixels(star).astype(int) + round(operator.shifts[:, star].mean()), mode="clip")
    size = fft.next_fast_len(2 * slope.size, real=True)
    likeness = fft.irfft(np.abs(fft.rfft(slope, size)) ** 2, size)[: pixels // 4]
    reach = max(int(0.8 * likeness[: min(pixels // 12, int(_WIDEST_KMS / trail.segment.step_kms)) + 1].argmin()), 2)
    if likeness.size <= 2 * reach or likeness[0] < 1e-20:
        return None
    lags = np.unique(np.linspace(-reach, reach, 2 * _LAGS + 1).round().astype(int))
    overlap = likeness[np.abs(lags[:, None] - lags)] / likeness[0]
    own = overlap[lags.size // 2]
    powers, shapes = np.linalg.eigh(overlap - np.outer(own, own))
    kept = powers > _WEAKEST_SHAPE * powers.max()
    shapes = shapes[:, kept] / np.sqrt(powers[kept])
    shapes[lags.size // 2] -= own @ shapes  # each is now no shift, and has the power of the slopes

    # Far from the lines the same sums show what noise and flaws that are not the star's would give.
    offsets = (0, -4 * reach, 4 * reach, -7 * reach, 7 * reach)
    sums, holds = np.zeros((len(offsets), operator.epochs, lags.size)), np.zeros(operator.epochs)
    for epoch in trail.segment.epochs:
        row, weight = operator.shifted(operator.slope_taps, x, epoch, star) * steady, trail.weight(epoch)
        # Between the lines the slopes are noise, and some of it is this epoch's own.
        local = ndimage.uniform_filter1d(row**2, 2 * reach + 1)
        row = row * (local > min(_LINE * np.median(local), np.quantile(local, 0.8)))
        pull = np.pad(trail.in_sigmas(epoch) * np.sqrt(weight), 8 * reach).astype(float)
        holds[epoch] = row**2 @ weight
        sums[:, epoch] = [[pull[8 * reach + far + lag :][:pixels] @ row for lag in lags] for far in offsets]
    scores = sums @ shapes / np.sqrt(holds + 1e-30)[:, None]
    noise = np.sqrt(np.maximum(np.mean(scores[1:] ** 2, axis=(0, 1)), max(np.mean(scores[1:] ** 2), 0.9)))
    # What goes with the velocity may be an error of the semi-amplitudes.
    orbital = np.linalg.qr(np.vander(velocities, 2))[0]
    left = scores[0] - orbital @ (orbital.T @ scores[0])
    by_epoch, sizes, ways = np.linalg.svd(left / noise, full_matrices=False)
    ways *= noise
    plain = (sizes > np.sqrt(scores[0].shape).sum() + _BEYOND_NOISE) & (_FEWEST_EPOCHS * (by_epoch**4).sum(axis=0) < 1)
    changes = np.linalg.norm(ways, axis=1) * sizes / np.sqrt(holds.sum() + 1e-30) / reach
    plain &= (changes > _LEAST_CHANGE) & (changes[0] < _MOST_CHANGE)
    chosen = np.flatnonzero(plain)[: min(_MOST_MODES, operator.epochs // 4)]
    if not chosen.size:
        return None
    # Gavish and Donoho's shrinkage of singular values.
    shrunk = np.sqrt((sizes[chosen] ** 2 - sum(scores[0].shape)) ** 2 - 4 * scores[0].size) / sizes[chosen]
    scale = np.divide(operator.light[:, star], np.sqrt(holds), out=np.zeros(holds.size), where=holds > 0)
    amplitudes = -by_epoch[:, chosen] * shrunk * scale[:, None]
    amplitudes -= amplitudes.mean(axis=0)
    kernels = np.zeros((chosen.size, 2 * reach + 1))
    kernels[:, lags + reach] = ways[chosen] @ shapes.T * amplitudes.std(axis=0)[:, None]
    patterns = np.array([np.convolve(slope, kernel, "same") for kernel in kernels])
    amplitudes /= amplitudes.std(axis=0)
    return Variation(star, velocities, int(operator.origin[star]), patterns, amplitudes, np.zeros(slope.size), True)
