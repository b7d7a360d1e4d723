"""Which star is A. With constant light fractions the spectra fit equally well either way round."""

from dataclasses import dataclass, field

import numpy as np

from detwine.core.arrays import Array
from detwine.core.segment import Segment
from detwine.orbits.coordinates import INNER
from detwine.orbits.kepler import Elements, orbit_velocities
from detwine.orbits.space import OrbitSpace
from detwine.search.modes import chosen_epochs, doppler_phase, fourier_modes
from detwine.search.objective import FourierObjective, Known

# The log of a power ratio: line strengths within 20% of each other.
ABOUT_EQUAL = 0.37


@dataclass(frozen=True)
class Naming:
    """By what rule the stars have their names."""

    sentences: list[str] = field(default_factory=list)
    toss_up: bool = False


def swapped(elements: Elements, space: OrbitSpace) -> dict[str, float]:
    """The same motions, with A and B trading names."""
    return space.reversed(elements) | {"k_a": elements["k_b"], "k_b": elements["k_a"]}


def light_tells_stars_apart(light: Array) -> bool:
    """Whether the ratio of the pair's light changes from epoch to epoch."""
    pair = light[:, :2] / np.maximum(np.linalg.norm(light[:, :2], axis=0), 1e-30)
    return bool(np.linalg.norm(pair[:, 0] - pair[:, -1]) > 1e-3)


def signs_to_try(shape: Elements, space: OrbitSpace, light: Array) -> list[dict[str, float]]:
    """A velocity curve and its negative, where the settings allow them. One is enough if they only swap A and B."""
    options = _nearest_to_settings([dict(shape), space.reversed(shape)], space, ())
    alike = space.stars == 2 and space.interval("k_a") == space.interval("k_b")
    return options[:1] if alike and not light_tells_stars_apart(light) else options


def _nearest_to_settings(
    options: list[dict[str, float]], space: OrbitSpace, amplitudes: tuple[str, ...]
) -> list[dict[str, float]]:
    names = (*amplitudes, "t_peri" if INNER in space.circular else "omega")
    distances = [space.distance(option, names) for option in options]
    return [option for option, far in zip(options, distances, strict=True) if far < min(distances) + 1e-9]


def labelled(
    elements: Elements, space: OrbitSpace, objective: FourierObjective, light: Array
) -> tuple[dict[str, float], Naming]:
    """Name the stars by changing light, else by the values in [orbit], else by the strength of their lines."""
    if space.stars == 1:
        return dict(elements), Naming()
    if light_tells_stars_apart(light):
        return dict(elements), Naming(
            ["The stars are told apart by their light fractions, which change between epochs."]
        )
    options = [dict(elements), swapped(elements, space)]
    if len(nearest := _nearest_to_settings(options, space, ("k_a", "k_b"))) == 1:
        return nearest[0], Naming(["Star A is the one that better matches the values in [orbit]."])
    trades, naming = by_strength(
        _strength_ratio(objective, orbit_velocities(elements, space.times, space.stars)), light
    )
    return options[trades], naming


def by_strength(ratio: float, light: Array) -> tuple[bool, Naming]:
    """Whether the names are to be traded, at this log of A's power over B's."""
    a_is_brighter, toss_up = light[:, 0].mean() >= light[:, 1].mean(), abs(ratio) < ABOUT_EQUAL
    sentences = [
        "Constant light fractions cannot tell the stars apart, so the one with the stronger lines is taken "
        f"to be star {'A' if a_is_brighter else 'B, the brighter'}.",
        *["The stars' lines are about equally strong, so their names may be the wrong way round."] * toss_up,
    ]
    return bool((ratio >= 0) != a_is_brighter), Naming(sentences, toss_up)


def strength_ratio(
    segments: list[Segment], times: Array, v_bary: Array, velocities: Array, light: Array, known: Known = ()
) -> float:
    """The log of the power of A's lines over B's."""
    epochs = chosen_epochs(segments, times)
    modes = fourier_modes(segments, epochs, v_bary[epochs], max(float(np.ptp(velocities)), 10.0))
    known = [(shifts[epochs], strengths[epochs]) for shifts, strengths in known]
    return _strength_ratio(FourierObjective(modes, light[epochs, : velocities.shape[1]], known), velocities[epochs])


def _strength_ratio(objective: FourierObjective, velocities: Array) -> float:
    """The log of A's power over B's, taken to zero frequency, where rotation does not weaken a line.

    The lowest frequencies are not separated, so the ratio is extrapolated from those that are.
    """
    wavenumber = objective.modes.wavenumber
    separated = 1 - np.abs(doppler_phase(wavenumber, velocities[:, 0] - velocities[:, 1]).mean(axis=0)) ** 2
    values = np.vstack([objective.line_power(velocities)[:2] + 1e-12, wavenumber**2, separated])
    bands = np.array_split(values[:, np.argsort(wavenumber)], max(wavenumber.size // 8, 1), axis=1)
    power_a, power_b, squared, separated = np.array([band.mean(axis=1, dtype=float) for band in bands]).T
    # Steeply weighted, to stay within the main lobe of the broader lines.
    root_weight = separated * power_a * power_b / (power_a + power_b)
    design = np.column_stack([np.ones(len(bands)), squared]) * root_weight[:, None]
    return float(np.linalg.lstsq(design, np.log(power_a / power_b) * root_weight)[0][0])
