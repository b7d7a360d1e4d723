"""One range's detection statistic ("support") for a companion on a trial motion, in the data and in null trials.

It is the fit's own measure of whether a star is there, taken mode by mode from the residuals of the model without
the companion. That is linear in the data, so hundreds of trials and every brightness cost little more than one.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.errors.fresh_data import with_samples
from detwine.fitting.evidence import BLOCK, Blocks, smoothed_power
from detwine.fitting.objective import Task
from detwine.fitting.terms.continuum import Continuum
from detwine.model import waves
from detwine.model.prior import WEAKENING, roughness
from detwine.model.problem import Problem, flatten
from detwine.optimisers.interface import inverted
from detwine.solvers.base import SolverPlan
from detwine.solvers.projection import epoch_terms, motion_basis, reduced_equations

# The priors that the companion may have: its lines' power over the noise's, at as many widths.
_POWERS = np.geomspace(0.004, 40, 16)
_WIDTHS = 12
_MOST_LEVERAGE = 0.9


def block_size(swing: float) -> int:
    """For a companion that moves by so many pixels."""
    return max(BLOCK, 2 ** int(np.ceil(np.log2(8 * swing + 1))))


def _mean_power(blocks: Iterable[Array]) -> Array:
    total, count = np.zeros(()), 0
    for block in blocks:
        total, count = total + abs(block) ** 2, count + 1
    return total / count


class RangeSearch:
    """`task` has the model without the companion, under generic priors.

    Each row of `turns`, [trial, epoch], makes a trial: every epoch's residuals with their Fourier phases turned by one
    angle. That keeps the epoch's noise, continuum errors and varying lines, and breaks whatever follows an orbit.
    """

    def __init__(self, task: Task, continuum: Continuum | None, swing: float, turns: Array, plan: SolverPlan) -> None:
        problem, segment = task.problem, task.problem.segment
        self._problem, self._factor, self._turns = (
            problem,
            plan.direct().inverse(problem.damped()),
            turns.astype(np.complex64),
        )
        x = self._solved(problem)
        assert task.mixing is not None
        self._mixing, self._basis = task.mixing, motion_basis(problem, x, task.stars)
        terms = epoch_terms(problem, x, self._basis)
        self._orbit_response = inverted(reduced_equations(problem, self._factor, self._basis, terms, task.mixing)[1])

        taper = Blocks.of(segment, block_size(swing)).taper
        count = int(np.ceil(2 * segment.pixels / taper.size)) - 1
        self._blocks = blocks = Blocks(np.linspace(0, segment.pixels - taper.size, count).astype(int), taper)
        frequencies, pixels = blocks.frequencies, np.count_nonzero(segment.weight.any(axis=0))
        self._counts = blocks.holds_lines(segment.step_kms) * 2 * pixels / taper.size
        self._roots = np.sqrt([(blocks.pieces(weight) * taper**2).sum() / count for weight in segment.weight])
        operator = problem.operator
        self._others = self._transfer(operator.shifts, operator.light)
        penalty = WEAKENING * problem.damped().prior.spectrum(frequencies)
        self._inverse = waves.penalised_inverse(waves.normal_matrices(self._others), penalty)[0]
        leverage = np.einsum("eik,ijk,ejk->ek", self._others, self._inverse, self._others.conj()).real
        self._restoring = (1 - np.minimum(leverage, _MOST_LEVERAGE)) ** -0.5
        epochs = np.count_nonzero(self._roots)
        self._freedom = np.maximum(epochs - leverage.sum(axis=0) - 1, 0.5), epochs - 1

        def uncorrected(epoch: int) -> Array:
            # Continuum errors that a star can mimic survive the correction. Undo it, so that they count as noise.
            curve = continuum.curve(epoch, segment.pixels)[segment.sample_pixels(epoch)] if continuum else 0
            return (1 + segment.samples(epoch)[0]) * (1 + curve) - 1

        self._residuals = self._refitted_residuals(map(uncorrected, segment.epochs))
        self._power = _mean_power(self._residuals)

    def supports(self, shifts: Array) -> Array:
        """For a companion at these shifts in pixels: in the data, and then in each trial."""
        pattern, information = self._pattern(shifts)
        power = _mean_power(self._pulls(pattern, block) for block in self._residuals)
        noise = self._noise(power)
        gains, charges = self._priors(information / noise[0])
        return np.maximum(((power / noise) @ gains - charges).max(axis=1), 0)

    def supports_with(self, shifts: Array, companions: Iterable[Iterable[Array]], lights: Array) -> Array:
        """[companion, light, trial], once a companion's depths at each epoch's samples are added at that light."""
        pattern, information = self._pattern(shifts)
        added = [
            np.einsum("ek,bek->bk", pattern, self._refitted_residuals(depths)).astype(np.complex64)
            for depths in companions
        ]
        power, crossed = np.zeros(()), [np.zeros(())] * len(added)
        for index, block in enumerate(self._residuals):
            pulls = self._pulls(pattern, block)
            power = power + abs(pulls) ** 2
            crossed = [sums + (pulls * own[index].conj()).real for sums, own in zip(crossed, added, strict=True)]
        blocks = len(self._residuals)
        noise = self._noise(power / blocks)
        gains, charges = self._priors(information / noise[0])
        without, found = (power / noise / blocks) @ gains - charges, []
        for sums, own in zip(crossed, added, strict=True):
            linear, square = ((part / noise / blocks) @ gains for part in (2 * sums, (abs(own) ** 2).sum(axis=0)))
            found.append([(without + light * (linear + light * square))[1:].max(axis=1) for light in lights])
        return np.maximum(found, 0)

    def _solved(self, problem: Problem) -> Array:
        return problem.unflatten(self._factor.solve(flatten(problem.data_pull())))

    def _transfer(self, shifts: Array, light: Array) -> Array:
        """[epoch, component, mode], weighted."""
        return (light * self._roots[:, None])[..., None] * np.exp(-1j * shifts[..., None] * self._blocks.frequencies)

    def _beyond_others(self, values: Array) -> Array:
        """What the other components cannot mimic of these modes, [epoch, mode]."""
        taken = np.einsum("ijk,jk->ik", self._inverse, np.einsum("ejk,ek->jk", self._others.conj(), values))
        return values - np.einsum("eik,ik->ek", self._others, taken)

    def _refitted_residuals(self, depths: Iterable[Array]) -> Array:
        """[block, epoch, mode]: the weighted residuals of these data, once the spectra and the orbit are refitted."""
        problem, whole = self._problem, self._problem.segment
        problem = replace(problem, segment=with_samples(whole, depths))
        pull = np.einsum("em,emp->p", epoch_terms(problem, self._solved(problem), self._basis).pull, self._mixing)
        moves = self._mixing @ (self._orbit_response @ pull)
        depths = (
            problem.segment.samples(e)[0] - whole.to_samples(e, moves[e] @ self._basis(e, 0, whole.pixels))
            for e in whole.epochs
        )
        moved = replace(problem, segment=with_samples(whole, depths))
        x, blocks = self._solved(moved), self._blocks
        left = np.zeros((blocks.starts.size, len(self._roots), blocks.frequencies.size), np.complex64)
        for epoch in np.flatnonzero(self._roots).tolist():
            left[:, epoch] = blocks.modes(moved.weighted_residual(x, epoch)) / self._roots[epoch]
        for block in left:
            block[:] = self._beyond_others(block)
        return left

    def _pattern(self, shifts: Array) -> tuple[Array, Array]:
        """For each of the companion's modes: its unit vector over the epochs, and its information."""
        own = self._transfer(shifts[:, None], np.ones((shifts.size, 1)))[:, 0]
        left = self._beyond_others(own)
        information = (abs(left) ** 2).sum(axis=0) + 1e-30 * self._roots.max() ** 2
        return left.conj() / np.sqrt(information), information

    def _pulls(self, pattern: Array, block: Array) -> Array:
        """[data and then trials, mode]"""
        terms = pattern * block
        return np.vstack([terms.sum(axis=0), self._turns @ (terms * self._restoring).astype(np.complex64)], dtype="c8")

    def _noise(self, power: Array) -> Array:
        """The noise by mode, from what the companion would leave, so that a real one does not hide in its own power."""
        left = np.vstack(
            [self._power.sum(axis=0) - power[0], (self._power * self._restoring**2).sum(axis=0) - power[1:]]
        )
        left[0] /= self._freedom[0]
        left[1:] /= self._freedom[1]
        noise = smoothed_power(np.maximum(left, 0))
        # Oversampled data have no noise at high frequencies, and no lines either: those must not decide anything.
        return np.maximum(noise, 0.05 * np.median(noise[0, : noise.shape[1] // 4 + 1]) + 1e-24)

    def _priors(self, information: Array) -> tuple[Array, Array]:
        """By prior: what a unit of power in each mode gains, [mode, prior], and what the prior costs."""
        frequencies, counted = self._blocks.frequencies, self._counts > 0
        corners = roughness(np.geomspace(frequencies[counted][0] / 2, np.pi, _WIDTHS))
        shapes = information[:, None] / (1 + roughness(frequencies)[:, None] / corners)
        ratios = ((shapes / shapes[counted].max(axis=0))[..., None] * _POWERS).reshape(frequencies.size, -1)
        return self._counts[:, None] * ratios / (1 + ratios), self._counts @ np.log1p(ratios)
