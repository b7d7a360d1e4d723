"""The sections of a run other than [data]."""

import math
from dataclasses import dataclass
from typing import Any

from detwine.core import keys
from detwine.core.arrays import STAR_NAMES
from detwine.core.errors import InputError
from detwine.core.keys import key

MAX_VELOCITY = 30_000.0  # km/s
MAX_ECCENTRICITY = 0.995

INNER_ELEMENTS = ("period", "t_peri", "e", "omega", "k_a", "k_b", "gamma", "apsidal_advance")
OUTER_ELEMENTS = ("outer_period", "outer_t_peri", "outer_e", "outer_omega", "k_ab", "k_c")
SECOND_PAIR_ELEMENTS = ("cd_period", "cd_t_peri", "cd_e", "cd_omega", "k_d")  # and k_c
ELEMENTS = INNER_ELEMENTS + OUTER_ELEMENTS + SECOND_PAIR_ELEMENTS
CONJUNCTION = "t_conjunction"
_MEASURABLE = (*(name for name in ELEMENTS if name != "gamma"), CONJUNCTION)

# A start, a range to search, or None for an element that is left out.
Element = float | tuple[float, float] | None


def _element(check: keys.Check) -> Any:
    return key(None, lambda value, name: (keys.interval(check) if keys.is_list(value) else check)(value, name))


_POSITIVE = keys.number(0, above=True)
_PERIOD = keys.number(0, unit="d", above=True)
_TIME = keys.number(unit="d")
_ECCENTRICITY = keys.number(0, MAX_ECCENTRICITY)
_ANGLE = keys.number(unit="deg")
_AMPLITUDE = keys.number(0, MAX_VELOCITY, unit="km/s")
_STRENGTHS = keys.choice("auto", otherwise=keys.list_of(keys.number(0), or_one=True))


@dataclass(frozen=True)
class ModelSettings:
    stars: int = key(2, keys.integer(1, 4))
    light: tuple[float, ...] | None = key(None, keys.list_of(keys.number(0, 1, above=True), or_one=True))
    temperatures: tuple[float, ...] | None = key(None, keys.list_of(keys.number(1000, 1e6, unit="K")))
    light_table: str | None = key(None, keys.text)
    light_wavelength: float | None = key(None, keys.number(0, unit="Angstrom", above=True))
    static: str = key("none", keys.choice("none", "telluric", "nebular"))
    interpolation: str = key("cubic", keys.choice("cubic", "linear", "nearest"))
    smoothing: str | tuple[float, ...] = key("auto", _STRENGTHS)
    damping: str | tuple[float, ...] = key("auto", _STRENGTHS)
    continuum: str | int = key("auto", keys.choice("auto", "none", otherwise=keys.integer(0, 12)))
    reject: str | float = key("auto", keys.choice("auto", "none", otherwise=keys.number(2)))

    @property
    def is_automatic(self) -> bool:
        """Whether the data choose the priors, and the spectra are cubic splines."""
        return (self.smoothing, self.damping, self.interpolation) == ("auto", "auto", "cubic")

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's plain least squares, where "auto" adds nothing of its own."""
        return not isinstance(self.smoothing, str) and not any(self.smoothing)

    @property
    def continuum_degree(self) -> int | None:
        if isinstance(self.continuum, int):
            return self.continuum
        return None if self.continuum == "none" or self.is_plain else 3

    @property
    def rejection_sigmas(self) -> float | None:
        if isinstance(self.reject, float):
            return self.reject
        return None if self.reject == "none" or self.is_plain else 5.0

    def __post_init__(self) -> None:
        components = self.stars + (self.static != "none")
        for name, strengths in (("smoothing", self.smoothing), ("damping", self.damping)):
            if isinstance(strengths, tuple) and len(strengths) not in (1, components):
                raise InputError(f"[model] {name} needs one number, or one for each of {components} components.")
        if self.temperatures is not None and (self.light_table or len(self.temperatures) != self.stars):
            raise InputError(f"[model] temperatures needs one for each of {self.stars} stars, and no light_table.")
        if self.light is None:
            return
        if len(self.light) != self.stars:
            raise InputError(f"[model] light has {len(self.light)} values for {self.stars} stars.")
        if sum(self.light) > 1.01:
            raise InputError(
                f"[model] light adds up to {sum(self.light):g}. Give fractions of the total light, 1 at most."
            )


_PRESENCE = keys.choice("auto", otherwise=keys.flag)


