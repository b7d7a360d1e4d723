"""What a scan, a bootstrap and a batch return."""

from dataclasses import dataclass, field

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.core.result import Estimate

# The rise of chi-square that encloses two parameters as surely as 1, 2 and 3 sigma do one.
CONTOUR_LEVELS = (2.296, 6.180, 11.829)
PERCENTILES = (2.275, 15.866, 50.0, 84.134, 97.725)


@dataclass(frozen=True, kw_only=True)
class Scan:
    names: tuple[str, str]
    x: Array = field(repr=False)
    y: Array = field(repr=False)
    # [y, x]: above the fit's own point, in units of the noise scale.
    delta_chi2: Array = field(repr=False)
    # Whether all else was optimised at each point, rather than held.
    refit: bool
    # The two elements as the fit has them.
    fitted: tuple[Estimate, Estimate]
    warnings: list[Notice]


@dataclass(frozen=True)
class Spread:
    """A fitted quantity with its formal error, and its standard deviation and PERCENTILES over the replicates."""

    value: float
    formal_error: float
    error: float
    percentiles: tuple[float, ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class Bootstrap:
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
    warnings: list[Notice]

    def __repr__(self) -> str:
        errors = ", ".join(f"{name} {spread.error:.2g}" for name, spread in self.orbit.items())
        return f"Bootstrap({self.samples} samples over {self.over}, {self.failed} failed; errors {errors})"


@dataclass(frozen=True, kw_only=True)
class BatchEntry:
    # Of the system and its subfolder.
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
