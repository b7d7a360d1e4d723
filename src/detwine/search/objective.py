"""Chi-square of disentangling with one weight per epoch: each Fourier mode is a small problem of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array, log_shift
from detwine.orbits.descent import NormalEquations
from detwine.search.modes import Modes, doppler_phase

_VALUES_AT_ONCE = 60_000

# For each component whose motion is known, its barycentric shift in km/s and its strength, per epoch.
Known = Sequence[tuple[Array, Array]]


class FourierObjective:
    """Least squares for the components' amplitudes, damped by the lines' power, by Gram-Schmidt.

    Each component has an extra row below the epochs that holds its damping. Whatever its light fraction,
    a star is expected to have its entry of `shares` times the power of the composite's lines.
    """

    def __init__(self, modes: Modes, light: Array, known: Known, shares: Any = 1.0) -> None:
        self.modes = modes
        self._epochs, self._stars = light.shape
        self._light = _unit_rms(light)
        self._rows = self._epochs + self._stars + len(known)
        shares = np.append(np.broadcast_to(shares, self._stars), np.ones(len(known)))
        self._spread = np.sqrt(np.outer(shares, modes.power)).astype(np.float32)
        self._data = np.zeros((self._rows, modes.wavenumber.size), np.complex64)
        self._data[: self._epochs] = modes.data
        self._known: list[Array] = []
        for component, (shifts, strengths) in enumerate(known, self._stars):
            column = self._column(shifts, _unit_rms(strengths), component)
            self._known.append(_normalised(_without(column, self._known)))
        self._data = _without(self._data, self._known)

    def __call__(self, velocities: Array) -> tuple[float, NormalEquations]:
        columns, basis = self._basis(velocities)
        residual = _without(self._data, basis)

        def normal_equations(jacobian: Array) -> tuple[Array, Array]:
            # Kaufman's approximation: the change of each star's term, less what the amplitudes can take up.
            epochs = slice(self._epochs)
            terms = columns[:, epochs] * self._amplitudes(residual)[:, None]
            slopes = terms * (-1j * self.modes.wavenumber)
            pull = np.vecdot(slopes, residual[epochs]).real.T.ravel()
            flat = _as_reals(slopes).reshape(self._stars * self._epochs, -1)
            curvature = (flat @ flat.T) * np.tile(np.eye(self._epochs), (self._stars, self._stars))
            for unit in self._known + basis:
                taken = _as_reals(slopes * unit[epochs].conj()).reshape(flat.shape)
                curvature -= taken @ taken.T
            by_star = jacobian.transpose(1, 0, 2).reshape(len(flat), -1)
            return pull @ jacobian.reshape(len(flat), -1), by_star.T @ curvature @ by_star

        return _squared(residual), normal_equations

    def surprise(self, velocities: Array) -> float:
        """-2 ln(marginal likelihood) at the best noise level. It can be compared between shares."""
        columns, basis = self._basis(velocities)
        lengths = [_inner(unit, column).real for unit, column in zip(basis, columns, strict=True)]
        volume = np.log(np.concatenate(lengths) * self._spread[: self._stars]).sum(dtype=float)
        return float(2 * self.modes.data.size * np.log(_squared(_without(self._data, basis)) + 1e-30) + 4 * volume)

    def scan(self, velocities: Array, change: Array, amounts: Array) -> Array:
        """Chi-square at velocities + amount * change, for each amount."""
        moving = np.flatnonzero(change.any(axis=0))
        still = self._known + self._basis(velocities, np.setdiff1d(np.arange(self._stars), moving))[1]
        residual = _without(self._data, still)
        gains = []
        for block in np.array_split(amounts, min(amounts.size * residual.size // _VALUES_AT_ONCE + 1, amounts.size)):
            basis, gain = list(still), 0.0
            for star in moving.tolist():
                shifts = _shifts(velocities[:, star] + np.outer(block, change[:, star]))
                basis.append(_normalised(_without(self._column(shifts, self._light[:, star], star), basis)))
                gain += np.sum(np.abs(_inner(basis[-1], residual)) ** 2, axis=(1, 2), dtype=float)
            gains.append(gain)
        return _squared(residual) - np.concatenate(gains)

    def residual(self, velocities: Array) -> Array:
        """What is left of the data by the first stars, as many as `velocities` has columns."""
        return _without(self._data, self._basis(velocities)[1])[: self._epochs]

    def line_power(self, velocities: Array) -> Array:
        """The squared amplitude that each star's lines have in the composite spectra, by star and mode."""
        return np.abs(self._amplitudes(_without(self._data, self._basis(velocities)[1]))) ** 2

    def _amplitudes(self, residual: Array) -> Array:
        return -residual[self._epochs : self._epochs + self._stars] * self._spread[: self._stars]

    def _basis(self, velocities: Array, stars: Array | None = None) -> tuple[Array, list[Array]]:
        """The stars' columns, and unit vectors that span them and are orthogonal to the known components."""
        columns, basis = [], list(self._known)
        for star in range(velocities.shape[1]) if stars is None else stars:
            columns.append(self._column(_shifts(velocities[:, star]), self._light[:, star], star))
            basis.append(_normalised(_without(columns[-1], basis)))
        return np.array(columns), basis[len(self._known) :]

    def _column(self, shifts: Array, light: Array, component: int) -> Array:
        column = np.zeros((*shifts.shape[:-1], *self._data.shape), np.complex64)
        column[..., : self._epochs, :] = doppler_phase(self.modes.wavenumber, shifts) * (
            light[:, None] * self.modes.gain
        )
        column[..., self._epochs + component, :] = 1 / self._spread[component]
        return column


def _shifts(velocities: Array) -> Array:
    return SPEED_OF_LIGHT * log_shift(np.maximum(velocities, -SPEED_OF_LIGHT / 2))


def _unit_rms(light: Array) -> Array:
    return (light / np.maximum(np.sqrt(np.mean(light**2, axis=0)), 1e-30)).astype(np.float32)


def _inner(one: Array, other: Array) -> Array:
    return np.sum(one.conj() * other, axis=-2, keepdims=True)


def _without(vectors: Array, basis: list[Array]) -> Array:
    for unit in basis:
        vectors = vectors - unit * _inner(unit, vectors)
    return vectors


def _normalised(vectors: Array) -> Array:
    return vectors * _inner(vectors, vectors).real ** -0.5


def _as_reals(values: Array) -> Array:
    return np.ascontiguousarray(values).view(np.float32)


def _squared(residual: Array) -> float:
    return float(np.sum(_as_reals(residual) ** 2, dtype=float))
