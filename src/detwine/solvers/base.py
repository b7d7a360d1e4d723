"""What every solver takes and returns."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import BudgetError
from detwine.core.settings import SolverSettings
from detwine.model.knots import KnotBand, band_size, bytes_beside_band, widest_spacings
from detwine.model.normal_band import NormalBand, bandwidth
from detwine.model.problem import Problem
from detwine.solvers.band_factor import BandFactor, Stretches
from detwine.solvers.halves import in_halves
from detwine.solvers.iterated import AT_ONCE, MOST_ITERATIONS, NEGLIGIBLE, IteratedInverse
from detwine.solvers.knot_factor import KnotFactor

Inverse = BandFactor | KnotFactor | IteratedInverse

_LARGE_FACTOR = 400e6  # bytes
_BYTES_PER_UNKNOWN = 200  # bytes per unknown besides the factor: its vectors, its results, and the lines of its term
_OVERLAP, _LEAST_OVERLAP = 10, 1024  # pixels per diagonal of the band, and pixels
_WORTH_HALVES = 20  # a range is split in two if it is longer than this many overlaps
# Fewer knots take longer to assemble. They pay from so many diagonals on, if at most this share of the work is left.
_WORTH_KNOTS, _LESS_WORK = 128, 0.4
_MOST_FOR_KNOTS = 64_000_000  # bytes
WIDEST_FOR_ERRORS = 512  # up to here one factor costs no more than the draws that would stand in for it


def is_too_wide(stretches: Stretches, epochs: int) -> bool:
    """Whether iterations are quicker than the factor. The size alone decides, so that no result depends on the room.

    Per unknown, the factor costs the square of the bandwidth, and iterations the number of epochs plus a constant.
    A large factor is seldom stored whole, and is then computed three times.
    """
    is_large = 8 * stretches.unknowns * stretches.width > _LARGE_FACTOR
    return stretches.width**2 * (3 if is_large else 1) > 4000 * (epochs + 20)


def bytes_to_iterate(unknowns: int, fitting: bool) -> int:
    """The preconditioner and the vectors, and in a fit those of the parameters that are projected together."""
    return (80 + 16 * (AT_ONCE + 1) * fitting) * unknowns


def bytes_for_knots(stretches: Stretches) -> int:
    """What a factor on fewer knots may need in place of this one. Every budget has room for that."""
    return min(stretches.bytes_needed(1, 1), _MOST_FOR_KNOTS)


def _width(problem: Problem) -> int:
    return bandwidth(problem.operator, problem.segment.gram.shape[1])


def _inflated(problem: Problem, inflation: float) -> Problem:
    """With the data's share of the normal matrix's diagonal multiplied."""
    operator, added = problem.operator, np.zeros(problem.shape)
    for epoch, component in np.ndindex(operator.first.shape):
        taps = operator.taps[epoch, component] ** 2 * (inflation - 1)
        added[component, operator.reach(epoch, component)] += np.convolve(problem.segment.gram[epoch, 0], taps)
    return replace(problem, confinement=added if problem.confinement is None else added + problem.confinement)


def _factor_within(room: int | None, normal: NormalBand, threads: int) -> BandFactor:
    stretches = Stretches(normal.components * normal.length, normal.width)
    if room is None or stretches.bytes_needed(stretches.count, threads) <= room:
        return BandFactor(normal, None, threads)
    while threads > 1 and stretches.bytes_needed(1, threads) > room:
        threads -= 1
    return BandFactor(normal, (room - stretches.bytes_needed(0, threads)) // stretches.bytes_each, threads)


@dataclass(frozen=True)
class SolverPlan:
    """The settings, and the share of the machine that one solve may use."""

    settings: SolverSettings = field(default_factory=SolverSettings)
    threads: int = 1
    # Bytes for the factor and whatever else outgrows the data; None for no limit.
    room: int | None = None
    # The number of unknowns that `room` was planned for. A term that is found later adds to them.
    unknowns: int | None = None
    negligible: float = 1e-4  # in chi-square: how near to the minimum `auto` iterates

    @property
    def method(self) -> str:
        return "cholesky" if self.settings.method == "auto" else self.settings.method

    def direct(self) -> "SolverPlan":
        """The plan for auxiliary solves, whatever solver the run names: the factor, unless its band is too wide."""
        method = "cholesky" if self.settings.method == "cholesky" else "auto"
        settings = replace(self.settings, method=method, max_iterations=MOST_ITERATIONS)
        return replace(self, settings=settings, negligible=NEGLIGIBLE)

    def spacings(self, problem: Problem, most_lost: float = np.inf) -> Array | None:
        """For `Problem.spacings`, if fewer knots are quicker. The room has no say, so no result depends on it.

        The problem must interpolate by cubic splines.
        """
        whole = Stretches(problem.unknowns, _width(problem))
        if self.settings.method != "auto" or problem.segment.gram.shape[1] > 1 or whole.width < _WORTH_KNOTS:
            return None
        # Beside a sharp component, the widest spacing is not the best: its splines reach further.
        widest = widest_spacings(problem, most_lost)
        options = (np.minimum(widest, 2**power) for power in range(int(widest.max()).bit_length()))
        spacings = min(options, key=lambda own: Stretches(*band_size(problem, own)).work)
        stretches = Stretches(*band_size(problem, spacings))
        pays = stretches.work < _LESS_WORK * whole.work and not is_too_wide(stretches, problem.operator.epochs)
        fits = stretches.bytes_needed(1, 1) + bytes_beside_band(problem) <= bytes_for_knots(whole)
        return spacings if pays and fits else None

    def avoids_band(self, problem: Problem) -> bool:
        if problem.spacings is not None:
            return False
        stretches = Stretches(problem.unknowns, _width(problem))
        if self.settings.method == "cholesky" or not is_too_wide(stretches, problem.operator.epochs):
            return False
        # Iterations converge slowly on pixels that neither the data nor a prior constrain.
        if (problem.prior.damping > 1e-10 * problem.data_norm**2).all():
            return True
        return bool(problem.prior.smoothing.all()) and stretches.width > WIDEST_FOR_ERRORS

    def inverse(self, problem: Problem) -> Inverse:
        """The inverse of a damped problem's normal matrix: factored or iterated, whichever is quicker."""
        if self.avoids_band(problem):
            if self._unplanned(problem):
                self._require(bytes_to_iterate(problem.unknowns, fitting=True))
            return IteratedInverse(problem, self.threads, lambda: self.factor(problem))
        return self.factor(problem) if problem.spacings is None else self.knot_factor(problem)

    def knot_factor(self, problem: Problem) -> KnotFactor:
        band = KnotBand(problem)
        least = Stretches(band.components * band.length, band.width).bytes_needed(1, 1)
        room = (
            None if self.room is None else max(self.room - self._unplanned(problem) - bytes_beside_band(problem), least)
        )
        return KnotFactor(band, _factor_within(room, band, self.threads), problem.shape[0])

    def covariances(self, problem: Problem, inflation: float) -> Array:
        """[lag of 0 to 2, component, pixel] of the inverse of a damped problem's normal matrix.

        The inflation makes them die away within a few widths of the band, so a long range is done in two halves.
        """
        # Light that was found later may have left no room for the factor.
        needed = Stretches(problem.unknowns, _width(problem)).bytes_needed(1, 1)
        is_cramped = self._unplanned(problem) and self.room is not None and needed > self.room
        if (_width(problem) > WIDEST_FOR_ERRORS or is_cramped) and self.avoids_band(problem):
            inflated = _inflated(problem, inflation)
            return IteratedInverse(inflated, self.threads, lambda: self.factor(inflated)).covariances()
        (components, length), room = problem.shape, self._room_for(problem)
        covariances, overlap = np.empty((3, components, length)), max(_OVERLAP * _width(problem), _LEAST_OVERLAP)
        edges = [0, length // 2, length] if length > _WORTH_HALVES * overlap else [0, length]
        spans = [range(max(low - overlap, 0), min(high + overlap, length)) for low, high in pairwise(edges)]
        least = Stretches(components * max(map(len, spans)), _width(problem)).bytes_needed(1, 1)
        at_once = min(self.threads, len(spans)) if room is None or room >= 2 * least else 1

        def fill(parts: range) -> None:
            for part in parts:
                normal, (low, high) = NormalBand(problem, inflation, spans[part]), edges[part : part + 2]
                factor = _factor_within(room and room // at_once, normal, self.threads // at_once)
                own = factor.inverse_diagonals(components * np.arange(3)).reshape(3, -1, components)
                covariances[..., low:high] = own[:, low - spans[part].start :][:, : high - low].swapaxes(1, 2)
                del factor, own

        in_halves(fill, range(len(spans)), at_once)
        return covariances

    def factor(self, problem: Problem) -> BandFactor:
        """The factor of a damped problem, with as much of it stored as there is room for."""
        return _factor_within(self._room_for(problem), NormalBand(problem), self.threads)

    def _room_for(self, problem: Problem) -> int | None:
        if self.room is None:
            return None
        self._require(least := Stretches(problem.unknowns, _width(problem)).bytes_needed(1, 1))
        return max(self.room - self._unplanned(problem), least)

    def _unplanned(self, problem: Problem) -> int:
        """The bytes that components take which were found after the room was planned."""
        return _BYTES_PER_UNKNOWN * max(problem.unknowns - (self.unknowns or problem.unknowns), 0)

    def _require(self, least: int) -> None:
        if self.room is not None and least > self.room:
            raise BudgetError(
                "With the stars as far apart as they are now, and any other light that was found, "
                f"the solve needs {(least - self.room) / 1e6 + 1:.0f} MB more "
                "than [solver] memory allows. Raise it, or use a larger [data] step, or forbid that light in [terms]."
            )


@dataclass(frozen=True)
class Solution:
    x: Array
    # False if an iterative solver stopped short of its tolerance.
    converged: bool = True
    # Plain data for the result: iterations, what was dropped, and the like.
    details: dict[str, Any] = field(default_factory=dict)
    # The inverse of the normal matrix of problem.damped(), if the solver made it.
    factor: Inverse | None = None
