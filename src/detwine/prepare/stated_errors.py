"""The files' errors, compared with the noise that their pixels show."""

from collections.abc import Sequence

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.epoch_columns import MAX_SNR
from detwine.prepare.file_quality import FileQuality
from detwine.prepare.remarks import some

# Within the public series the ratio of noise to errors varies by a factor of 1.5, and between pipelines by 2.
_WRONG_RATIO = 2.5
_LEAST_SNR = 0.1
_ABSURD = 30.0  # a ratio of errors and noise that no pipeline's misjudgement explains
_SMOOTH = 0.1  # the finest noise over the coarser, in a spectrum that has none


def error_factors(files: Sequence[FileQuality]) -> Array:
    """By file, what its errors must be multiplied by to be as true as the others'; 1 unless they are clearly off.

    Both measures of the noise must agree on that, since either alone differs with the lines or the rebinning.
    """
    factors, logs = np.ones(len(files)), np.log(np.maximum([file.noise_ratios for file in files], 1e-300))
    known = np.flatnonzero(np.isfinite(logs).all(axis=1))
    if known.size < 2:
        return factors
    # The sound files may be the fewer, so those whose errors match their noise set the standard.
    logs, misses = logs[known], np.abs(logs[known, 0])
    centre = (
        logs[misses.argmin(), 0]
        if misses.min() < np.log(_WRONG_RATIO)
        else np.quantile(logs[:, 0], 0.5, method="lower")
    )
    usual = np.median(logs[np.abs(logs[:, 0] - centre) < np.log(_WRONG_RATIO)], axis=0)
    if max(usual[0], usual[1] - usual[0]) < np.log(_SMOOTH):
        return factors
    for index, excess in zip(known, logs - usual, strict=True):
        if np.abs(excess).min() > np.log(_WRONG_RATIO) and excess.prod() > 0:
            # Rounded, so that every machine finds the same factor and a checkpoint holds on all.
            factors[index] = float(f"{np.exp(min(excess, key=abs)):.2g}")
    return factors


def refuse_impossible_errors(files: Sequence[FileQuality], factors: Array, names: Sequence[str]) -> None:
    """Refuse errors that are still absurd after `factors`, as when no sound file is there to compare with."""
    wrong = [index for index, file in enumerate(files) if _is_impossible(file, float(factors[index]))]
    if not wrong:
        return
    file = files[wrong[0]]
    readings = {
        "variances": file.error**0.5,
        "inverse variances": file.error**-0.5,
        "signal-to-noise ratios": file.flux / file.error,
        "per cent of the flux": file.flux * file.error / 100,
    }
    likely = min(readings, key=lambda name: abs(np.log(readings[name] / file.noise)))
    if not 1 / _WRONG_RATIO < readings[likely] / file.noise < _WRONG_RATIO:
        likely = "in another unit than the flux"
    raise InputError(
        f"The errors of {some([names[index] for index in wrong])} cannot be right: {file.error:.3g} at a flux of "
        f"{file.flux:.3g}, where the noise is {file.noise:.2g}. They seem to be {likely}. Give standard deviations, "
        "or head the column variance or ivar if it is one, or remove it to have the noise measured."
    )


def _is_impossible(file: FileQuality, factor: float) -> bool:
    error = file.error * factor
    if not file.measured_snr > 1:
        return False
    return error > max(file.flux / _LEAST_SNR, _ABSURD * file.noise) or error < min(
        file.flux / MAX_SNR, file.noise / _ABSURD
    )
