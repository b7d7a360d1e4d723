"""The semi-amplitudes interval by interval and epoch by epoch, and whether those agree."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage, special

from detwine.core.arrays import Array
from detwine.optimisers.interface import inverted
from detwine.prepare.noise import MAD_TO_SIGMA

CELL_KMS = 100.0
_MOST_INTERVALS = 16
_SHORTEST_KMS, _SHORTEST_SWINGS = 1500.0, 6.0
_FEWEST_TO_JUDGE = 6  # intervals, for one of them to be called an outlier
_OUTLIER_SIGMAS = 4.0  # times the others' scatter, or its error if that is more
_CHANCE = 0.01


@dataclass(frozen=True)
class Profile:
    """Along one range, in cells: the gradient and information of the semi-amplitudes, in units of the noise."""

    wavelength: Array  # of the cells' edges
    pull: Array  # [cell, amplitude]
    curvature: Array  # [cell, amplitude, amplitude]
    # The same by epoch.
    epoch_pull: Array
    epoch_curvature: Array

    def over(self, variance: float) -> "Profile":
        sums = (self.pull, self.curvature, self.epoch_pull, self.epoch_curvature)
        return Profile(self.wavelength, *(values / variance for values in sums))


@dataclass(frozen=True)
class Agreement:
    """Each array has a row per interval, and those after the first a column per semi-amplitude."""

    wavelengths: Array
    left_out: Array
    offsets: Array  # from the fitted orbit
    errors: Array
    # What leaving out the outlying intervals adds to the semi-amplitudes, and the factor on their variance.
    shift: Array
    widening: Array
    chi2: Array

    @property
    def freedom(self) -> int:
        return int(np.count_nonzero(~self.left_out)) - 1

    @property
    def disagrees(self) -> Array:
        return special.chdtrc(self.freedom, self.chi2) < _CHANCE


def agreement(profiles: list[Profile], swing_kms: float) -> Agreement | None:
    """None if the lines are too few to make two intervals."""
    shortest = max(_SHORTEST_KMS, _SHORTEST_SWINGS * swing_kms) / CELL_KMS
    total = sum(profile.curvature.sum(axis=0) for profile in profiles)
    if not (np.diag(total) > 0).all():
        return None
    ends, pulls, curvatures = [], [], []
    for profile in profiles:
        share = (np.einsum("cii->ci", profile.curvature) / np.diag(total)).mean(axis=1)
        for low, high in pairwise(_cuts(share, shortest)):
            if share[low:high].sum() > 0.1 / _MOST_INTERVALS:
                ends.append(profile.wavelength[[low, high]])
                pulls.append(profile.pull[low:high].sum(axis=0))
                curvatures.append(profile.curvature[low:high].sum(axis=0) + 1e-6 * np.diag(np.diag(total)))
    if len(ends) < 2:
        return None
    pull, curvature = np.array(pulls), np.array(curvatures)
    covariance = np.linalg.inv(curvature)
    offsets, errors = np.einsum("sij,sj->si", covariance, pull), np.sqrt(np.abs(np.einsum("sii->si", covariance)))
    of_median = 1.25 * np.median(errors, axis=0) / np.sqrt(len(ends))
    strays = np.abs(offsets - np.median(offsets, axis=0)) / np.hypot(errors, of_median)
    odd = (strays > _OUTLIER_SIGMAS * np.maximum(MAD_TO_SIGMA * np.median(strays, axis=0), 1.5)).any(axis=1)
    odd &= len(ends) >= _FEWEST_TO_JUDGE and odd.sum() <= len(ends) / 4
    whole, kept = np.linalg.inv(curvature.sum(axis=0)), np.linalg.inv(curvature[~odd].sum(axis=0))
    centre = kept @ pull[~odd].sum(axis=0)
    chi2 = (((offsets - centre) / errors)[~odd] ** 2).sum(axis=0)
    shift, widening = centre - whole @ pull.sum(axis=0), np.diag(kept) / np.diag(whole)
    found = Agreement(np.array(ends), odd, offsets, errors, shift, widening, chi2)
    return replace(found, widening=widening * np.where(found.disagrees, chi2 / found.freedom, 1))


def epoch_scatter(profiles: list[Profile], spent: float) -> Array:
    """The factor on each semi-amplitude's variance if the epochs disagree on it by more than their noise allows.
    `spent` is the degrees of freedom, counted in epochs, that the spectra and the orbit have used."""
    pull, curvature = (
        np.sum([getattr(p, name) for p in profiles], axis=0) for name in ("epoch_pull", "epoch_curvature")
    )
    inverse, left = inverted(curvature.sum(axis=0)), max(1 - spent / len(pull), 0)
    moves = (pull - curvature @ inverse @ pull.sum(axis=0)) @ inverse
    expected = np.einsum("ij,ejk,ki->ei", inverse, curvature, inverse) + 1e-150
    freedom = left * expected.sum(axis=0) ** 2 / (expected**2).sum(axis=0)
    factor = (moves**2).sum(axis=0) / expected.sum(axis=0) / max(left, 1e-9)
    return np.where((freedom >= 2) & (special.chdtrc(np.maximum(freedom, 2), factor * freedom) < _CHANCE), factor, 1.0)


def _cuts(share: Array, shortest: float) -> list[int]:
    """The edges of intervals with about equal shares of the information, placed where there is least of it."""
    count = int(min(round(share.sum() * _MOST_INTERVALS), share.size / shortest))
    smooth, running, cuts = ndimage.uniform_filter1d(share, 5), np.cumsum(share), [0]
    for aim in np.searchsorted(running, running[-1] * np.arange(1, count) / max(count, 1)):
        low, high = int(max(aim - shortest, cuts[-1] + shortest)), int(min(aim + shortest, share.size - shortest))
        if low < high:
            cuts.append(low + int(smooth[low:high].argmin()))
    return [*cuts, share.size]
