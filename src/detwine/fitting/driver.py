"""A fit from its start to its minimum, in stages that can be stopped and taken up again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting import second_look, twins
from detwine.fitting.first_simplex import initial_edges
from detwine.fitting.hidden_star import hidden_star, hints_at_star, may_hide_star
from detwine.fitting.motion import MotionObjective
from detwine.fitting.names import as_meant
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.pilot import pilot_minimum
from detwine.fitting.start import check_separable, find_start
from detwine.fitting.state import FitState
from detwine.fitting.tuning.corrections import Corrections
from detwine.fitting.tuning.tune import first_tuning, needs_tuning, tune
from detwine.fitting.tuning.tuning import Tuning, absent_stars
from detwine.optimisers import gauss_newton, simplex
from detwine.optimisers.interface import inverted
from detwine.optimisers.surface import surface_curvature
from detwine.optimisers.tracker import IterationLimit, Tracker
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

_ROUGH_TOLERANCE = 1.0  # in chi-square, for the round that only leads to the first tuning
_ROUGH_ITERATIONS = 20
_MOST_TUNINGS = 5
_SAME_ORBIT = 0.05  # in chi-square: a fifth of an error
_PRIOR_MATTERS = 4.0  # likewise
_PLAIN_SUPPORT = 10_000.0  # above it, a star's smoothed spectrum is all lines and no noise
_MOST_MOTION_STEPS = 25
_MOST_LOOKS = 2
_DOUBTFUL_NOISE = 1.3  # residual power at the lines' frequencies, over that of the noise
_SUPPORT_PER_EPOCH = 20.0  # below it, a star's own velocity in one epoch is lost among peaks of the noise
_LEVEL_ERROR = 0.005  # the mean light is fitted only if the data tell it this well


def choose_method(run: Run) -> str:
    if "static" in run.fit.vary and run.model.static == "none":
        raise InputError("[fit] vary names static, but there are no static lines. Set [model] static.")
    if (run.orbit.constrains or run.data.velocities) and ("orbit" not in run.fit.vary or run.fit.criterion == "peak"):
        raise InputError(
            '[orbit] errors, a fixed t_conjunction and [data] velocities need [fit] vary = "orbit", and chi-square.'
        )
    # Whole-pixel shifts, peaks and windows leave Gauss-Newton no derivatives to follow.
    stepped = run.model.interpolation == "nearest" and bool({"orbit", "velocities"} & set(run.fit.vary))
    if stepped and run.fit.method == "gauss-newton":
        raise InputError('[model] interpolation = "nearest" has no derivatives. Use [fit] method = "simplex".')
    if run.fit.method != "auto":
        return run.fit.method
    return "simplex" if stepped or run.fit.criterion == "peak" or run.fit.window else "gauss-newton"


def iteration_limit(run: Run, epochs: int) -> int:
    if run.fit.max_iterations is not None:
        return run.fit.max_iterations
    if choose_method(run) == "gauss-newton":
        return 500
    return 5000 if run.fit.vary == ("orbit",) else 1000 * epochs * run.model.stars


@dataclass
class Fit:
    """`data` must be freshly prepared: the state's tuning is applied to it."""

    run: Run
    data: Observations
    machine: Machine
    state: FitState
    tick: Callable[[bool], None] = lambda urgent: None
    log: Callable[[str], None] = lambda line: None

    def __post_init__(self) -> None:
        self._corrections = Corrections(self.data)
        self.state.tuning = self.state.tuning or first_tuning(self.run, self._corrections)
        self._corrections.apply(self.tuning)

    @property
    def tuning(self) -> Tuning:
        assert self.state.tuning is not None
        return self.state.tuning

    def advance(self) -> None:
        """Go on until the stage is "done", or `tick` raises, or IterationLimit is raised."""
        state = self.state
        if self.run.fit.tolerance < state.tolerance and state.stage in ("errors", "done"):
            state.stage, state.surface = "optimise", []
        if state.inherited and state.stage != "done":
            self._renew()
        stages = {
            "search": self._search,
            "optimise": self._optimise,
            "settle": self._settle,
            "tune": self.tune,
            "look-again": self._look_again,
            "errors": self._errors,
        }
        while state.stage != "done":
            self.log(f"stage: {state.stage}")
            self.tick(False)
            stages[state.stage]()

    def begin(self, point: Point) -> None:
        check_separable(point, self.data.timetable, min(segment.step for segment in self.data.segments))
        self.state.start = point
        self.state.begin_round(point)

    @property
    def vary(self) -> tuple[str, ...]:
        return () if self.state.method == "none" else self.run.fit.vary + ("light",) * self.state.fits_light

    @property
    def vector(self) -> Array:
        """The round's best point: the settled one if there is one, without the stretches that are at odds with it."""
        state, parameters = self.state, self.objective().parameters
        vector = state.motion.optimiser.get(
            "vector", parameters.start if state.best_vector is None else state.best_vector
        )
        if not (state.agreement and state.agreement.left_out.any()):
            return vector
        shift = np.zeros(vector.size)
        shift[parameters.amplitudes] = state.agreement.shift
        return parameters.clip(vector + shift)

    @property
    def lacks_tuning(self) -> bool:
        return not self.state.tunings and needs_tuning(self.run.model, self.data)

    @property
    def noise_scales(self) -> Array | None:
        """By range, if the objective is the marginal likelihood."""
        marginal = self.state.tunings and self.run.model.smoothing == self.run.model.damping == "auto"
        return self.tuning.noise_scales if marginal else None

    def objective(self) -> Objective:
        """That of the current round."""
        state, data = self.state, self.data
        assert state.base is not None
        step = min(segment.step_kms for segment in data.segments)
        options = ((*state.absent, *state.faint), state.free_level, bool(state.tunings) and self.tuning.has_third_star)
        parameters = Parameters(self.run, self.vary, data.timetable, state.base, step, *options)
        return Objective(self.run, data, parameters, self.tuning.mixtures, self.machine, self.noise_scales)

    def tune(self) -> None:
        run, best, count, looks = self.run, self.state.best, self.state.tunings, self.state.looks
        assert best is not None
        context = (self.tuning, self.machine.plan, bool(self.vary), count > 0, count + 1 >= _MOST_TUNINGS)
        # Where broad stars blend, a third one's spectrum can look like anything. Once a look has borne it out it stays.
        if looks and self.tuning.has_third_star and may_hide_star(run, self.data, self.tuning, best):
            run = run.replace(terms={"third_star": True})
        self._adopt(tune(run, self._corrections, best, *context), best)

    def _adopt(self, tuning: Tuning, point: Point) -> None:
        """Begin a round with a tuning that has been applied."""
        state = self.state
        state.stale = tuning.provisional or bool(set(tuning.solved_kinds) - set(self.tuning.solved_kinds))
        state.tuning, state.tunings, state.absent = tuning, state.tunings + 1, absent_stars(tuning.support)
        if not tuning.has_third_star and self.run.model.stars < 3 and "drift_ab" in point.trends:
            trends = {name: value for name, value in point.trends.items() if name != "drift_ab"}
            point = replace(point, trends=trends).on_orbit(point.elements, self.data.timetable)
        if (
            tuning.light_changes
            and self._follows_motion
            and state.method == "gauss-newton"
            and "light" not in self.vary
        ):
            state.fits_light = not state.absent
            state.stale |= state.fits_light
        state.begin_round(point)
        if "velocities" in self.vary:
            self._hold_faint_stars(tuning.support.sum(axis=0))
        if "light" in self.vary and not state.free_level:
            state.free_level = self._light_level_is_measurable()
        priors = [mixture.prior for mixture in tuning.mixtures]
        self.log(f"smoothing {[p.smoothing.tolist() for p in priors]}, damping {[p.damping.tolist() for p in priors]}")
        self.log(f"beside the stars: {', '.join(sorted(tuning.kinds)) or 'nothing'}")

    @contextmanager
    def without_excuses(self) -> Iterator[None]:
        ranges = [part.without_excuses(own) for part, own in zip(self.tuning.ranges, self.data.segments, strict=True)]
        self._corrections.apply(replace(self.tuning, ranges=ranges))
        try:
            yield
        finally:
            self._corrections.apply(self.tuning)

    def _renew(self) -> None:
        """Go on from a checkpoint of format 1, whose values are those of another objective."""
        state, own = self.state, self.state.optimiser
        state.inherited, state.looks, state.initial_values = False, 0, []
        if state.best is None:
            state.search.clear()
            return
        note = "The checkpoint is from an earlier release. Its points were kept, and their values renewed."
        state.assumptions = [*state.assumptions, note]
        self.log(note)
        if state.tunings:
            first = first_tuning(self.run, self._corrections)
            state.tuning, state.tunings = tune(self.run, self._corrections, state.best, first, self.machine.plan), 1
        if "vertices" in own and own["vertices"].shape[1] == self.objective().parameters.size:
            own.update(values=np.empty(0), unchanged=0, best_before=np.inf)
            state.stage, state.trials, state.surface = "optimise", [], []
            state.first_value, state.best_value = np.nan, np.inf
        else:
            state.begin_round(state.best if state.tunings or state.method != "simplex" else state.base or state.best)

    def surface_curvature(self) -> Array | None:
        """From the final simplex, along the parameters' effective axes. Once evaluated it is only read back."""
        tracker, state, used = self._tracker(), self.state, 0
        assert state.best_vector is not None

        def evaluate(vectors: list[Array]) -> Array:
            nonlocal used
            used += len(vectors)
            return tracker.values(vectors, state.surface, used - len(vectors))

        edges = np.delete(state.optimiser["vertices"], state.optimiser["values"].argmin(), 0) - state.best_vector
        unit = evaluate([state.best_vector])[0] / self.objective().samples
        axes = tracker.objective.parameters.effective_axes()
        return surface_curvature(evaluate, state.best_vector, edges, axes, unit) if axes.size else None  # type: ignore[arg-type]

    def _tracker(self) -> Tracker:
        limit, objective = iteration_limit(self.run, len(self.data.timetable.files)), self.objective()

        def improved(vector: Array) -> None:
            self.state.best = objective.parameters.point(vector)

        return Tracker(objective, self.state, limit, self.tick, self.log, improved)

    def _search(self) -> None:
        start = find_start(self.run, self.data, self.tuning.mixtures, self.state.search, lambda: self.tick(False))
        self.state.assumptions, self.state.rivals = start.assumptions, start.rivals
        self.state.searched_with = self.tuning.solved_kinds
        self.begin(start.point)

    def _optimise(self) -> None:
        state, tracker, rough = self.state, self._tracker(), self.lacks_tuning
        tolerance = self.run.fit.tolerance
        if rough and self.run.fit.criterion != "peak":
            tolerance = max(tolerance, _ROUGH_TOLERANCE)
        if state.by_motion:
            state.first_value = state.best_value = next(
                tracker.objective.evaluate([tracker.objective.parameters.start], False)
            ).value
            state.best_vector = tracker.objective.parameters.start
        elif state.method == "simplex":
            edges = None if state.tunings else initial_edges(self.objective().parameters, self.run.simplex)
            simplex.minimise(tracker, self.run.simplex, edges, tolerance, verify=not rough)
        elif rough and not state.optimiser and (vector := pilot_minimum(self.objective())) is not None:
            self.log("a part of the pixels leads to the first tuning")
            tracker.improved(vector)
        else:
            gauss_newton.minimise(tracker, tolerance, _ROUGH_ITERATIONS if rough else np.inf)
        state.tolerance = tolerance
        if rough:
            state.stage = "tune"
            if state.best and "orbit" in self.vary:
                state.best, sentences = as_meant(state.best, self.run, self.data)
                state.assumptions = [*state.assumptions, *sentences]
        elif self._follows_motion:
            state.stage = "settle"
        else:
            self._end_round((state.first_value - state.best_value) / tracker.unit)

    @property
    def _follows_motion(self) -> bool:
        fit = self.run.fit
        plain = fit.criterion == "residuum" and not fit.window and self.run.model.interpolation != "nearest"
        return (
            self.noise_scales is not None
            and "orbit" in self.vary
            and plain
            and len(self.state.absent) < self.run.model.stars
        )

    def _motion_objective(self) -> MotionObjective:
        return MotionObjective(self.objective(), self.tuning, tuple(self.state.absent))

    def _settle(self) -> None:
        """From the likeliest orbit to the one that the motion gives, if they differ."""
        state, objective = self.state, self._motion_objective()
        assert state.best_vector is not None
        tracker = Tracker(objective, state.motion, _MOST_MOTION_STEPS, self.tick)
        with suppress(IterationLimit):
            gauss_newton.minimise(tracker, _SAME_ORBIT, start=state.best_vector)
        own = state.motion.optimiser
        state.agreement, state.scatter = objective.agreement(own["vector"]), objective.scatter(own["vector"])
        pulled, moved = (
            (own["vector"] - origin) @ own["curvature"] @ (own["vector"] - origin) / tracker.unit
            for origin in (state.best_vector, objective.parameters.start)
        )
        state.by_motion |= bool(pulled > _PRIOR_MATTERS)
        state.best = objective.parameters.point(self.vector)
        self._end_round(moved)

    def _end_round(self, moved: float) -> None:
        """`moved` is how far the round has gone from its tuning, in chi-square. If far, that is made again."""
        state, tuning = self.state, self.tuning
        # A star may show once the rest fits, and a misfit may have been taken for a term or a bad epoch.
        touchy = bool(state.absent or tuning.solved_kinds or tuning.variations)
        touchy = touchy or any((part.trust < 1).any() for part in tuning.ranges)
        far = 5 if touchy else max(50, 1e-3 * self.objective().samples)
        if tuning.varying_stars and state.scatter is not None:  # then the orbit is known far less well than noise says
            far *= state.scatter.max(initial=1.0)
        state.stale = bool(0 < state.tunings < _MOST_TUNINGS and (moved > far or state.stale))
        state.stage = "look-again" if self._is_doubtful() else "tune" if state.stale else "errors"

    def _is_doubtful(self) -> bool:
        state = self.state
        if "velocities" in self.vary and self.run.model.stars == 2 and not self.run.model.is_plain:
            return bool(state.tunings and not (state.looks or state.absent or state.faint))
        if state.looks >= _MOST_LOOKS or not state.tunings or "orbit" not in self.vary or state.best is None:
            return False
        if set(self.tuning.solved_kinds) - set(state.searched_with):  # the way here was found without them
            return True
        noise = np.median(self.data.expected_variance, axis=1) if self.run.data.weights == "equal" else 1
        misfit = np.median(self.tuning.noise_scales / noise) > _DOUBTFUL_NOISE
        resting, settled = second_look.resting_stars(state.best, self.run, self.data), not state.stale
        misfit |= bool(state.agreement and state.agreement.disagrees.any())
        # A slower star can hide light at rest without any misfit, but a search that lacked it came to rest there.
        misfit |= bool(state.search and state.start and second_look.resting_stars(state.start, self.run, self.data))
        return not state.looks and bool(resting or self.tuning.variations or (settled and (state.absent or misfit)))

    def _look_again(self) -> None:
        state = self.state
        assert state.best is not None
        if "velocities" in self.vary:
            return self._order_twins()
        search = not state.search or self.tuning.solved_kinds != state.searched_with
        look = second_look.Look(self.run, self._corrections, self.tuning, self.machine)
        found = look.better_minimum(state.best, search)
        state.looks, state.searched_with = state.looks + 1, (found.tuning if found else self.tuning).solved_kinds
        if not self._moved_to(found):
            state.stage = "tune" if state.stale else "errors"

    def _moved_to(self, found: second_look.Found | None) -> bool:
        state = self.state
        if found:
            state.assumptions = list(dict.fromkeys([*state.assumptions, *found.assumptions]))
            state.rivals, state.tunings = state.rivals if found.rivals is None else found.rivals, 0
            state.by_motion = state.fits_light = False
            self._adopt(found.tuning, found.point)
        else:
            self._corrections.apply(self.tuning)
        return bool(found)

    def _order_twins(self) -> None:
        state = self.state
        assert state.best is not None and state.start is not None
        found = twins.ordered(self.objective(), state.best, state.start, self.tuning.support.sum(axis=0).min())
        state.looks, state.assumptions = 1, [*state.assumptions, *found.assumptions]
        state.rivals = state.rivals if found.rivals is None else found.rivals
        state.best = found.point or state.best
        state.stage = "tune" if found.point or state.stale else "errors"

    def _errors(self) -> None:
        state, own = self.state, self.state.motion.optimiser
        if self._finds_hidden_star():
            return
        if state.method == "simplex" and not state.by_motion:
            self.surface_curvature()
        if own and (state.by_motion or np.delete(self.tuning.support.sum(axis=0), state.absent).min() < _PLAIN_SUPPORT):
            state.widening = self._motion_objective().widening(own["vector"], own["curvature"])
        state.stage = "done"

    def _finds_hidden_star(self) -> bool:
        """The last of the looks."""
        state, run, best = self.state, self.run, self.state.best
        state.hides_star = False
        if not (best and self._follows_motion) or state.absent:
            return False
        context = (run, self._corrections, self.tuning, best, self.machine)
        state.hides_star = hints_at_star(*context)
        if not state.hides_star or state.looks > _MOST_LOOKS:
            return False
        if moved := self._moved_to(hidden_star(*context)):
            state.looks, state.by_motion = _MOST_LOOKS + 1, True
        return moved

    def _hold_faint_stars(self, support: Array) -> None:
        """A star that single epochs cannot show has followed the noise. It goes back to where it started."""
        state = self.state
        assert state.start is not None and state.best is not None
        weak = np.flatnonzero(support < _SUPPORT_PER_EPOCH * len(state.best.velocities)).tolist()
        if newly := [star for star in weak if star not in state.faint]:
            velocities = state.best.velocities.copy()
            velocities[:, newly] = state.start.velocities[:, newly]
            state.faint += newly
            state.begin_round(replace(state.best, velocities=velocities))
            self.tune()

    def _light_level_is_measurable(self) -> bool:
        """Each star's lines tell how its light changes in proportion. Only their sum's being 1 sets the level,
        which is therefore as good as the changes are large against their errors."""
        objective = self._motion_objective() if self._follows_motion else self.objective()
        parameters, axes, stars = objective.parameters, objective.parameters.effective_axes(), self.run.model.stars
        here = next(objective.evaluate([parameters.start], derivatives=True))
        slopes = parameters.jacobian(parameters.start)[:, stars : 2 * stars] @ axes
        covariance = inverted(axes.T @ here.curvature @ axes) * objective.unit(here.value)
        noise = ((slopes @ covariance) * slopes).sum(axis=2).mean(axis=0)
        changes = (parameters.base.light[:, :stars].var(axis=0) - 3 * noise) * len(slopes)
        return bool(stars > 1 and (noise / 4 < _LEVEL_ERROR**2 * changes).all())
