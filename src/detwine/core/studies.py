"""What a scan, a bootstrap, a limit and a batch return."""

from dataclasses import dataclass, field

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.core.inherited import Inherited
from detwine.core.result import Estimate
from detwine.core.verdict import FAILED, reasons_of, verdict_of

# The rise of chi-square that encloses two parameters as surely as 1, 2 and 3 sigma do one.
CONTOUR_LEVELS = (2.296, 6.180, 11.829)
PERCENTILES = (2.275, 15.866, 50.0, 84.134, 97.725)


@dataclass(frozen=True, kw_only=True)
class Scan(Inherited):
    names: tuple[str, str]
    x: Array = field(repr=False)
    y: Array = field(repr=False)
    # [y, x]: above the fit's own point, in units of the noise scale.
    delta_chi2: Array = field(repr=False)
    # Whether all else was optimised at each point, rather than held.
    refit: bool
    # The two elements as the fit has them.
    fitted: tuple[Estimate, Estimate]


@dataclass(frozen=True)
class Spread:
    """A fitted quantity with its formal error, and its standard deviation and PERCENTILES over the replicates."""

    value: float
    formal_error: float
    error: float
    percentiles: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class Bootstrap(Inherited):
    over: str
    seed: int
    # How many epochs or blocks were resampled.
    units: int
    samples: int
    failed: int
    orbit: dict[str, Spread]
    derived: dict[str, Spread]
    # By element and derived quantity, a value per replicate; NaN where it failed.
    replicates: dict[str, Array]

    def __repr__(self) -> str:
        errors = ", ".join(f"{name} {spread.error:.2g}" for name, spread in self.orbit.items())
        return f"Bootstrap({self.samples} samples over {self.over}, {self.failed} failed; errors {errors})"


@dataclass(frozen=True, kw_only=True, repr=False)
class Limit(Inherited):
    # Of the companion, in km/s.
    k: Array
    vsini: Array
    # [vsini, k]: the light fraction from which on it is detected with this confidence; inf if there is none.
    light: Array
    confidence: float
    # The detection statistic that counts as a detection, and how often a search without a companion reaches it.
    threshold: float
    false_alarm: float
    # The detection statistic of the data at each K, and how often its peak is reached without a companion.
    searched_k: Array
    support: Array
    peak_chance: float
    trials: int
    seed: int
    # As the fit has it.
    k_a: float | None
    assumptions: list[str]
    # In solar masses, if star A's is given: by K the companion's, and the least that the mass function allows.
    mass_a: float | None = None
    mass_b: Array | None = None
    least_mass_b: float | None = None
    # By K, in degrees; NaN where the companion would be too light for any.
    inclination: Array | None = None

    def __repr__(self) -> str:
        return (
            f"Limit(light {self.light.min():.2g} to {self.light.max():.2g}, {self.k.size} K x {self.vsini.size} vsini)"
        )


@dataclass(frozen=True, kw_only=True)
class BatchEntry:
    # The name of the system and of its subfolder.
    name: str
    # The run file as seen from the batch's folder; empty for a Run object.
    run: str
    # "done", "unconverged", "failed", or "pending" in the table of an unfinished batch.
    state: str = "pending"
    # Whether an earlier batch's result was kept.
    skipped: bool = False
    # Why it failed.
    message: str = ""
    orbit: dict[str, Estimate] = field(default_factory=dict)
    reduced_chi2: float = float("nan")
    warnings: list[Notice] = field(default_factory=list)

    @property
    def verdict(self) -> str:
        """That of its result; "failed" also if it ended without one, and empty while it is pending."""
        return {"pending": "", "failed": FAILED}.get(self.state, verdict_of(self.warnings))

    @property
    def reasons(self) -> str:
        return self.message if self.state in ("pending", "failed") else reasons_of(self.warnings)
