"""The log-determinant that turns chi-square plus penalty into a marginal likelihood.

Stars that move further apart give the spectra more freedom, so chi-square plus penalty alone favours large
semi-amplitudes: by more than one sigma for blended lines. This term charges for that freedom. It is taken
mode by mode, with each epoch's weights averaged, because the band factor gives its value but no gradient.
"""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.model import waves
from detwine.model.problem import Problem


@dataclass(frozen=True)
class OccamTerm:
    frequencies: Array
    # The noise scale times the number of pixels that each frequency stands for.
    shares: Array
    root_weights: Array

    @classmethod
    def around(cls, problem: Problem, noise_scale: float) -> "OccamTerm":
        """Its frequencies are dense enough for shifts like this problem's, and densest at low frequencies."""
        weight = problem.segment.weight
        count = max(256, 2 * int(np.ptp(problem.operator.first)))
        position = (np.arange(count) + 0.5) / count
        pixels = np.count_nonzero(weight.any(axis=0))
        shares = noise_scale * pixels * 2 * position / count
        return cls(np.pi * position**2, shares, np.sqrt(weight.sum(axis=1, dtype=float) / pixels)[:, None, None])

    def evaluate(self, problem: Problem, derivatives: bool) -> tuple[float, Array]:
        """The value and, if wanted, its gradient as [shift in ln(wavelength) or light, epoch, component]."""
        operator = problem.operator
        taps = [operator.taps, operator.slope_taps / problem.segment.step, operator.unit_taps]
        transfers = operator.transfer(self.frequencies, np.array(taps[: 3 if derivatives else 1])) * self.root_weights
        normal = waves.normal_matrices(transfers[0])
        inverse, log_ratio = waves.penalised_inverse(normal, problem.prior.spectrum(self.frequencies))
        response = np.einsum("ijk,ejk->eik", inverse * self.shares, transfers[0].conj()) if derivatives else 0
        return float(self.shares @ log_ratio), 2 * (transfers[1:] * response).sum(axis=3).real

    def leverage(self, problem: Problem, components: list[int]) -> Array:
        """[h or -ln(1 - h), epoch], averaged over the frequencies, where h is the share of an epoch's mode that the
        fit of these components follows. Left out of the fit, the epoch would miss by 1 / (1 - h) times as much."""
        operator, penalty = problem.operator, problem.damped().prior.spectrum(self.frequencies)
        transfer = operator.transfer(self.frequencies, operator.taps) * self.root_weights
        if problem.spacings is not None:
            transfer *= np.outer(problem.spacings, self.frequencies) < np.pi
        transfer = transfer[:, components]
        own = waves.leverage(transfer, waves.normal_matrices(transfer), penalty[components])
        return np.array([own, -np.log1p(-own)]) @ self.shares / self.shares.sum()
