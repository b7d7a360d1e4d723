"""What a separation or a fit returns, and what a fit tells while it runs."""

from dataclasses import dataclass, field
from typing import Any

from detwine.core.arrays import Array
from detwine.core.epoch_model import Composition, EpochModel
from detwine.core.errors import Notice
from detwine.core.services import SERVICES
from detwine.core.source import Source
from detwine.core.spectrum import Spectrum
from detwine.core.verdict import reasons_of, verdict_of
from detwine.core.version import VERSION

HISTORY_COLUMNS = ("iteration", "evaluations", "best", "mean", "std")


@dataclass(frozen=True)
class Estimate:
    """A value and its 1-sigma error. A fixed one has no error; an undetermined one has neither."""

    value: float | None
    error: float | None = None


@dataclass(frozen=True)
class Covariance:
    names: tuple[str, ...]
    matrix: Array = field(repr=False)


@dataclass(frozen=True)
class Residuals:
    """Observed minus model in one range, in the frame of the files: a row per epoch, NaN where unused."""

    wavelength: Array
    values: Array

    def __repr__(self) -> str:
        return f"Residuals({len(self.values)} epochs x {self.wavelength.size} pixels)"


@dataclass(frozen=True)
class Strengths:
    """How strong a term of the light is, by epoch and by group of its lines."""

    # If so, an epoch's flux is multiplied by flux ** strength. Otherwise strength * (flux - 1) is added.
    multiplies: bool
    lines: Array  # [group, from and to], in Angstrom in the term's rest frame
    values: Array  # [epoch, group]
    summary: str
    # Whether it is added after the terms that multiply, as the sky's own light is.
    unabsorbed: bool = False


@dataclass(kw_only=True, repr=False)
class Result:
    # By star ("a" to "d") and by name of `terms`: rest frame, continuum 1, one order per interval without a gap.
    # A component adds light * (flux - 1) to an epoch's normalised flux.
    spectra: dict[str, Spectrum]
    # Empty when velocities were given or fitted and no orbit could be put through them.
    orbit: dict[str, Estimate]
    # m_sin3i_a, m_sin3i_b (solar masses), a_sini_a, a_sini_b, a_sini (solar radii), mass_ratio, and the like.
    derived: dict[str, Estimate]
    covariance: Covariance | None
    # A row per epoch: file, time (NaN if unknown), v_bary (the correction that was still to apply), snr,
    # reduced_chi2, weight, rejected; per star rv_a (barycentric, as the model has it), rv_a_measured, rv_a_error and
    # light_a (light_a_error if fitted); with static lines rv_static and static (static_error if fitted).
    # A component's lines lie at ln(rest wavelength) + log_shift(rv) - log_shift(v_bary) in the file's frame.
    epochs: dict[str, Array]
    residuals: list[Residuals]
    residual_norm: float
    chi2: float
    degrees_of_freedom: float
    converged: bool
    iterations: int
    evaluations: int
    solver: str
    # "gauss-newton", "simplex", or "none" for a separation.
    method: str
    seconds: float
    peak_memory: int
    # A row per iteration, in HISTORY_COLUMNS: the objective's best value, mean and standard deviation.
    history: Array
    warnings: list[Notice]
    # Each choice that was made for the user, as a sentence.
    assumptions: list[str]
    # The run's sections with every key resolved.
    settings: dict[str, dict[str, Any]]
    # Plain data: coverage {n_spectra, n_independent, n_max, q_d}, solver {...}, rivals [...], noise_scale, and
    # broadening: km/s rms by epoch, of a lower "resolution" and of each star's motion in the exposure ("a", ...).
    diagnostics: dict[str, Any]
    # For each of `spectra` that is not a star's.
    terms: dict[str, Strengths] = field(default_factory=dict)
    # Of elements whose 68% interval reaches further to one side. Their error is the longer side.
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    version: str = VERSION
    source: Source | None = field(default=None, compare=False)

    @property
    def verdict(self) -> str:
        """ "secure", "doubtful" or "failed"."""
        return verdict_of(self.warnings)

    @property
    def reasons(self) -> str:
        """For the verdict, in a sentence or two."""
        return reasons_of(self.warnings)

    def epoch(self, which: int | str) -> EpochModel:
        """The data, model and terms of one observation, by its index from 0 or its file's name."""
        return Composition(self).epoch(which)

    def summary(self) -> str:
        """The text that `detwine fit` prints: the verdict, the orbit, the assumptions and the warnings."""
        return str(SERVICES["summary"](self))

    def velocities(self, times: Any) -> dict[str, Array]:
        """By star, the orbit's barycentric velocity in km/s at these times; NaN where its K is not known."""
        return dict(SERVICES["velocities"](self, times))

    def __repr__(self) -> str:
        shown = {name: e for name, e in self.orbit.items() if name == "period" or name.startswith("k_")}
        elements = [
            f"{name} {e.value:.6g}" + (f" +- {e.error:.2g}" if e.error else "")
            for name, e in shown.items()
            if e.value is not None
        ]
        doubts = ["not converged"] * (not self.converged) + list(dict.fromkeys(n.code for n in self.warnings))
        parts = [self.verdict, f"{len(self.epochs['time'])} epochs", f"spectra {', '.join(self.spectra)}", *elements]
        parts += ["warnings " + ", ".join(doubts)] if doubts else []
        return f"Result({'; '.join(parts)})"

    def _repr_html_(self) -> str:
        return str(SERVICES["notebook_summary"](self))


@dataclass(frozen=True)
class Preview:
    """A short interval of the current solution, for a live view."""

    spectra: dict[str, Spectrum]
    residuals: Residuals


@dataclass(frozen=True, kw_only=True)
class Status:
    """The progress of a fit."""

    # "running", "stopped" or "finished".
    state: str
    # "search", "optimise", "settle", "tune", "look-again", "errors" or "done".
    stage: str
    method: str
    iterations: int
    max_iterations: int
    evaluations: int
    seconds: float
    # Of the best point so far; None before the first evaluation.
    objective: float | None
    orbit: dict[str, float]
    times: Array = field(repr=False)
    # Barycentric, a row per epoch and a column per star.
    velocities: Array = field(repr=False)
    history: Array = field(repr=False)
    preview: Preview | None = field(default=None, repr=False)
