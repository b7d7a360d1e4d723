"""A fit from its start to its end: refine a hypothesis, and adopt each proposal that beats it once refined."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import BudgetError
from detwine.core.run import Run
from detwine.fitting import claims, names, twins
from detwine.fitting.evaluator import Evaluator
from detwine.fitting.hypothesis import BEHIND, HOPELESS, Hypothesis, Trial
from detwine.fitting.proposals.inputs import wrong_inputs
from detwine.fitting.proposals.order import new_searches, proposals
from detwine.fitting.proposals.proposal import Candidate, Proposal, is_apart, with_flaws_of
from detwine.fitting.refinement import MOST_REFITS, Refinement
from detwine.fitting.refit import first_guess
from detwine.fitting.start import Start, check_separable, find_start
from detwine.fitting.state import FitState
from detwine.model.term import AtRest
from detwine.optimisers.surface import surface_curvature
from detwine.optimisers.tracker import IterationLimit
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

MOST_ADOPTIONS = 5  # so that every fit ends; nor is any proposal made more than twice
_TRIAL_STEPS = 40  # one that needs more is sliding along a valley, where the score hardly changes
_TRIAL_TOLERANCE = 1.5  # in chi-square
_TRIAL_GAIN = 0.1  # of the margin; a trial that gains less in a round could not win in the rounds that are left


def _beats(trial: Refinement, best: Refinement, proposal: Proposal) -> bool:
    own, other = trial.score(), best.score()
    return own.replaces(other, proposal.claims_more) and own.gain_over(other) > proposal.needs


class Fit(Refinement):
    """`data` must be freshly prepared, and the evaluator changes them in place from now on."""

    def __init__(
        self,
        run: Run,
        data: Observations,
        machine: Machine,
        state: FitState,
        tick: Callable[[bool], None] = lambda urgent: None,
        log: Callable[[str], None] = lambda line: None,
    ) -> None:
        super().__init__(run, Evaluator(run, data, machine.plan), machine, state, tick, log)
        if state.hypothesis is None:
            guess = first_guess(self.evaluator)
            state.hypothesis = guess.at(state.best or guess.point)

    def advance(self) -> None:
        """Go on until the stage is "done", or `tick` raises, or IterationLimit is raised."""
        state = self.state
        if self.run.fit.tolerance < state.tolerance and state.stage in ("errors", "done"):
            state.stage, state.surface, state.score = "optimise", [], None
        if state.inherited and state.stage != "done":
            self._migrate()
        stages = {"search": self._search, "look-again": self._look_again, "errors": self._errors}
        while state.stage != "done":
            self.log(f"stage: {state.stage}")
            self.tick(False)
            stages.get(state.stage, self.step)()

    def begin(self, start: Start) -> None:
        state, data = self.state, self.data
        check_separable(start.point, data.timetable, min(segment.step for segment in data.segments))
        state.start, state.assumptions, state.rivals = start.point, start.assumptions, start.rivals
        state.naming, state.toss_up, state.searched_with = start.naming, start.toss_up, sorted(self.hypothesis.frames)
        state.begin_round(start.point)
        self.log(f"start: {', '.join(f'{name} {value:.6g}' for name, value in start.point.elements.items())}")

    def tune(self) -> None:
        state = self.state
        if (
            not state.refits
            and "orbit" in self.vary
            and (meant := names.as_meant(self.best.point, self.run, self.data))
        ):
            state.best, state.naming, state.toss_up = meant.point, [*state.naming, *meant.naming], meant.toss_up
        if state.refits and (proposal := self._next(new_searches(self))):  # a wrong orbit is not worth refining
            return self._try(proposal)
        super().tune()
        if state.refits == 1 and state.eventful and self.hypothesis.of(AtRest):
            self._name_stars()

    def name_terms(self) -> bool:
        """Give each term the name that it has the evidence for. Returns whether a forbidden one was dropped."""
        state, base = self.state, self.hypothesis.point
        named, dropped = claims.named(
            self.evaluator, self.best, (state.score or state.refit_score or self.evaluator.score(self.best)).margin
        )
        for name in claims.names_in(named) if state.advice else ():  # they may only absorb the misfit of a wrong input
            named = claims.unnamed(named, name, self.run)
        state.hypothesis, state.is_named = named.at(base), True
        return dropped

    def surface_curvature(self) -> Array | None:
        """From the final simplex, along the parameters' effective axes. Once evaluated it is only read back."""
        tracker, state, used = self.tracker(), self.state, 0
        assert state.best_vector is not None

        def evaluate(vectors: list[Array]) -> Array:
            nonlocal used
            used += len(vectors)
            return tracker.values(vectors, state.surface, used - len(vectors))

        edges = np.delete(state.optimiser["vertices"], state.optimiser["values"].argmin(), 0) - state.best_vector
        unit = evaluate([state.best_vector])[0] / self.objective().samples
        axes = tracker.objective.parameters.effective_axes()
        return surface_curvature(evaluate, state.best_vector, edges, axes, unit) if axes.size else None  # type: ignore[arg-type]

    def _migrate(self) -> None:
        """Go on from an earlier release's checkpoint, whose values are those of another objective."""
        state, own, base = self.state, self.state.optimiser, self.hypothesis.point
        state.inherited, state.initial_values, state.is_named = 0, [], False
        state.hypothesis = first_guess(self.evaluator).at(base)
        if state.best is None:
            return state.search.clear()
        note = "The checkpoint is from an earlier release. Its points were kept, and their values renewed."
        state.assumptions = [*state.assumptions, note]
        self.log(note)
        if state.refits:
            kept = {name: getattr(state, name) for name in ("optimiser", "best")}
            state.refits = 0
            Refinement.tune(self)
            state.begin_round(base)
            vars(state).update(kept)
        if "vertices" in own and own["vertices"].shape[1] == self.parameters.size:
            own.update(values=np.empty(0), unchanged=0, best_before=np.inf)
            state.stage, state.trials, state.surface = "optimise", [], []
            state.first_value, state.best_value = np.nan, np.inf
        else:
            state.begin_round(self.best.point if state.refits or state.method != "simplex" else base)

    def _search(self) -> None:
        mixtures, memo = self.hypothesis.mixtures, self.state.search
        self.begin(find_start(self.run, self.data, mixtures, memo, lambda: self.tick(False)))

    def _look_again(self) -> None:
        """Try the next proposal. If none is left, name the terms and go on to the errors."""
        state = self.state
        if state.refits and "velocities" in self.vary and (twins.KEY, 0) not in state.proposed:
            return twins.order(self)
        if state.refits and (proposal := self._next(wrong_inputs(self) if state.advice else proposals(self))):
            return self._try(proposal)
        state.stage = "errors"
        if not state.is_named and self.name_terms():
            state.refits = MOST_REFITS
            state.begin_round(self.best.point)

    def _next(self, proposals: Iterable[Proposal]) -> Proposal | None:
        state, made = self.state, [key for key, _ in self.state.proposed]
        if state.adoptions >= MOST_ADOPTIONS or self.run.model.is_plain:
            return None
        return next(
            (p for p in proposals if (p.key, state.adoptions) not in state.proposed and made.count(p.key) < 2), None
        )

    def _branch(self, hypothesis: Hypothesis, run: Run, **known: object) -> Refinement:
        """A refinement for one trial. Its state is not checkpointed, so a resumed fit repeats the whole trial."""
        settings = {"criterion": None, "window": None, "method": None, "max_iterations": _TRIAL_STEPS}
        run = run.replace(fit=settings | {"tolerance": _TRIAL_TOLERANCE})
        method = "none" if self.state.method == "none" else "gauss-newton"
        if self.hypothesis.loses_distant_star(hypothesis) and hypothesis.point.trends:
            hypothesis = hypothesis.at(hypothesis.point.without_drifts(self.evaluator.data.timetable))
        state = FitState(method=method, hypothesis=hypothesis, start=self.state.start, faint=self.state.faint)
        vars(state).update(known)
        state.begin_round(hypothesis.point)
        machine = replace(self.machine, plan=self.machine.plan.direct())
        return Refinement(run, self.evaluator, machine, state, lambda urgent: self.tick(False), least_gain=_TRIAL_GAIN)

    def _try(self, proposal: Proposal) -> None:
        state, candidate = self.state, Candidate()
        try:
            branch = self._refined(proposal, candidate := proposal.make())
            wins, incumbent = self._judged(proposal, branch, bool(candidate.advice)) if branch else (False, self)
        except BudgetError:
            branch, wins, incumbent, state.untried = None, False, self, [*state.untried, proposal.words]
        # No tick follows, so a checkpoint holds all of these changes or none.
        state.proposed.append((proposal.key, state.adoptions))
        state.rivals = [rival for rival in state.rivals if rival is not candidate.runner_up]
        if candidate.search and (wins or candidate.searched_with == sorted(self.hypothesis.frames)):
            state.rivals, state.searched_with = candidate.search.rivals, candidate.searched_with
        if not branch:
            return
        is_freer = proposal.is_freer and branch.score().fits_as_well_as(incumbent.score())
        trial = branch.as_trial(proposal.key, proposal.words, incumbent.score(), is_freer)
        outcome = "not adopted" if not wins else "advised" if candidate.advice else "adopted"
        self.log(f"trial of {trial.description}: {outcome}")
        state.evaluations += branch.state.evaluations
        if candidate.advice and wins:
            notice, state.refits = candidate.advice(branch.best), MOST_REFITS
            state.advice, state.stage = {notice.code: notice.message}, "look-again"
            state.advised_gain = branch.score().gain_over(self.score())
            return
        if not candidate.advice and (wins or trial.gain > proposal.needs):  # a smaller gain refutes its cause
            loser = self._displaced(proposal, trial, branch) if wins else trial
            # The same model, tried again after an adoption, has been compared with the better hypothesis.
            state.tried = [t for t in state.tried if not proposal.opposite or t.words != loser.words] + [loser]
        if wins or (incumbent is not self and not self.hypothesis.may_vary):  # see _control
            self._adopt(branch if wins else incumbent)

    def _judged(self, proposal: Proposal, branch: Refinement, is_advice: bool) -> tuple[bool, Refinement]:
        """Whether a trial wins, and what goes on if it does not: this fit, or its better control."""
        if not _beats(branch, self, proposal) or (is_advice and branch.resting_stars):
            return False, self
        if self.state.advice or self.hypothesis.loses_distant_star(branch.hypothesis):
            return True, self
        control = self._control(branch)
        return _beats(branch, control, proposal), control if control.score().replaces(self.score(), True) else self

    def _displaced(self, proposal: Proposal, winner: Trial, branch: Refinement) -> Trial:
        """The former best as a Trial. If the orbit moved, the winner's gain is taken off all earlier trials."""
        state, lead = self.state, winner.gain * is_apart(self, branch.best.point)
        state.tried, state.adoptions = [replace(t, gain=t.gain - lead) for t in state.tried], state.adoptions + 1
        words = proposal.opposite or "another orbit"
        former = self.as_trial(winner.key, words, self.score(), winner.gain < winner.margin)
        return replace(former, gain=-winner.gain, displaced=bool(lead))

    def _control(self, branch: Refinement) -> Refinement:
        """The best hypothesis with the trial's nuisance terms, since those alone may be why the trial won.
        If lines vary, it has the patterns of the trial's orbit, and so serves only for comparison."""
        control = self._branch(with_flaws_of(self.best, branch.hypothesis), self.run, by_motion=self.state.by_motion)
        control.state.free_level, control.may_settle = self.state.free_level, False
        lead = min(branch.score().gain_over(own.score()) for own in (self, control))
        with suppress(IterationLimit):
            if lead < HOPELESS * self.score().margin or self.state.stage == "tune":  # then its orbit is still rough
                control.tune()
                control.step_until("tune", "look-again")
        self.state.evaluations += control.state.evaluations + 1
        return control

    def _refined(self, proposal: Proposal, candidate: Candidate) -> Refinement | None:
        """Refine a candidate as far as it takes to judge it. None if it is empty or leads back to the same orbit."""
        if not candidate.hypothesis:
            return None
        branch, score = self._branch(candidate.hypothesis, candidate.run or self.run), self.score()
        is_other = proposal.opposite or candidate.advice
        with suppress(IterationLimit):
            branch.step_until("tune", "look-again")
            if not (is_other or self.hypothesis.absent or is_apart(self, branch.best.point)):
                self.state.evaluations += branch.state.evaluations
                self.log(f"trial of {proposal.words}: it leads back to the same orbit")
                return None
            branch.tune()
            if not candidate.advice:
                self._lend_nuisance_terms(branch)
            if branch.score().gain_over(score) < -HOPELESS * score.margin:
                return branch
            branch.may_settle = False
            branch.step_until("look-again")
            is_near = branch.score().gain_over(score) > -(BEHIND + 1) * score.margin  # another refit may follow
            if is_near and branch.follows_motion and not branch.state.motion.optimiser:
                branch.may_settle, branch.state.stage = True, "settle"
                branch.step_until("look-again")
        return branch

    def _lend_nuisance_terms(self, branch: Refinement) -> None:
        """Give a trial the best hypothesis's nuisance terms if they help: those have had more refits than its own."""
        if (own := branch.score()).gain_over(self.score()) < own.margin:
            lent, state = with_flaws_of(branch.best, self.hypothesis), branch.state
            state.evaluations += 1
            if (score := self.evaluator.score(lent).charged(branch.parameters.size)).replaces(own, claims_more=True):
                state.hypothesis, state.score, state.refit_score = lent, score, None

    def _adopt(self, branch: Refinement) -> None:
        state, own = self.state, branch.state
        state.refits, state.eventful, state.strayed = 1, False, False
        state.by_motion, state.free_level = own.by_motion and state.method != "simplex", own.free_level
        state.hypothesis, state.refit_score, state.advice, state.advised_gain = branch.best, None, {}, 0.0
        self._name_stars()

    def _name_stars(self) -> None:
        state, hypothesis = self.state, self.hypothesis
        if "orbit" in self.vary and (renamed := names.by_lines(hypothesis, self.run, self.data)):
            state.naming, state.toss_up = renamed.naming, renamed.toss_up
            state.hypothesis = names.following(hypothesis, renamed.point)
        state.begin_round(self.hypothesis.point)

    def _errors(self) -> None:
        """Each call refits without one named term, to measure its significance. The last prepares the errors."""
        state, own, done = self.state, self.state.motion.optimiser, {trial.key for trial in self.state.tried}
        for name in (name for name in claims.names_in(self.hypothesis) if claims.key(name) not in done):
            kept = {"refits": MOST_REFITS, "by_motion": self.follows_motion, "free_level": state.free_level}
            branch = self._branch(claims.without(self.best, name), self.run, **kept)
            with suppress(IterationLimit):
                branch.step_until("look-again")
            state.tried.append(
                trial := branch.as_trial(claims.key(name), f"the model without {claims.words(name)}", self.score())
            )
            state.evaluations += branch.state.evaluations
            if not self.score().replaces(branch.score(), claims_more=True):
                state.hypothesis = claims.unnamed(self.hypothesis, name, self.run)
            self.log(f"trial of {trial.description}")
            # A distant star and varying lines move the orbit, so if needless they are removed, not just renamed.
            is_large = self.hypothesis.loses_distant_star(branch.hypothesis) or name not in claims.AT_REST
            is_needless = branch.score().replaces(self.score(), False) and not claims.is_declared(name, self.run)
            if is_large and is_needless and state.adoptions <= MOST_ADOPTIONS:
                state.tried = [own for own in state.tried if not own.key.startswith(claims.key(""))]
                self._adopt(branch)
                state.adoptions += 1
            return None
        if state.method == "simplex" and not state.by_motion:
            self.surface_curvature()
        if own and not state.strayed and (state.by_motion or not self.hypothesis.is_strong):
            state.widening = self.motion_objective().widening(own["vector"], own["curvature"])
        state.stage = "done"