@dataclass(frozen=True)
class TermSettings:
    """Each kind of light beside the stars: looked for ("auto"), known to be there, or forbidden."""

    airglow: str | bool = key("auto", _PRESENCE)
    moonlight: str | bool = key("auto", _PRESENCE)
    tellurics: str | bool = key("auto", _PRESENCE)
    pattern: str | bool = key("auto", _PRESENCE)
    nebula: str | bool = key("auto", _PRESENCE)
    interstellar: str | bool = key("auto", _PRESENCE)
    third_star: str | bool = key("auto", _PRESENCE)
    varying_lines: str | bool = key("auto", _PRESENCE)


TERM_NAMES = tuple(name for name in vars(TermSettings()) if name != "varying_lines")
# The names of terms whose cause is not identified; a result may have several.
PATTERN_NAMES = ("pattern", "pattern2", "pattern3", "pattern4")
# In a result: of the distortion of a star's lines in eclipse, and of the patterns of its varying lines.
ECLIPSE_NAMES = {star: f"eclipse_{star}" for star in STAR_NAMES[:2]}
VARYING_NAMES = {star: (f"varying_{star}", *(f"varying_{star}{n}" for n in range(2, 8))) for star in STAR_NAMES}
# The share of a star's light that must be hidden for an epoch to be reported as in eclipse. Without this limit
# a guessed geometry would name epochs that are out of eclipse.
LEAST_NAMED = 0.01


