"""Settling which terms one range holds: each is proposed from the residuals, and kept if the data support it."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.fitting.light import bad_epochs, narrow_lines, solved_terms
from detwine.fitting.light.residuals import Trail, frames_differ
from detwine.fitting.light.strengths import NOTICEABLE
from detwine.fitting.light.wishes import Wishes
from detwine.fitting.tuning.tuning import RangeTuning
from detwine.fitting.tuning.workbench import Workbench
from detwine.model.kinds import BARYCENTRE, KINDS, OBSERVER
from detwine.model.term import Term, spread
from detwine.prepare.timetable import Timetable

_MOST_PASSES = 12
_LAST_PASSES = 2  # are kept for the narrow lines and the epochs, however the solved terms still change
_NEW_LINE = 4  # adjacent pixels
_WAVERING = 0.03  # of the narrow lines
_WORSE = 1.01  # times the misfit
_STARLIKE = -0.15  # in skewness
_COHERENT = 4.0  # standard deviations, for a term to be tried
_LEAST_SUPPORT = 40.0
# Of the brightest star's support. That much of its own lines stays behind at rest, from flaws of any real spectrum.
_LEAST_SHARE = 3e-4
# A term is first solved under the name that assumes least of it.
_TRIAL_KINDS = {BARYCENTRE: "third_star", OBSERVER: "pattern"}


@dataclass(frozen=True)
class _Step:
    terms: list[Term]
    trust: Array | None = None
    solve: bool = True
    is_last: bool = False


class Census:
    """Each step changes one thing on the bench and solves again, until none finds anything to change.

    Epochs are judged last, since a term that is lacking or half fitted makes any of them look bad.
    """

    def __init__(self, bench: Workbench, wishes: Wishes) -> None:
        self._bench, self._wishes = bench, wishes
        self._tried: set[str] = set()  # frames
        self._named: set[str] = set()
        self._proven = self._settled = self._sky_lines_given_up = False
        self._last_good: tuple[float, list[Term]] | None = None
        self._turns: Counter[tuple[str, int]] = Counter()  # how often each kind has taken or left each pixel

    def take(self) -> None:
        """Leaves the bench with the terms and the epochs' trust, and a solution that serves for them."""
        for passes_left in reversed(range(_MOST_PASSES)):
            if passes_left == _LAST_PASSES:  # a term on trial would stay so
                self._settled, self._tried = True, {BARYCENTRE, OBSERVER}
            if self._drop_unsupported():
                continue
            step = self._next_step()  # its residuals are freed before the solve
            self._bench.change_terms(step.terms, step.trust, step.solve)
            if step.is_last:
                self._proven = len(self._bench.tuning.mixture.solved) < 2  # one may have lived on the other's misfit
                if not self._drop_unsupported():
                    return

    def _next_step(self) -> _Step:
        self._bridge_nebula()
        bench, trail = self._bench, self._bench.trail()
        if self._last_good and trail.misfit > _WORSE * self._last_good[0]:
            # Strengths and a profile that are fitted in turn can chase each other away, on lines that are not alike.
            terms, self._last_good, self._settled = self._last_good[1], None, True
            return _Step(terms)
        before, trust, count = bench.terms, bench.tuning.trust, len(bench.tuning.mixture.solved)
        solved, gain = (bench.tuning.mixture.solved, 0.0) if self._settled else self._refined(trail)
        self._last_good = (trail.misfit, before) if NOTICEABLE < gain < np.inf else None
        narrow = [term for term in before if not term.prior]
        demoted = gain < np.inf and len(solved) < count
        if demoted or gain <= NOTICEABLE:
            narrow, trail = self._narrow_lines(bench.trail() if demoted else trail, solved, narrow)
        if demoted or gain > NOTICEABLE or self._differ(narrow, before):
            self._turns.update(
                (kind, pixel) for kind, own in _changes(narrow, before).items() for pixel in own.tolist()
            )
            return _Step([*solved, *narrow], trust)

        revised = bad_epochs.epoch_trust(trail) if bench.judges_epochs else trust
        moon = bad_epochs.moonlight(trail, revised) if "moonlight" in self._wishes.allowed else []
        held_back = any(_lacks_absorption(trail, frame) for frame in self._open_frames(trail, solved))
        retrusted = np.ptp(np.log(revised / trust)) > 0.5
        # Two moonlit epochs add up in the observer's frame too, so then more is asked of a proposal.
        if not (moon and retrusted) and (trial := self._proposal(trail, solved, _COHERENT * (1 + bool(moon)))):
            self._proven = self._settled = False
            return _Step([*solved, trial, *narrow], trust)
        # Narrow lines that waited for a term which has come to nothing get their turn.
        again = retrusted or (
            held_back and not any(_lacks_absorption(trail, f) for f in self._open_frames(trail, solved))
        )
        return _Step([*solved, *narrow, *(() if again else moon)], revised, again or bool(moon), not again)

    def _frame(self, term: Term) -> str:
        return _frame_of(term, self._bench.data.timetable, self._bench.segment)

    def _open_frames(self, trail: Trail, solved: list[Term]) -> list[str]:
        taken = self._tried | set(map(self._frame, solved))
        return [frame for frame in trail.stacks if frame not in taken and self._wishes.allowed]

    def _drop_unsupported(self) -> bool:
        bench, stars = self._bench, self._bench.data.timetable.stars
        # A pair at too small a swing takes up a third star's support, so one that is named needs none to stay.
        kept = {"third_star"} & set(self._wishes.named)
        solved = enumerate(bench.tuning.mixture.solved, stars)
        optional = {index: term for index, term in solved if not (term.given or term.kind in kept)}
        if self._proven or not optional:
            return False
        modes = bench.modes()

        def margin(index: int) -> float:
            at_rest = KINDS[optional[index].kind].frame == BARYCENTRE
            brightest = max(modes.support(star, [index]) for star in range(stars)) if at_rest else 0.0
            return modes.support(index) / (_LEAST_SUPPORT + _LEAST_SHARE * brightest)

        least, weakest = min((margin(index), index) for index in optional)
        self._proven = least >= 1
        if not self._proven:
            self._tried.add(self._frame(optional[weakest]))
            bench.change_terms([term for term in bench.terms if term is not optional[weakest]])
        return not self._proven

    def _refined(self, trail: Trail) -> tuple[list[Term], float]:
        """The solved terms fitted anew and named, and the gain in chi-square; infinite if they are other terms now."""
        bench, terms, total = self._bench, [], 0.0
        for component, old in enumerate(bench.tuning.mixture.solved, bench.data.timetable.stars):
            if old.kind == "static":
                terms.append(old)
                continue
            frame, seen = self._frame(old), solved_terms.Seen.of(trail, bench.problem, bench.x, component)
            term, gain = solved_terms.refined(trail, seen, old)
            kind: str | None = old.kind
            if not old.given and frame not in self._named:
                self._named.add(frame)
                signs = solved_terms.signs_of(trail, seen, term)
                if frame == OBSERVER and self._sky_lines_given_up:
                    signs = replace(signs, depth=np.minimum(signs.depth, 0))
                kind = self._wishes.kind_for(signs, frame)
                if kind == "third_star" and kind not in self._wishes.named and signs.skewness > _STARLIKE:
                    kind = None  # what the spectrograph's own pattern leaves at rest has no lines
                if kind == "pattern" and signs.emits and not old.lines.pixels.size:
                    # Sky lines are better given up, and show best now, while the stars have taken up none of them.
                    bench.x[component] = 0
                    if frame == OBSERVER:  # tellurics may lie behind them, so the frame gets one more trial
                        self._sky_lines_given_up = True
                        self._tried.discard(frame)
                        self._named.discard(frame)
                    continue
            if kind is None:
                self._tried.add(frame)
            elif kind == old.kind:
                terms.append(term)
            else:  # its lines were measured in another frame or form
                terms.append(replace(Term.unknown(kind, bench.segment, old.prior), strengths=term.strengths))
            total += gain if kind == old.kind else np.inf
        return terms, total

    def _narrow_lines(self, trail: Trail, solved: list[Term], before: list[Term]) -> tuple[list[Term], Trail]:
        """Found anew in what the solved components leave; and the residuals without them, with all epochs trusted."""
        bench, unsure = self._bench, np.zeros(self._bench.segment.pixels)
        for own in (own for own in bench.tuning.variations if not own.everywhere):
            shift = own.shifts(trail.timetable, trail.segment.step).mean()
            unsure += spread(own.pixels, np.linalg.norm(own.patterns, axis=0), shift, unsure.size)
        for term in (term for term in solved if term.multiplies):
            unsure -= term.mean_curve(term.lines.profile, trail.timetable, trail.segment)
        for new in (True, False):
            if len(bench.tuning.mixture.solved) < len(bench.terms) or (bench.tuning.trust < 1).any():
                bench.change_terms(bench.tuning.mixture.solved, np.ones(len(trail.values)), solve=False)
                trail = bench.trail()
            found = narrow_lines.lines_in_residuals(trail, unsure, before, new)
            if narrow := [term for term in found if term.kind in self._wishes.allowed]:
                bench.change_terms([*bench.terms, *narrow], solve=False)
                trail = bench.trail()
            # Absorption that the model lacks leaves peaks between its lines, which must not pass for emission.
            frames = self._open_frames(trail, solved) if self._differ(narrow, before) else []
            if not any(_lacks_absorption(trail, frame) for frame in frames):
                break
        return narrow, trail

    def _differ(self, narrow: list[Term], before: list[Term]) -> bool:
        """Whether lines have come or gone, rather than changed by a pixel at their edges.

        Among many lines a few stand at the threshold, and come and go for ever. If more do, it is a wrong orbit's
        misfit, for which no term is to be proposed.
        """
        if {term.kind for term in narrow} != {term.kind for term in before if not term.prior}:
            return True
        turns = [
            min(self._turns[kind, pixel] for pixel in line.tolist())
            for kind, pixels in _changes(narrow, before).items()
            for line in np.split(pixels, np.flatnonzero(np.diff(pixels) > 1) + 1)
            if line.size > _NEW_LINE
        ]
        return min(turns, default=2) < 2 or len(turns) > _WAVERING * sum(t.lines.strengths.shape[1] for t in narrow)

    def _bridge_nebula(self) -> None:
        """A third star rests as a nebula does, and would keep what it has taken up of the lines that were given up."""
        bench, narrow = self._bench, [term for term in self._bench.terms if not term.prior]
        for component, term in enumerate(bench.tuning.mixture.solved, bench.data.timetable.stars):
            for lines in (own.lines for own in narrow if (term.kind, own.kind) == ("third_star", "nebula")):
                pixels, x = bench.problem.rest_pixels(component), bench.x[component]
                under = ndimage.maximum_filter1d(np.isin(pixels, lines.pixels), 5)
                x[under] = np.minimum(x[under], np.interp(pixels[under], pixels[~under], x[~under]))

    def _proposal(self, trail: Trail, solved: list[Term], least: float) -> Term | None:
        """A term in the frame where the residuals add up best, if they do so in lines."""
        coherence = {frame: solved_terms.coherence(trail, frame) for frame in self._open_frames(trail, solved)}
        frames = [frame for frame in sorted(coherence, key=lambda name: -coherence[name]) if coherence[frame] > least]
        if len(frames) > 1 and solved_terms.is_all_broad(trail):
            frames = [BARYCENTRE, OBSERVER]  # broad lines add up in both, and the Earth has none
        for frame in frames:
            trial = Term.unknown(_TRIAL_KINDS[frame], self._bench.segment, self._bench.tuning.generic)
            self._tried.add(frame)
            if self._bench.support_for(trial) > _LEAST_SUPPORT / 2:
                return trial
        return None


