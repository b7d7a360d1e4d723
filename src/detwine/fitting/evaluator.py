"""The only code that changes the data: it takes a hypothesis's terms out of a working copy, solves, and scores."""

import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from detwine import solvers
from detwine.core.arrays import Array
from detwine.core.heap import release_freed_memory
from detwine.core.run import Run
from detwine.core.segment import Segment
from detwine.fitting.hypothesis import Hypothesis, Score
from detwine.fitting.parameters import Point
from detwine.fitting.terms.residuals import Trail
from detwine.model.mixture import Mixture
from detwine.model.occam import OccamTerm
from detwine.model.problem import Problem
from detwine.model.term import Term, Work
from detwine.prepare.observations import Observations
from detwine.solvers.base import SolverPlan

IN_MEMORY = 8_000_000  # bytes
_RECENT = 2  # earlier states of the working copy to keep, if they take at most IN_MEMORY; a refit often returns to one
_MOST_LOST = 3.0  # degrees of freedom that fewer knots may cost a component, so that scores with any knots compare


def recent_bytes(sizes: list[int]) -> int:
    """What the recent states take, for ranges whose data have these sizes."""
    return max(_RECENT * size * (_RECENT * size <= IN_MEMORY) for size in sizes)


class Evaluator:
    """A copy would double the memory, so the data are changed in place, and large originals are kept on disk.

    To all other code their arrays are read-only, and show the hypothesis that was last applied.
    """

    def __init__(self, run: Run, data: Observations, plan: SolverPlan) -> None:
        # These solves only feed choices, so the quickest solver serves whichever one the run names.
        self.run, self.data, self.plan, self.solves = run, data, plan.direct(), 0
        self.variance = data.expected_variance
        self._store = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._store.close)
        if sum(array.nbytes for segment in data.segments for array in segment.arrays()) > IN_MEMORY:
            self._store.rollover()
        self._places: dict[int, int] = {}
        self._applied: dict[int, tuple[tuple[Term, ...], Work]] = {}
        self._recent: list[tuple[tuple[Term, ...], Work, list[Array]]] = []
        self.trail_holder: Callable[[], RangeFit | None] = lambda: None
        self.counts = [np.array([np.count_nonzero(s.samples(e)[1]) for e in s.epochs]) for s in data.segments]
        for segment in data.segments:
            segment.depth.flags.writeable = segment.weight.flags.writeable = False

    def use_drift(self, drift: Array) -> None:
        if not np.array_equal(drift, self.data.timetable.drift):
            self.data.timetable = replace(self.data.timetable, drift=drift)

    def apply(self, hypothesis: Hypothesis) -> list[Work]:
        self.use_drift(hypothesis.drift)
        return [self.apply_range(index, mixture) for index, mixture in enumerate(hypothesis.mixtures)]

    def apply_range(self, index: int, mixture: Mixture) -> Work:
        segment, (terms, work) = self.data.segments[index], self._applied.get(index, ((), None))

        def is_wanted(own: tuple[Term, ...], done: Work) -> bool:
            return own == mixture.terms and done.segment is segment and done.timetable is self.data.timetable

        if work and is_wanted(terms, work):
            return work
        known = next((state for state in self._recent if is_wanted(*state[:2])), None)
        self._recent = [state for state in self._recent if state is not known]
        if work and recent_bytes([sum(array.nbytes for array in segment.arrays())]):
            self._recent = [(terms, work, [array.copy() for array in segment.arrays()]), *self._recent[: _RECENT - 1]]
        work = known[1] if known else Work(segment, self.data.timetable, self.variance[index])
        with _writable(segment):
            if known:
                for array, kept in zip(segment.arrays(), known[2], strict=True):
                    array[...] = kept
            else:
                self._renew(index, was_changed=bool(terms), will_change=bool(mixture.terms))
            self._applied[index] = mixture.terms, work
            for term in () if known else sorted(mixture.terms, key=lambda term: term.layer):
                term.remove(work)
        return work

    def _renew(self, index: int, was_changed: bool, will_change: bool) -> None:
        """Read a range's original data back, or store them before their first change."""
        buffers = (array.reshape(-1).view(np.uint8).data for array in self.data.segments[index].arrays())
        if was_changed:
            self._store.seek(self._places[index])
            for buffer in buffers:
                self._store.readinto(buffer)
        elif will_change and index not in self._places:
            self._places[index] = self._store.seek(0, 2)
            for buffer in buffers:
                self._store.write(buffer)

    def problem(self, index: int, point: Point, mixture: Mixture) -> Problem:
        """It reads the working copy, whatever has been applied to that."""
        timetable, interpolation = self.data.timetable, self.run.model.interpolation
        motion = (point.velocities, point.light, interpolation, point.smear(timetable))
        return mixture.problem(self.data.segments[index], timetable, *motion)

    def free_trail(self) -> None:
        """A trail is almost as large as the data, so only the latest is cached, and none during a solve."""
        if holder := self.trail_holder():
            vars(holder).pop("trail", None)

    def solve(self, index: int, point: Point, mixture: Mixture) -> "RangeFit":
        self.free_trail()
        self.apply_range(index, mixture)
        self.solves += 1
        problem = self.problem(index, point, mixture)
        if self.run.model.is_automatic:
            problem = replace(problem, spacings=self.plan.spacings(problem, _MOST_LOST))
        x = solvers.solve(problem, self.plan).x
        if self.plan.avoids_band(problem):
            mixture = mixture.guessing(problem, x)
            release_freed_memory()  # the iterations' vectors, since a refit's large arrays cannot reuse their room
        return RangeFit(self, index, point, mixture, replace(problem, guess=None), x, self.solves)

    def fits(self, hypothesis: Hypothesis) -> Iterator["RangeFit"]:
        self.apply(hypothesis)
        return (self.solve(index, hypothesis.point, mixture) for index, mixture in enumerate(hypothesis.mixtures))

    def score(self, hypothesis: Hypothesis) -> Score:
        return Score.joined([fit.score for fit in self.fits(hypothesis)])


