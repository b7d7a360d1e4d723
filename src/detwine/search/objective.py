"""Chi-square of disentangling with one weight per epoch: each Fourier mode is a small problem of its own."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, log_shift
from detwine.orbits.descent import NormalEquations
from detwine.search.modes import Modes

_VALUES_AT_ONCE = 40_000

# For each component whose motion is known, its barycentric shift in km/s and its strength, per epoch.
Known = Sequence[tuple[Array, Array]]


class FourierObjective:
    """Least squares for the components' amplitudes, damped by the lines' power, by Gram-Schmidt.

    Each component has an extra row below the epochs that holds its damping. Whatever its light fraction,
    a star is expected to have the power of the composite's lines.
    """

    def __init__(self, modes: Modes, light: Array, known: Known) -> None:
        self.modes = modes
        self._epochs, self._stars = light.shape
        strengths = _unit_rms(np.column_stack([light, *(own for _, own in known)]))
        self._gains = np.ascontiguousarray(strengths.T)[..., None] * modes.gain
        self._squares = np.sum(self._gains**2, axis=1)
        self._damping = np.tile(modes.power**-0.5, (len(self._gains), 1)).astype(np.float32)
        self._data = np.zeros((self._epochs + len(self._gains), modes.wavenumber.size), np.complex64)
        self._data[: self._epochs] = modes.data
        self._known: list[_BasisVector] = []
        for component, (shifts, _) in enumerate(known, self._stars):
            self._known.append(_BasisVector(self._column(shifts, component), self._known))
        self._data = _projected_out(self._data, self._known)

    def expecting(self, star: int, share: float) -> "FourierObjective":
        """The objective in which that star's lines have this share of the power."""
        other = copy.copy(self)
        other._damping = self._damping.copy()
        other._damping[star] /= share**0.5
        return other

    def __call__(self, velocities: Array) -> tuple[float, NormalEquations]:
        columns, basis = self._basis(velocities)
        residual = _projected_out(self._data, basis)

        def normal_equations(jacobian: Array) -> tuple[Array, Array]:
            # Kaufman's approximation: the change of each star's term, less what the amplitudes can take up.
            epochs, size = slice(self._epochs), self._stars * self._epochs
            factors = self._amplitudes(residual) * (-1j * self.modes.wavenumber)
            slopes = np.empty((self._stars, *self.modes.data.shape), np.complex64)
            for column, factor, slope in zip(columns, factors, slopes, strict=True):
                np.multiply(column[epochs], factor, out=slope)
            reals = slopes.view(np.float32)
            pull = np.vecdot(reals, _as_reals(residual[epochs])).T.ravel()
            curvature = np.zeros((size, size))
            same_epoch = np.einsum("aebe->abe", curvature.reshape(2 * reals.shape[:2]))
            same_epoch[:] = np.vecdot(reals[:, None], reals)
            for unit in self._known + basis:
                taken = _as_reals(slopes * unit.dual[epochs]).reshape(size, -1)
                curvature -= taken @ taken.T
            by_star = jacobian.transpose(1, 0, 2).reshape(size, -1)
            return pull @ jacobian.reshape(size, -1), by_star.T @ curvature @ by_star

        return _squared(residual), normal_equations

    def surprises(self, velocities: Array) -> tuple[int, Callable[[float], float]]:
        """The faintest star, and a function from its share of the power to the "surprise".

        That is -2 ln(marginal likelihood) at the best noise level.
        """
        basis = self._basis(velocities)[1]
        residual = _projected_out(self._data, basis)
        faintest = int(np.argmin(np.sum(np.abs(self._amplitudes(residual)) ** 2, axis=1)))
        squared = _squared(residual)
        volume = np.log(np.array([unit.length for unit in basis]) / self._damping[: self._stars]).sum(dtype=float)
        # More damping is one more equation on that star's amplitude, which adds its misfit and its information.
        row = self._epochs + faintest
        misfit = np.abs(residual[row]).astype(float) ** 2
        leverage = sum(np.abs(unit.vector[row]).astype(float) ** 2 for unit in basis)

        def surprise(share: float) -> float:
            more = 1 / share - 1
            chi2 = squared + np.sum(more * misfit / (1 + more * leverage))
            added = np.log(share * (1 + more * leverage)).sum()
            return float(2 * self.modes.data.size * np.log(chi2 + 1e-30) + 4 * volume + 2 * added)

        return faintest, surprise

    def scan(self, velocities: Array, change: Array, amounts: Array) -> Array:
        """Chi-square at velocities + amount * change, for each amount.

        Only inner products of the moving stars' columns are needed, so these are never formed.
        """
        is_moving = change.any(axis=0)
        moving = np.flatnonzero(is_moving).tolist()
        still = self._known + self._basis(velocities, np.flatnonzero(~is_moving))[1]
        residual = _projected_out(self._data, still)
        duals = np.array([residual.conj(), *(unit.dual for unit in still)])[:, : self._epochs]
        shifts = {star: _shifts(velocities[:, star] + np.outer(amounts, change[:, star])) for star in moving}
        chi2 = np.full(amounts.size, _squared(residual))
        # By star: its column's norm, and its projections on the residual and on the earlier basis vectors.
        earlier: dict[int, tuple[Array, Array, list[Array]]] = {}
        for star in moving:
            gains, damping = self._gains[star], self._damping[star]
            taken, *parts = _phased_sums(self.modes.wavenumber, shifts[star], duals * gains)
            for other, (length, theirs, their_parts) in earlier.items():
                both = (gains * self._gains[other])[None]
                part = _phased_sums(self.modes.wavenumber, shifts[star] - shifts[other], both)[0]
                parts.append((part - sum(a.conj() * b for a, b in zip(their_parts, parts, strict=True))) / length)
                taken = taken - theirs * parts[-1]
            left = self._squares[star] - sum(part.real**2 + part.imag**2 for part in parts)
            length = np.sqrt(np.maximum(left, 1e-6 * self._squares[star]) + damping**2)  # below that it is rounding
            taken = taken / length
            earlier[star] = length, taken, parts
            chi2 -= np.sum(taken.real**2 + taken.imag**2, axis=1, dtype=float)
        return chi2

    def residual(self, velocities: Array) -> Array:
        """What is left of the data by the first stars, as many as `velocities` has columns."""
        return _projected_out(self._data, self._basis(velocities)[1])[: self._epochs]

    def line_power(self, velocities: Array) -> Array:
        """The squared amplitude that each star's lines have in the composite spectra, by star and mode."""
        return np.abs(self._amplitudes(_projected_out(self._data, self._basis(velocities)[1]))) ** 2

    def _amplitudes(self, residual: Array) -> Array:
        return residual[self._epochs : self._epochs + self._stars] * (-1 / self._damping[: self._stars])

    def _basis(self, velocities: Array, stars: Array | None = None) -> tuple[list[Array], list["_BasisVector"]]:
        """The stars' columns, and unit vectors that span them and are orthogonal to the known components."""
        columns, basis, shifts = [], list(self._known), _shifts(velocities)
        for star in range(velocities.shape[1]) if stars is None else stars:
            columns.append(self._column(shifts[:, star], star))
            basis.append(_BasisVector(columns[-1], basis))
        return columns, basis[len(self._known) :]

    def _column(self, shifts: Array, component: int) -> Array:
        column = np.empty(self._data.shape, np.complex64)
        angle, data = np.multiply.outer(-shifts.astype(np.float32), self.modes.wavenumber), column[: self._epochs]
        np.multiply(np.cos(angle), self._gains[component], out=data.real)
        np.multiply(np.sin(angle, out=angle), self._gains[component], out=data.imag)
        column[self._epochs :] = 0
        column[self._epochs + component] = self._damping[component]
        return column


