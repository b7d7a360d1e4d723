"""A finished fit's objective with its tuning held, in a form that can be sent to a worker."""

from dataclasses import dataclass

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.fitting.driver import Fit, choose_method
from detwine.fitting.gauss_newton import quick_minimum
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.state import FitState
from detwine.model.prior import Prior
from detwine.prepare.observations import Observations

MOST_STEPS = 40
_TOLERANCE = 1e-3  # in chi-square: a thirtieth of an error


@dataclass(frozen=True)
class HeldFit:
    run: Run
    data: Observations
    best: Point
    priors: list[Prior]
    # Per range, if the objective is the marginal likelihood.
    noise_scales: Array | None
    absent: tuple[int, ...]
    free_level: bool

    @classmethod
    def of(cls, fit: Fit) -> "HeldFit":
        state, objective = fit.state, fit.objective()
        assert state.best is not None
        marginal = objective.tasks(objective.parameters.start, derivatives=False)[0].occam is not None
        noise_scales = state.tunings[-1].noise_scales if marginal else None
        settings = Run(**fit.run.to_dict())  # type: ignore[arg-type]  # without any spectra that it holds
        priors = list(objective.priors)
        return cls(settings, fit.data, state.best, priors, noise_scales, tuple(state.absent), state.free_level)

    def parameters(self, base: Point | None = None, vary: tuple[str, ...] | None = None) -> Parameters:
        step = min(segment.step_kms for segment in self.data.segments)
        vary = self.run.fit.vary if vary is None else vary
        return Parameters(self.run, vary, self.data.timetable, base or self.best, step, self.absent, self.free_level)


def descend(objective: Objective) -> tuple[FitState, bool]:
    """The minimum next to the objective's base point, and whether it was reached."""
    state = quick_minimum(objective, MOST_STEPS, _TOLERANCE)
    return state, state.iterations < MOST_STEPS and state.best_vector is not None


def check_studiable(run: Run, study: str, refits: bool) -> None:
    if "orbit" not in run.fit.vary:
        raise InputError(f'{study} needs a fitted orbit. Put "orbit" in [fit] vary, in place of any "velocities".')
    if run.fit.criterion == "peak":
        raise InputError(f'{study} needs chi-square. Leave out [fit] criterion = "peak".')
    if refits and choose_method(run.replace(fit={"method": None})) != "gauss-newton":
        raise InputError(f'{study} needs derivatives. Leave out [fit] window and [model] interpolation = "nearest".')