@contextmanager
def _writable(segment: Segment) -> Iterator[None]:
    segment.depth.flags.writeable = segment.weight.flags.writeable = True
    try:
        yield
    finally:
        segment.depth.flags.writeable = segment.weight.flags.writeable = False


@dataclass(frozen=True, eq=False)
class RangeFit:
    """One range's spectra under a hypothesis. Each access to the data first applies its terms to the working copy."""

    evaluator: Evaluator
    index: int
    point: Point
    mixture: Mixture
    _problem: Problem
    x: Array
    serial: int  # the number of the solve that gave `x`
    _leverage: list[Array] = field(default_factory=list)  # a cache, shared by the copies that `held` makes

    @property
    def work(self) -> Work:
        return self.evaluator.apply_range(self.index, self.mixture)

    @property
    def problem(self) -> Problem:
        return replace(self._problem, segment=self.work.segment)

    def solved(self, mixture: Mixture) -> "RangeFit":
        return self.evaluator.solve(self.index, self.point, mixture)

    def held(self, mixture: Mixture) -> "RangeFit":
        """The same spectra under other terms that are not solved for."""
        return self if mixture.terms == self.mixture.terms else replace(self, mixture=mixture)

    def better(self, mixture: Mixture) -> tuple[Mixture, float]:
        """`mixture` and its gain with the spectra held, or the present one and 0 if it loses by the margin."""
        own, other = self.score, self.held(mixture).score
        return (mixture, other.gain_over(own)) if other.replaces(own, claims_more=False) else (self.mixture, 0.0)

    def without(self, form: type[Term] | tuple[type[Term], ...]) -> "RangeFit":
        """Its residuals hold what the terms of that form had taken out."""
        return self.held(self.mixture.with_terms(form))

    @cached_property
    def trail(self) -> Trail:
        self.evaluator.free_trail()
        self.evaluator.trail_holder = weakref.ref(self)
        return Trail.of(self.problem, self.x, self.work)

    @cached_property
    def sums(self) -> Array:
        """[chi-square, samples used or weighted power of the data, epoch]"""
        problem = self.problem
        sums = np.empty((3, problem.operator.epochs))
        for epoch in problem.segment.blocks:
            depth, weight = problem.segment.samples(epoch)
            chi2, power = (np.vecdot(weight * own, own) for own in (problem.residual(self.x, epoch), depth))
            sums[:, epoch] = chi2, (weight > 0).sum(axis=-1), power
        return sums

    @property
    def leverage(self) -> Array:
        """[mean share of its pixels that the spectra use up, or mean of -ln(1 - that), epoch]

        A confined component counts by the share of the range that it covers.
        """
        if self._leverage:
            return self._leverage[0]
        problem, stars = self.problem, self.mixture.stars.damping.size
        pixels, waves = problem.segment.pixels, OccamTerm.around(problem, 1.0)
        shares = [1.0] * stars + [min(term.pixels.size / pixels, 1.0) or 1.0 for term in self.mixture.solved]
        whole = [index for index, share in enumerate(shares) if share == 1]
        base = waves.leverage(problem, whole)
        more = (share * (waves.leverage(problem, [*whole, i]) - base) for i, share in enumerate(shares) if share < 1)
        self._leverage.append(sum(more, base))
        return self._leverage[0]

    @cached_property
    def score(self) -> Score:
        chi2, used, power = self.sums
        variance, samples = chi2.sum() / used.sum() + 1e-30, self.evaluator.counts[self.index].sum()
        # A rejected sample counts as one at the limit of rejection.
        rejected = (samples - used.sum()) * ((self.evaluator.run.model.rejection_sigmas or 0) ** 2 - 1)
        misfit = samples * np.log(variance) + self.work.log_variance + rejected
        # The terms are fitted to what the spectra leave, in which each parameter takes up a larger share of the noise.
        left = 1 - used @ self.leverage[0] / used.sum()
        complexity = 2 * (used @ self.leverage[1] + sum(term.parameters for term in self.mixture.terms) / left)
        signal = max(power.sum() - chi2.sum(), 0) / variance
        return Score(*np.array([[misfit], [complexity], [self.mixture.redness], [signal]]))
