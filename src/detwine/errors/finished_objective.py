"""A finished fit's objective with its terms held, in a form that can be sent to a worker."""

from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError, Notice
from detwine.core.run import Run
from detwine.fitting.driver import Fit
from detwine.fitting.method import choose_method
from detwine.fitting.objective import Objective
from detwine.fitting.parameters import Parameters, Point
from detwine.fitting.terms.eclipse import Eclipse
from detwine.model.mixture import Mixture
from detwine.optimisers.gauss_newton import quick_minimum
from detwine.optimisers.interface import Progress, inverted
from detwine.prepare.observations import Observations

_NOTABLY_WIDER = 1.3
MOST_STEPS = 40
_TOLERANCE = 1e-3  # in chi-square: a thirtieth of an error


@dataclass(frozen=True)
class HeldFit:
    run: Run
    data: Observations
    best: Point
    mixtures: list[Mixture]
    # Per range, if the objective is the marginal likelihood.
    noise_scales: Array | None
    absent: tuple[int, ...]
    free_level: bool
    drifts: bool
    # Whether the orbit is the conditional-score estimate, and so lies off the objective's own minimum.
    settled: bool

    @classmethod
    def of(cls, fit: Fit) -> "HeldFit":
        state, hypothesis = fit.state, fit.hypothesis
        assert state.best is not None
        settings = Run(**fit.run.to_dict())  # type: ignore[arg-type]  # without any spectra that it holds
        settings = settings.replace(fit={"vary": fit.vary})
        held = (tuple(hypothesis.absent), state.free_level, hypothesis.has_distant_star, bool(state.motion.optimiser))
        return cls(settings, fit.data, state.best, list(hypothesis.mixtures), fit.noise_scales, *held)

    def parameters(self, base: Point | None = None, vary: tuple[str, ...] | None = None) -> Parameters:
        step = min(segment.step_kms for segment in self.data.segments)
        vary = self.run.fit.vary if vary is None else vary
        return Parameters(
            self.run, vary, self.data.timetable, base or self.best, step, self.absent, self.free_level, self.drifts
        )


def prior_warnings(fit: Fit) -> list[Notice]:
    """Scans and bootstraps use the marginal likelihood, which may know the orbit better than the motion does."""
    if fit.objective().parameters.outside:
        message = "What [orbit] errors and [data] velocities add is neither resampled nor weighed as in the fit."
        return [Notice("prior-matters", f"{message} Quote the fit's errors.")]
    if fit.hypothesis.fits_drift:
        message = "The epochs' errors of wavelength are held here as the fit measured them."
        return [Notice("prior-matters", f"{message} Quote the fit's errors.")]
    if any(term.epochs for term in fit.hypothesis.of(Eclipse)):
        message = "The eclipses' light fractions and distortions of the lines are held here as the fit measured them."
        return [Notice("prior-matters", f"{message} Quote the fit's errors.")]
    if not fit.state.motion.optimiser:
        return []
    objective, motion = fit.objective(), fit.state.motion.optimiser
    axes = objective.parameters.effective_axes()
    own = next(objective.evaluate([motion["vector"]], derivatives=True)).curvature
    ratio = np.divide(*(np.diag(inverted(axes.T @ curvature @ axes)) for curvature in (motion["curvature"], own)))
    if ratio.max() < _NOTABLY_WIDER**2:
        return []
    message = (
        f"The lines move so little that the fit's errors are up to {np.sqrt(ratio.max()):.1f} times those of the "
        "objective that is used here, which also trusts the prior. Quote the fit's errors."
    )
    return [Notice("prior-matters", message)]


def descend(objective: Objective) -> tuple[Progress, bool]:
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