class _BasisVector:
    """For each mode, the direction and length of what a basis leaves of a column."""

    def __init__(self, column: Array, basis: list["_BasisVector"]) -> None:
        left = _projected_out(column, basis).view(np.float32)
        squares = np.einsum("rm,rm->m", left, left)
        self.length = np.sqrt(squares[::2] + squares[1::2])
        self.vector = (left * (1 / self.length).repeat(2)).view(np.complex64)
        self.dual = self.vector.conj()


def _phased_sums(wavenumber: Array, shifts: Array, values: Array) -> Array:
    """Values [set, epoch, mode] times the Doppler phases of shifts [trial, epoch], summed to [set, trial, mode]."""
    factors = np.ascontiguousarray(values.T, dtype=np.complex64)
    by_cosine, by_sine = factors.view(np.float32), (-1j * factors).view(np.float32)
    sums, flat = np.empty((wavenumber.size, len(shifts), 2 * len(values)), np.float32), shifts.astype(np.float32)
    block = max(_VALUES_AT_ONCE // shifts.size, 1)
    for start in range(0, wavenumber.size, block):
        part = slice(start, start + block)
        angle = np.multiply.outer(wavenumber[part], flat)
        np.matmul(np.cos(angle), by_cosine[part], out=sums[part])
        sums[part] += np.sin(angle, out=angle) @ by_sine[part]
    return np.ascontiguousarray(sums.view(np.complex64).T)


def _shifts(velocities: Array) -> Array:
    return SPEED_OF_LIGHT * log_shift(np.maximum(velocities, -SPEED_OF_LIGHT / 2))


def _unit_rms(light: Array) -> Array:
    return (light / np.maximum(np.sqrt(np.mean(light**2, axis=0)), 1e-30)).astype(np.float32)


def _projected_out(vectors: Array, basis: list[_BasisVector]) -> Array:
    for unit in basis:
        part = unit.dual * vectors
        np.multiply(unit.vector, part.sum(axis=0), out=part)
        vectors = np.subtract(vectors, part, out=part)
    return vectors


def _as_reals(values: Array) -> Array:
    return np.ascontiguousarray(values).view(np.float32)


def _squared(residual: Array) -> float:
    reals = _as_reals(residual)
    return float(np.einsum("rm,rm->m", reals, reals).sum(dtype=float))
