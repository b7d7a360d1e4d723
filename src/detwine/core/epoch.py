"""What is known of each observation apart from its pixels."""

from collections.abc import Callable
from dataclasses import dataclass, field

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.core.spectrum import Spectrum


@dataclass(frozen=True, kw_only=True)
class Epoch:
    name: str
    # Mid-exposure BJD.
    time: float | None = None
    # The barycentric correction in km/s: the part still to apply to the wavelengths, and the part that they
    # already hold (None if they are corrected by an unknown amount).
    v_bary: float = 0.0
    v_applied: float | None = None
    # By star, "a" to "d"; a column is given for every epoch or for none.
    velocities: dict[str, float] = field(default_factory=dict)
    light: dict[str, float] = field(default_factory=dict)
    static: float | None = None
    snr: float | None = None
    # Resolving power, wavelength / FWHM.
    resolution: float | None = None
    # Seconds from the start of the exposure to its end.
    exposure: float | None = None
    instrument: str | None = None
    # The stars whose velocity a fit of free velocities leaves as it is.
    held: str = ""


@dataclass(frozen=True)
class PublishedVelocities:
    """One instrument's: a row per time and a column per star, NaN where there is none. Errors are 0 if not given."""

    name: str
    times: Array
    values: Array
    errors: Array


@dataclass(frozen=True)
class Series:
    """The epochs of a run. Pixels are read on demand, so that one spectrum at a time is in memory."""

    epochs: list[Epoch]
    # The spectrum of an epoch, in Angstrom, with all epochs in one medium (air or vacuum).
    load: Callable[[int], Spectrum]
    assumptions: list[str]
    warnings: list[Notice]
    published: tuple[PublishedVelocities, ...] = ()
