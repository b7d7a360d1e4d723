"""A fit from its start to its minimum, in stages that can be stopped and taken up again."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting import gauss_newton, simplex
from detwine.fitting.edits import Edits
from detwine.fitting.objective import Objective, problems_at
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.second_look import better_minimum
from detwine.fitting.start import check_separable, find_start
from detwine.fitting.state import FitState
from detwine.fitting.surface import surface_curvature
from detwine.fitting.tracker import Tracker
from detwine.fitting.tuning import (
    Tuning,
    absent_stars,
    as_set,
    find_static_lines,
    first_priors,
    masks_static_lines,
    needs_tuning,
    tune,
)
from detwine.fitting.uncertainty import inverted
from detwine.model.prior import Prior
from detwine.prepare.observations import Observations
from detwine.solvers.machine import Machine

_ROUGH_TOLERANCE = 1.0  # in chi-square, for the round that only leads to the first tuning
_ROUGH_ITERATIONS = 20
_MOST_TUNINGS = 3
_DOUBTFUL_NOISE = 1.3  # residual power at the lines' frequencies, over that of the noise
_SUPPORT_PER_EPOCH = 20.0  # below it, a star's own velocity in one epoch is lost among peaks of the noise
_LEVEL_ERROR = 0.005  # the mean light is fitted only if the data tell it this well


def choose_method(run: Run) -> str:
    if "static" in run.fit.vary and run.model.static == "none":
        raise InputError("[fit] vary names static, but there are no static lines. Set [model] static.")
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
    """`data` is changed by each tuning, so it must be freshly prepared; the state's tunings are replayed on it."""

    run: Run
    data: Observations
    machine: Machine
    state: FitState
    tick: Callable[[bool], None] = lambda urgent: None
    log: Callable[[str], None] = lambda line: None

    def __post_init__(self) -> None:
        self._edits = Edits(self.data)
        self._edits.mask(self.state.first_mask)
        for tuning in self.state.tunings:  # all of them, since taking one back leaves its rounding
            tuning.replay(self._edits)

    def advance(self) -> None:
        """Go on until the stage is "done", or `tick` raises, or IterationLimit is raised."""
        state = self.state
        if self.run.fit.tolerance < state.tolerance and state.stage in ("errors", "done"):
            state.stage, state.surface = "optimise", []
        stages = {
            "search": self._search,
            "optimise": self._optimise,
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
        priors = first_priors(self.data, point.light)
        self.state.generic_priors = np.array([[p.smoothing for p in priors], [p.damping for p in priors]])
        self.state.start = point
        self.state.begin_round(point)

    @property
    def vary(self) -> tuple[str, ...]:
        return () if self.state.method == "none" else self.run.fit.vary

    @property
    def generic_priors(self) -> list[Prior]:
        assert self.state.generic_priors is not None
        return [Prior(*pair) for pair in zip(*self.state.generic_priors, strict=True)]

    @property
    def _untuned_priors(self) -> list[Prior]:
        return [as_set(self.run.model, prior) for prior in self.generic_priors]

    @property
    def lacks_tuning(self) -> bool:
        return not self.state.tunings and needs_tuning(self.run.model, self.data)

    def objective(self) -> Objective:
        """That of the current round."""
        state, data = self.state, self.data
        base = state.base
        assert base is not None
        step = min(segment.step_kms for segment in data.segments)
        parameters = Parameters(
            self.run, self.vary, data.timetable, base, step, (*state.absent, *state.faint), state.free_level
        )
        model = self.run.model
        if not state.tunings:
            return Objective(self.run, data, parameters, self._untuned_priors, self.machine)
        tuning = state.tunings[-1]
        likelihood = tuning.noise_scales if model.smoothing == model.damping == "auto" else None
        return Objective(self.run, data, parameters, tuning.priors, self.machine, likelihood)

    def tune(self) -> None:
        assert self.state.best is not None
        self._tune_at(self.state.best)
        self._begin_tuned_round(self.state.best)

    def _tune_at(self, point: Point) -> Tuning:
        self._edits.undo()
        problems = problems_at(point, self.run, self.data, self._untuned_priors)
        self.state.tunings.append(tune(self.run.model, self._edits, problems, self.generic_priors, self.machine.plan))
        return self.state.tunings[-1]

    def _begin_tuned_round(self, point: Point) -> None:
        state, tuning = self.state, self.state.tunings[-1]
        state.absent = absent_stars(tuning.support)
        state.begin_round(point)
        if "velocities" in self.vary:
            self._hold_faint_stars(tuning.support.sum(axis=0))
        if "light" in self.vary and not state.free_level:
            state.free_level = self._light_level_is_measurable()
        self.log(f"smoothing {tuning.smoothing.tolist()}, damping {tuning.damping.tolist()}")

    def surface_curvature(self) -> Array | None:
        """From the final simplex, along the parameters' effective axes. Once evaluated it is only read back."""
        tracker, state, used = self._tracker(), self.state, 0
        assert state.best_vector is not None

        def evaluate(vectors: list[Array]) -> Array:
            nonlocal used
            used += len(vectors)
            return tracker.values(vectors, state.surface, used - len(vectors))

        edges = np.delete(state.optimiser["vertices"], state.optimiser["values"].argmin(), 0) - state.best_vector
        unit = evaluate([state.best_vector])[0] / tracker.objective.samples
        axes = tracker.objective.parameters.effective_axes()
        return surface_curvature(evaluate, state.best_vector, edges, axes, unit) if axes.size else None  # type: ignore[arg-type]

    def _tracker(self) -> Tracker:
        limit = iteration_limit(self.run, len(self.data.timetable.files))
        return Tracker(self.objective(), self.state, limit, self.tick, self.log)

    def _search(self) -> None:
        start = find_start(self.run, self.data, self.state.search, lambda: self.tick(True))
        self.state.assumptions, self.state.rivals = start.assumptions, start.rivals
        self.begin(start.point)
        if masks_static_lines(self.run.model):
            problems = problems_at(start.point, self.run, self.data, self._untuned_priors)
            self.state.first_mask = find_static_lines(problems, self.machine.plan)
            self._edits.mask(self.state.first_mask)

    def _optimise(self) -> None:
        state, tracker, rough = self.state, self._tracker(), self.lacks_tuning
        tolerance = self.run.fit.tolerance
        if rough and self.run.fit.criterion != "peak":
            tolerance = max(tolerance, _ROUGH_TOLERANCE)
        if state.method == "simplex":
            simplex.minimise(tracker, tolerance, verify=not rough)
        else:
            gauss_newton.minimise(tracker, tolerance, _ROUGH_ITERATIONS if rough else np.inf)
        # What was tuned at a point far from the minimum is tuned again.
        gain = (state.first_value - state.best_value) / tracker.unit
        far = 5 if state.absent else max(50, 1e-3 * tracker.objective.samples)  # a star may show once the rest fits
        stale = 0 < len(state.tunings) < _MOST_TUNINGS * (1 + state.looked_again) and gain > far
        state.tolerance = tolerance
        state.stage = "tune" if rough or stale else "look-again" if self._is_doubtful() else self._closing_stage

    @property
    def _closing_stage(self) -> str:
        return "errors" if self.state.method == "simplex" else "done"

    def _is_doubtful(self) -> bool:
        state = self.state
        if state.looked_again or not state.tunings or "orbit" not in self.vary:
            return False
        noise = np.median(self.data.expected_variance, axis=1) if self.run.data.weights == "equal" else 1
        return bool(state.absent or np.median(state.tunings[-1].noise_scales / noise) > _DOUBTFUL_NOISE)

    def _look_again(self) -> None:
        state, last = self.state, self.state.tunings[-1]
        assert state.best is not None
        self._edits.undo()
        self._edits.mask(last.masked)
        support = last.support.sum(axis=0)
        context = (self.run, self.data, self._untuned_priors, self.machine)
        rival = better_minimum(*context, state.best, int(support.argmin()), search=not state.search)
        state.looked_again = True
        # Under generic priors a faint star gains by soaking up whatever fits badly, so its own must agree.
        if rival and self._tune_at(rival).support.sum(axis=0).min() > support.min():
            state.assumptions = [*state.assumptions, "The first minimum fitted badly; a search found this better one."]
            self._begin_tuned_round(rival)
        else:
            state.tunings.append(last)
            last.replay(self._edits)
            state.stage = self._closing_stage

    def _errors(self) -> None:
        self.surface_curvature()
        self.state.stage = "done"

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
        objective = self.objective()
        parameters, axes, stars = objective.parameters, objective.parameters.effective_axes(), self.run.model.stars
        here = next(objective.evaluate([parameters.start], derivatives=True, criterion=False))
        slopes = parameters.jacobian(parameters.start)[:, stars : 2 * stars] @ axes
        covariance = inverted(axes.T @ here.curvature @ axes) * here.value / objective.samples
        noise = ((slopes @ covariance) * slopes).sum(axis=2).mean(axis=0)
        changes = (parameters.base.light[:, :stars].var(axis=0) - 3 * noise) * len(slopes)
        return bool(stars > 1 and (noise / 4 < _LEVEL_ERROR**2 * changes).all())