def with_trial_terms(part: RangeTuning, segment: Segment, timetable: Timetable, wishes: Wishes) -> RangeTuning:
    """With a solved term in every frame that may have one."""
    # What was confined at one orbit need not be at another. Tellurics keep the lines that linearise them.
    kept = [term for term in part.mixture.terms if not term.prior or term.given or term.multiplies]
    taken = {_frame_of(term, timetable, segment) for term in kept if term.prior}
    allowed = {KINDS[name].frame if frames_differ(timetable, segment) else BARYCENTRE for name in wishes.allowed}
    trials = [Term.unknown(_TRIAL_KINDS[frame], segment, part.generic) for frame in sorted(allowed - taken)]
    return part.with_terms([*kept, *trials])


def _frame_of(term: Term, timetable: Timetable, segment: Segment) -> str:
    """One frame stands for both where the series cannot tell them apart."""
    frame = KINDS[term.kind].frame or (OBSERVER if term.velocities(timetable).any() else BARYCENTRE)
    return frame if frames_differ(timetable, segment) else BARYCENTRE


def _lacks_absorption(trail: Trail, frame: str) -> bool:
    return trail.stacks[frame].skewness < 0 and solved_terms.coherence(trail, frame) > 2 * _COHERENT


def _changes(narrow: list[Term], before: list[Term]) -> dict[str, Array]:
    """By kind, the pixels that narrow lines have taken or left."""
    changes: dict[str, Array] = {}
    for term in (term for term in (*narrow, *before) if not term.prior):
        changes[term.kind] = np.setxor1d(changes.get(term.kind, np.empty(0, int)), term.lines.pixels)
    return changes
