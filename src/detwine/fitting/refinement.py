"""From a hypothesis to its own best orbit and terms, in rounds that can be stopped and taken up again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.run import Run
from detwine.fitting import eclipse_fit
from detwine.fitting.evaluator import Evaluator
from detwine.fitting.first_simplex import initial_edges
from detwine.fitting.hypothesis import APART, MARGIN, Hypothesis, Score, Trial, faint
from detwine.fitting.method import iteration_limit
from detwine.fitting.motion import MotionObjective
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters
from detwine.fitting.pilot import pilot_minimum
from detwine.fitting.refit import needs_refit, refit
from detwine.fitting.state import FitState
from detwine.fitting.terms.eclipse import Eclipse
from detwine.fitting.terms.narrow_lines import NarrowLines
from detwine.model.term import BARYCENTRE
from detwine.optimisers import gauss_newton, simplex
from detwine.optimisers.interface import inverted
from detwine.optimisers.tracker import IterationLimit, Tracker
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

MOST_REFITS = 5
SLOW = 0.15  # of the other star's semi-amplitude: a star this slow may be following light at rest
_MOST_STEPS = 20  # of a rough descent, and of the motion's
_SAME_ORBIT = 0.05  # in chi-square: a fifth of an error
_OTHER_ORBIT = 4.0  # likewise: two errors
_ROUGH = 1.0  # likewise: the tolerance of a descent that another will follow
_LEVEL_ERROR = 0.005  # the mean light is fitted only if the data tell it this well


@dataclass
class Refinement:
    """A round is "optimise", then perhaps "settle" (the conditional score). "tune" refits, and "look-again" ends."""

    run: Run
    evaluator: Evaluator
    machine: Machine
    state: FitState
    tick: Callable[[bool], None] = lambda urgent: None
    log: Callable[[str], None] = lambda line: None
    may_settle: bool = True  # False skips the conditional score, for a trial that may not come near the best
    least_gain: float = -np.inf  # in margins; after a round that gains less, the next is the last

    @property
    def data(self) -> Observations:
        """The data with the hypothesis's terms taken out."""
        self.evaluator.apply(self.hypothesis)
        return self.evaluator.data

    @property
    def hypothesis(self) -> Hypothesis:
        assert self.state.hypothesis is not None
        return self.state.hypothesis

    @property
    def best(self) -> Hypothesis:
        return self.hypothesis.at(self.state.best or self.hypothesis.point)

    @property
    def vary(self) -> tuple[str, ...]:
        return () if self.state.method == "none" else self.run.fit.vary + ("light",) * self.hypothesis.fits_light

    @property
    def vector(self) -> Array:
        """The round's best point: the conditional-score estimate if there is one, without outlying intervals."""
        state, parameters = self.state, self.parameters
        found = state.motion.optimiser.get("vector", state.best_vector)
        vector = parameters.start if found is None else found
        if not (state.agreement and state.agreement.left_out.any()):
            return vector
        shift = np.zeros(vector.size)
        shift[parameters.amplitudes] = state.agreement.shift
        return parameters.clip(vector + shift)

    @property
    def lacks_refit(self) -> bool:
        return not self.state.refits and needs_refit(self.run.model, self.evaluator.data)

    @property
    def noise_scales(self) -> Array | None:
        """By range, if the objective is the marginal likelihood."""
        marginal = self.state.refits and self.run.model.smoothing == self.run.model.damping == "auto"
        return self.hypothesis.noise_scales if marginal else None

    @property
    def follows_motion(self) -> bool:
        fit, model = self.run.fit, self.run.model
        plain = fit.criterion == "residuum" and not fit.window and model.interpolation != "nearest"
        has_lines = len(self.hypothesis.absent) < model.stars
        return self.noise_scales is not None and "orbit" in self.vary and plain and has_lines

    @property
    def parameters(self) -> Parameters:
        state, hypothesis, data = self.state, self.hypothesis, self.evaluator.data
        step = min(segment.step_kms for segment in data.segments)
        options = ((*hypothesis.absent, *state.faint), state.free_level, hypothesis.has_distant_star)
        return Parameters(self.run, self.vary, data.timetable, hypothesis.point, step, *options)

    def objective(self) -> Objective:
        """The objective of the current round."""
        return Objective(
            self.run, self.data, self.parameters, self.hypothesis.mixtures, self.machine, self.noise_scales
        )

    def motion_objective(self) -> MotionObjective:
        return MotionObjective(self.objective().on_fewer_knots(self.machine.plan.direct()), self.hypothesis)

    def tracker(self) -> Tracker:
        limit, objective = iteration_limit(self.run, len(self.data.timetable.files)), self.objective()
        objective = objective if self.state.method == "simplex" else objective.on_fewer_knots(self.machine.plan)

        def improved(vector: Array) -> None:
            self.state.best = objective.parameters.point(vector)

        return Tracker(objective, self.state, limit, self.tick, self.log, improved)

    def score(self) -> Score:
        """At the best point."""
        if self.state.score is None:
            self.state.evaluations += 1
            self.state.score = self.evaluator.score(self.best).charged(self.parameters.size)
        return self.state.score

    @property
    def amplitude_errors(self) -> dict[str, float]:
        """From the noise alone."""
        own, parameters = self.state.motion.optimiser or self.state.optimiser, self.parameters
        variances = np.diag(inverted(own["curvature"])) if "curvature" in own else np.zeros(parameters.size)
        errors = np.sqrt(variances * np.mean(self.hypothesis.noise_scales))
        return {parameters.names[index]: errors[index] for index in parameters.amplitudes}

    @property
    def resting_stars(self) -> list[int]:
        """Those of the pair that show but hardly move."""
        parameters, elements = self.parameters, self.best.point.elements
        names = parameters.amplitude_names[:2] if "orbit" in self.vary else []
        seen = {star: elements[name] for star, name in enumerate(names) if star not in self.hypothesis.absent}
        limit = max(SLOW * max(seen.values(), default=0.0), parameters.step_kms / 2)
        return [star for star, k in seen.items() if k < limit and names[star] not in self.run.orbit.fixed]

    def as_trial(self, key: str, words: str, best: Score, is_freer: bool = False) -> Trial:
        names = self.parameters.amplitude_names
        lost, resting = ([names[star] for star in stars] for stars in (self.hypothesis.absent, self.resting_stars))
        own, point = self.state.motion.optimiser or self.state.optimiser, self.best.point
        if "curvature" in own and not self.state.strayed:
            step = gauss_newton.extrapolated(self.parameters, own) - own["vector"]
            is_small = step @ own["pull"] < self.run.fit.tolerance * np.mean(self.hypothesis.noise_scales)
            point = self.parameters.point(self.vector + step * is_small)
        orbit = {name: value for name, value in point.elements.items() if name not in lost}
        return Trial(
            key, words, self.score().gain_over(best), best.margin, orbit, self.amplitude_errors, is_freer, resting
        )

    def step(self) -> None:
        {"optimise": self._optimise, "settle": self._solve_conditional_score, "tune": self.tune}[self.state.stage]()

    def step_until(self, *stages: str) -> None:
        while self.state.stage not in stages:
            self.step()
            self.state.score = None

    def tune(self) -> None:
        """Refit the terms at the best point, and begin a round there. If the last round lost in score, undo it."""
        state, solves = self.state, self.evaluator.solves
        hypothesis, score, eventful = self._refit()
        state.evaluations += -((solves - self.evaluator.solves) // len(hypothesis.mixtures))
        before = state.refit_score
        if state.refits > 1 and before and not score.replaces(before, claims_more=False):
            before = self.evaluator.score(self.hypothesis)  # with the new priors, which may be to blame instead
        if state.refits > 1 and before and not score.replaces(before, claims_more=False):
            self.log(f"the round lost {before.gain_over(score):.1f} in score, and is undone")
            state.refits, state.strayed, state.by_motion = MOST_REFITS, True, False
            return state.begin_round(self.hypothesis.point)
        state.hypothesis, state.refit_score, state.eventful = hypothesis, score, eventful
        is_stalled = state.refits > 1 and before and score.gain_over(before) < self.least_gain * score.margin
        state.refits = MOST_REFITS if is_stalled else state.refits + 1
        state.begin_round(hypothesis.point)
        self.log(f"refitted: {hypothesis.description}")
        if "velocities" in self.vary:
            self._hold_faint_stars()
        if "light" in self.vary and not state.free_level:
            state.free_level = self._light_level_is_measurable()

    def _refit(self) -> tuple[Hypothesis, Score, bool]:
        """An eclipse is fitted first, or the other terms would take up its distortions, and then in turn with them."""
        hypothesis, varies = self.best, "orbit" in self.vary
        if any(not term.profiles.size for term in hypothesis.of(Eclipse)):
            hypothesis = eclipse_fit.refitted(self.evaluator, hypothesis, varies)
        for _ in range(2):
            hypothesis, score, eventful = refit(self.evaluator, hypothesis)
            if not (before := hypothesis.of(Eclipse)):
                break
            after = (hypothesis := eclipse_fit.refitted(self.evaluator, hypothesis, varies)).of(Eclipse)[0]
            if not (((after.values - before[0].values) / after.errors) ** 2 > APART).any():
                break
        return hypothesis, score, eventful

    def _optimise(self) -> None:
        state, rough, tolerance = self.state, self.lacks_refit, self.run.fit.tolerance
        if not self.vary:
            state.stage = "tune" if rough or (state.eventful and state.refits == 1) else "look-again"
            return
        tracker, parameters = self.tracker(), self.parameters
        if rough and self.run.fit.criterion != "peak":
            tolerance = max(tolerance, _ROUGH)
        if state.by_motion:
            state.first_value = state.best_value = next(tracker.objective.evaluate([parameters.start], False)).value
            state.best_vector, state.evaluations = parameters.start, state.evaluations + 1
        elif state.method == "simplex":
            edges = None if state.refits else initial_edges(parameters, self.run.simplex)
            simplex.minimise(tracker, self.run.simplex, edges, tolerance, verify=not rough)
        elif rough and not state.optimiser and (vector := pilot_minimum(self.objective())) is not None:
            self.log("a part of the pixels leads to the first refit")
            tracker.improved(vector)
        else:
            is_followed = self.follows_motion and self.may_settle and not state.strayed  # by the conditional score
            unchecked = is_followed * (MARGIN if self.hypothesis.is_strong else _ROUGH)
            gauss_newton.minimise(tracker, tolerance, _MOST_STEPS if rough else np.inf, unchecked=unchecked)
        state.tolerance, state.stage = tolerance, "tune" if rough else "settle"
        if not (rough or (self.follows_motion and (self.may_settle or state.by_motion))):
            self._end_round((state.first_value - state.best_value) / tracker.unit)

    def _solve_conditional_score(self) -> None:
        """Solve the conditional-score equations (motion.py), starting from the likeliest orbit."""
        state, objective = self.state, self.motion_objective()
        assert state.best_vector is not None
        tracker = Tracker(objective, state.motion, _MOST_STEPS * (not state.strayed), self.tick)
        with suppress(IterationLimit):
            tolerance = max(_SAME_ORBIT, self.run.fit.tolerance)
            gauss_newton.minimise(tracker, tolerance, start=state.best_vector)
        own = state.motion.optimiser
        state.evaluations += state.motion.iterations + 1
        state.agreement, state.scatter = objective.agreement(own["vector"]), objective.scatter(own["vector"])
        pulled, moved = (
            (own["vector"] - origin) @ own["curvature"] @ (own["vector"] - origin) / tracker.unit
            for origin in (state.best_vector, objective.parameters.start)
        )
        state.by_motion |= bool(pulled > _OTHER_ORBIT)
        state.best = objective.parameters.point(self.vector)
        self._end_round(moved / (1 if state.scatter is None else state.scatter.max()))

    def _end_round(self, moved: float) -> None:
        """Refit again if the orbit has `moved` far, in chi-square; sooner if terms may have absorbed its misfit."""
        holds_misfit = (
            self.state.eventful
            or self.hypothesis.may_vary
            or BARYCENTRE in {t.frame for t in self.hypothesis.of(NarrowLines)}
        )
        margin = self.state.refit_score.margin if self.state.refit_score else MARGIN
        far = moved > (_OTHER_ORBIT if holds_misfit else 2 * margin)
        self.state.stage = "tune" if far and 0 < self.state.refits < MOST_REFITS else "look-again"

    def _hold_faint_stars(self) -> None:
        """A star that single epochs cannot show has followed the noise. It goes back to where it started."""
        state, point = self.state, self.hypothesis.point
        assert state.start is not None
        weak = faint(self.hypothesis.detection.sum(axis=0), len(point.velocities))
        if newly := [star for star in weak if star not in state.faint]:
            velocities = point.velocities.copy()
            velocities[:, newly] = state.start.velocities[:, newly]
            state.faint, state.refit_score = state.faint + newly, None
            state.begin_round(replace(point, velocities=velocities))
            self.tune()

    def _light_level_is_measurable(self) -> bool:
        """Each star's lines tell how its light changes in proportion. Only their sum's being 1 sets the level,
        which is therefore as good as the changes are large against their errors."""
        objective = self.motion_objective() if self.follows_motion else self.objective()
        parameters, axes, stars = objective.parameters, objective.parameters.effective_axes(), self.run.model.stars
        here = next(objective.evaluate([parameters.start], derivatives=True))
        slopes = parameters.jacobian(parameters.start)[:, stars : 2 * stars] @ axes
        covariance = inverted(axes.T @ here.curvature @ axes) * objective.unit(here.value)
        noise = ((slopes @ covariance) * slopes).sum(axis=2).mean(axis=0)
        changes = (parameters.base.light[:, :stars].var(axis=0) - 3 * noise) * len(slopes)
        return bool(stars > 1 and (noise / 4 < _LEVEL_ERROR**2 * changes).all())
