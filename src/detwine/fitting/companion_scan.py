"""How much the residuals of a model without a star look like that star, for each of many trial motions."""

import numpy as np

from detwine.core.arrays import Array
from detwine.fitting.evidence import Blocks, smoothed_power
from detwine.fitting.terms.residuals import SLOW_KMS
from detwine.model import waves
from detwine.model.prior import WEAKENING
from detwine.model.problem import Problem
from detwine.prepare.noise import MAD_TO_SIGMA

_LINE_SIGMAS = (1.5, 4.0, 12.0)  # pixels
_FASTEST = 1.5  # radians per pixel
_TRIALS_AT_ONCE = 16


def scan_sums(problem: Problem, x: Array, shifts: Array, light: Array, like: int) -> Array:
    """[signal or variance, test, trial], to be summed over ranges. `shifts` is [trial, epoch], in pixels.

    The first tests look for lines of any kind, of a few widths. The last looks for those of component `like`,
    and is far more sensitive, since the stars of a pair mostly share their lines.
    """
    segment, operator = problem.segment, problem.operator
    blocks = Blocks.of(segment, max(2048, 2 ** int(np.log2(8 * np.ptp(shifts) + 1))))
    used = blocks.frequencies >= min(2 * np.pi * segment.step_kms / SLOW_KMS, np.pi / 4)
    used &= blocks.frequencies < _FASTEST
    frequencies, weights = blocks.frequencies[used], segment.weight.mean(axis=1, dtype=float)
    residuals = np.array([blocks.modes(problem.weighted_residual(x, epoch))[:, used] for epoch in segment.epochs])
    noise = smoothed_power((abs(residuals) ** 2).mean(axis=1).sum(axis=0)) / weights.sum() + 1e-30
    middle = round(operator.shifts[:, like].mean())
    template = blocks.modes(x[like], -middle - operator.origin[like])[:, used]

    def transfers(pixels: Array, lights: Array) -> Array:
        angle = ((middle - pixels[..., None]) * frequencies).astype(np.float32)  # for numpy's vectorised sine
        return lights[..., None] * (np.cos(angle) + 1j * np.sin(angle))

    others = transfers(operator.shifts, operator.light) * weights[:, None, None]
    normal = np.einsum("eik,ejk->ijk", others.conj(), transfers(operator.shifts, operator.light))
    inverse, _ = waves.penalised_inverse(normal, WEAKENING * problem.damped().prior.spectrum(frequencies))
    shapes = np.exp(-((frequencies * np.array(_LINE_SIGMAS)[:, None]) ** 2))
    by_mode, others = np.ascontiguousarray(residuals.transpose(2, 0, 1)), others.conj().transpose(2, 0, 1)
    # What the prior kept the other components from taking up.
    lit = transfers(operator.shifts, operator.light).conj()
    taken = np.einsum("ijk,jbk->kib", inverse, np.einsum("ejk,ebk->jbk", lit, residuals))
    sums = []
    for some in np.array_split(shifts, -(-len(shifts) // _TRIALS_AT_ONCE)):
        own = transfers(some, light).transpose(2, 0, 1)  # [mode, trial, epoch]
        overlap = own @ others
        left = weights @ light**2 - np.einsum("kti,ijk,ktj->kt", overlap.conj(), inverse, overlap).real
        left, pulls = (
            np.maximum(left, 0).T / noise,
            (own.conj() @ by_mode - overlap.conj() @ taken) / noise[:, None, None],
        )
        excess = (abs(pulls) ** 2).sum(axis=2).T - len(template) * left
        signal = [*(shapes @ excess.T), np.einsum("ktb,bk->t", pulls, template.conj()).real]
        variance = [*(len(template) * shapes**2 @ left.T**2), left @ (abs(template) ** 2).sum(axis=0) / 2]
        sums.append([signal, variance])
    return np.concatenate(sums, axis=2)


def significance(sums: Array) -> Array:
    """[test, trial], in units of each test's own scatter over the trials."""
    scores = sums[0] / np.sqrt(sums[1] + 1e-3 * np.median(sums[1], axis=1, keepdims=True) + 1e-300)
    scores -= np.median(scores, axis=1, keepdims=True)
    return scores / np.maximum(MAD_TO_SIGMA * np.median(np.abs(scores), axis=1, keepdims=True), 1)
