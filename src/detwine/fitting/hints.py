"""What each epoch would change if it were free to: hints for proposals, which are cheap and may be wrong."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from detwine.core.arrays import Array

CHANCE = 2e-3  # the probability that noise alone gives a hint
_LEAST_CHANGE = 0.003  # rms, of the fainter star's light: the flaws of real spectra make as much


@dataclass(frozen=True)
class Hints:
    # [epoch, parameter, gradient and then information], for each star's velocity and then each star's light.
    equations: Array = field(default_factory=lambda: np.zeros((0, 0, 1)))

    def reordered(self, stars: list[int]) -> "Hints":
        order = np.append(stars, np.add(stars, len(stars)))
        return Hints(self.equations[:, order][..., np.append(0, order + 1)]) if self.equations.size else self

    def along(self, direction: Array) -> tuple[Array, Array]:
        """By epoch, the gradient and the information of one combination of the parameters."""
        information = self.equations[..., 1:]
        return self.equations[..., 0] @ direction, information @ direction @ direction

    def shared_shift(self) -> tuple[Array, Array]:
        stars = self.equations.shape[1] // 2
        return self.along(np.repeat([1.0, 0.0], stars))

    def misfit(self, absent: list[int]) -> float:
        """The chi-square of the epochs' velocity residuals, less what noise alone would give."""
        stars = [star for star in range(self.equations.shape[1] // 2) if star not in absent]
        gradient, information = self.equations[:, stars, 0], self.equations[:, stars, 1:][..., stars]
        return float(np.einsum("ei,eij,ej", gradient, np.linalg.pinv(information), gradient) - gradient.size)

    def by_epoch(self) -> Array:
        """The chi-square that each epoch would lose if all its shifts and light were free, beyond what noise loses."""
        gradient, information = self.equations[..., 0], self.equations[..., 1:]
        scale = np.sqrt(np.einsum("eii->ei", information)) + 1e-150
        inverse = np.linalg.pinv(information / scale[:, None] / scale[..., None], 1e-6)
        return np.einsum("ei,eij,ej->e", gradient / scale, inverse, gradient / scale) - gradient.shape[1]

    def is_shared(self) -> bool:
        """Whether a shift of all stars together explains more than one of any star alone."""
        stars = self.equations.shape[1] // 2
        pairs = [self.shared_shift(), *map(self.along, np.eye(stars, 2 * stars))]
        shared, *alone = (np.sum(gradient**2 / (information + 1e-300)) for gradient, information in pairs)
        return bool(shared - max(alone) > special.chdtri(1, CHANCE))

    def scatter(self, star: int) -> float:
        """The scatter of one star's velocity residuals beyond their noise, in km/s rms."""
        gradient, information = self.along(np.eye(self.equations.shape[1])[star])
        excess = np.sum(gradient**2 / (information + 1e-300)) - gradient.size
        return float(np.sqrt(max(excess, 0) / (information.sum() + 1e-300)))

    def light_changes(self, light: Array, velocities: Array) -> bool:
        """Whether one star gains what the other loses. Scattered light and a poor continuum dim both alike."""
        pair = slice(velocities.shape[1], velocities.shape[1] + 2)
        pull, curvature, shares = self.equations[:, pair, 0], self.equations[:, pair, 1:][..., pair], light[:, :2]
        trade, dimming = np.array([1.0, -1.0]), np.einsum("ei,eij->ej", shares, curvature)
        both, cross = (dimming * shares).sum(axis=1) + 1e-300, dimming @ trade
        weights = np.where(shares.all(axis=1), trade @ curvature @ trade - cross**2 / both, 0)
        used = weights > 1e-9 * weights.max()
        if used.sum() <= 2:
            return False
        changes = (pull @ trade - cross / both * (pull * shares).sum(axis=1))[used] / weights[used]
        weights, speeds = weights[used], (velocities[used, :2] @ trade) ** 2
        changes, speeds = (values - np.average(values, weights=weights) for values in (changes, speeds))
        chi2, freedom = weights @ changes**2, used.sum() - 1
        # Ellipsoidal stars show their broadest sides when they move fastest.
        along = (weights @ (changes * speeds)) ** 2 / (weights @ speeds**2 + 1e-300)
        tests = ((special.chdtrc(freedom, chi2), chi2 - freedom), (special.chdtrc(1, along), along))
        least = weights.sum() * (_LEAST_CHANGE * shares.mean(axis=0).min()) ** 2
        return any(chance < CHANCE and excess > least for chance, excess in tests)