@dataclass(frozen=True)
class OrbitSettings:
    period: Element = _element(_PERIOD)
    t_peri: Element = _element(_TIME)
    e: Element = _element(_ECCENTRICITY)
    omega: Element = _element(_ANGLE)
    k_a: Element = _element(_AMPLITUDE)
    k_b: Element = _element(_AMPLITUDE)
    gamma: float | None = key(None, keys.number(-MAX_VELOCITY, MAX_VELOCITY, unit="km/s"))
    apsidal_advance: Element = _element(_ANGLE)
    outer_period: Element = _element(_PERIOD)
    outer_t_peri: Element = _element(_TIME)
    outer_e: Element = _element(_ECCENTRICITY)
    outer_omega: Element = _element(_ANGLE)
    k_ab: Element = _element(_AMPLITUDE)
    k_c: Element = _element(_AMPLITUDE)
    cd_period: Element = _element(_PERIOD)
    cd_t_peri: Element = _element(_TIME)
    cd_e: Element = _element(_ECCENTRICITY)
    cd_omega: Element = _element(_ANGLE)
    k_d: Element = _element(_AMPLITUDE)
    t_conjunction: float | None = key(None, _TIME)
    fixed: tuple[str, ...] = key((), keys.list_of(keys.choice(*ELEMENTS, CONJUNCTION), or_one=True))
    errors: dict[str, float] | None = key(None, keys.table_of(dict.fromkeys(_MEASURABLE, _POSITIVE)))

    def __post_init__(self) -> None:
        for name in self.fixed:
            if name not in ("gamma", "apsidal_advance") and not isinstance(getattr(self, name), float):
                raise InputError(f"[orbit] fixed names {name}, so give {name} one number to be fixed at.")
        for name in self.errors or ():
            if name in self.fixed or not isinstance(getattr(self, name), float):
                raise InputError(f"[orbit] errors names {name}, so give {name} one number, and do not fix it.")
        if self.t_conjunction is not None and self.t_peri is not None:
            raise InputError("[orbit] t_conjunction takes the place of t_peri. Give one of them.")

    @property
    def constrains(self) -> bool:
        """Whether anything is known of the orbit beside the elements that are fixed."""
        return bool(self.errors) or CONJUNCTION in self.fixed

    @property
    def starts(self) -> dict[str, float]:
        """The elements given as one number."""
        return {name: getattr(self, name) for name in ELEMENTS if isinstance(getattr(self, name), float)}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The elements given as [low, high]."""
        return {name: getattr(self, name) for name in ELEMENTS if isinstance(getattr(self, name), tuple)}


def _fraction(meaning: str, *, above: bool = False) -> keys.Check:
    def check(value: Any, name: str) -> float:
        settled: float = keys.number(0, above=above)(value, name)
        if settled > 1:
            raise InputError(
                f"{name} must be {meaning}, at most 1, not {settled:g}. Give {settled:g}% as {settled / 100:g}."
            )
        return settled

    return check


_OF_THE_AXIS = "a fraction of the semi-major axis"
_DARKENING = keys.pair_of(_fraction("a coefficient of the linear law"), or_one=True)
DEFAULT_LIMB_DARKENING = (0.5, 0.5)
# A value for star A and one for star B. Where the run file gives one number, both have it.
Pair = tuple[float, float]


@dataclass(frozen=True)
class EclipseSettings:
    """The geometry of the eclipses of stars A and B, as a light curve gives it."""

    radii: Pair | None = key(None, keys.pair_of(_fraction(_OF_THE_AXIS, above=True)))
    inclination: float | None = key(None, keys.number(0, 180, unit="deg", above=True))
    limb_darkening: Pair | None = key(None, _DARKENING)
    radii_error: Pair | None = key(None, keys.pair_of(_fraction(_OF_THE_AXIS), or_one=True))
    inclination_error: float | None = key(None, keys.number(0, 90, unit="deg"))
    limb_darkening_error: Pair | None = key(None, _DARKENING)
    vsini: Pair | None = key(None, keys.pair_of(keys.number(0, 1000, unit="km/s", above=True), or_one=True))
    spin_angle: Pair = key((0.0, 0.0), keys.pair_of(keys.number(-360, 360, unit="deg"), or_one=True))
    fit_spin_angle: tuple[str, ...] = key((), keys.list_of(keys.choice(*STAR_NAMES[:2]), or_one=True))

    @property
    def is_given(self) -> bool:
        return self.radii is not None

    def __post_init__(self) -> None:
        if self.radii is None:
            if given := [name for name, value in vars(self).items() if value != getattr(EclipseSettings, name)]:
                raise InputError(f"[eclipse] {given[0]} needs radii: those of stars A and B over the semi-major axis.")
            return
        if self.inclination is None:
            raise InputError("[eclipse] radii needs the inclination too, in degrees.")
        if self.inclination <= math.pi:
            raise InputError(f"[eclipse] inclination is in degrees, and at {self.inclination:g} there is no eclipse.")
        if sum(self.radii) >= 1:
            raise InputError(
                f"[eclipse] radii add up to {sum(self.radii):g}, so the stars would overlap. "
                "Give each as a fraction of the semi-major axis."
            )
        if self.radii_error and any(
            error >= radius for error, radius in zip(self.radii_error, self.radii, strict=True)
        ):
            raise InputError(
                f"[eclipse] radii_error is as large as a radius. Give it as {_OF_THE_AXIS}, not in percent."
            )
        if len(set(self.fit_spin_angle)) < len(self.fit_spin_angle):
            raise InputError("[eclipse] fit_spin_angle names a star twice.")


@dataclass(frozen=True)
class FitSettings:
    vary: tuple[str, ...] = key(
        ("orbit",), keys.list_of(keys.choice("orbit", "velocities", "light", "static"), or_one=True)
    )
    method: str = key("auto", keys.choice("auto", "gauss-newton", "simplex"))
    max_iterations: int | None = key(None, keys.integer(0))
    tolerance: float = key(1e-3, _POSITIVE)
    criterion: str = key("residuum", keys.choice("residuum", "peak"))
    window: tuple[float, float] | None = key(None, keys.WAVELENGTH_INTERVAL)
    seed: int = key(0, keys.integer(0))
    mass_ratio: str | float = key("none", keys.choice("none", "fit", otherwise=_POSITIVE))

    def __post_init__(self) -> None:
        if self.mass_ratio != "none" and "velocities" not in self.vary:
            raise InputError('[fit] mass_ratio ties free velocities together, so it needs vary = "velocities".')
        if not self.vary or {"orbit", "velocities"} <= set(self.vary):
            raise InputError("[fit] vary takes orbit or velocities, light and static: one or several.")
        if self.method == "gauss-newton" and (self.criterion == "peak" or self.window):
            raise InputError('[fit] criterion = "peak" and window need method = "simplex".')


@dataclass(frozen=True)
class SimplexSettings:
    reflection: float = key(1.0, _POSITIVE)
    expansion: float = key(2.0, keys.number(1, above=True))
    contraction: float = key(0.5, keys.number(0, 0.99, above=True))
    shrink: float = key(0.5, keys.number(0, 0.99, above=True))
    steps: dict[str, float] | None = key(None, keys.table_of(dict.fromkeys(ELEMENTS, _POSITIVE)))
    velocity_step: float = key(1.0, _POSITIVE)
    light_step: float = key(0.02, _POSITIVE)
    reinitiate: bool = key(True, keys.flag)


@dataclass(frozen=True)
class SolverSettings:
    method: str = key("auto", keys.choice("auto", "cholesky", "lsqr", "svds", "dense", "amg"))
    memory: int | None = key(None, keys.size_in_bytes)
    threads: int | None = key(None, keys.integer(1, 1024))
    driver: str = key("divide-and-conquer", keys.choice("divide-and-conquer", "economical", "full"))
    cut: float = key(1e-6, keys.number(1e-6, 0.5))
    tolerance: float = key(1e-9, keys.number(1e-14, 0.1))
    max_iterations: int = key(2000, keys.integer(1))


@dataclass(frozen=True)
class OutputSettings:
    errors: bool = key(True, keys.flag)
    report: bool = key(True, keys.flag)
    fd3: bool = key(False, keys.flag)
