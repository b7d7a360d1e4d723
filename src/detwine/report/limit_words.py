"""A limit's sentences, cells and curves, for the terminal, the report and the app alike."""

import math
from collections.abc import Iterator
from itertools import cycle

import numpy as np

from detwine.core.arrays import Array
from detwine.core.studies import Limit
from detwine.report.style import COLOURS, GREY

LIGHT_LABEL = "Light of the companion (%)"


def headline(limit: Limit) -> str:
    return f"Light in % at which a companion is detected in {100 * limit.confidence:g}% of {limit.trials} injections"


def sentences(limit: Limit) -> list[str]:
    low, high, peak = limit.searched_k[0], limit.searched_k[-1], limit.support.argmax()
    return [
        f"The detection threshold is {limit.threshold:.1f}. Searching K from {low:g} to {high:g} km/s, the "
        f"false-alarm rate is {limit.false_alarm:.1%}.",
        f"The data's highest detection statistic is {limit.support[peak]:.1f}, at K = {limit.searched_k[peak]:.0f} "
        f"km/s, with a false-alarm probability of "
        f" {'at most ' * (limit.peak_chance < 1.5 / (limit.trials + 1))}{limit.peak_chance:.1%}.",
        *_about_masses(limit),
        *limit.assumptions,
    ]


def _about_masses(limit: Limit) -> Iterator[str]:
    if limit.mass_a and limit.least_mass_b and limit.k_a:
        fastest = limit.mass_a * limit.k_a / limit.least_mass_b
        yield (
            f"Beside a star A of {limit.mass_a:g} solar masses, the companion has at least {limit.least_mass_b:.3g}, "
            f"and so a K of at most {fastest:.3g} km/s."
        )


def mass_headings(limit: Limit) -> list[str]:
    return ["M_B (Msun)", "i (deg)"] * (limit.mass_b is not None)


def cells(limit: Limit) -> list[list[str]]:
    """A row for each K: any mass and inclination that it means, itself, and the limit for each v sin i."""
    rows = [[f"{k:g}", *map(_percent, lights)] for k, lights in zip(limit.k, limit.light.T, strict=True)]
    if limit.mass_b is None or limit.inclination is None:
        return rows
    return [
        [f"{mass:.3g}", "impossible" if math.isnan(angle) else f"{angle:.0f}", *row]
        for mass, angle, row in zip(limit.mass_b, limit.inclination, rows, strict=True)
    ]


def _percent(light: float) -> str:
    """Two digits, rounded up, since it is an upper limit."""
    if not 0 < light < math.inf:
        return "none"
    decimals = max(1 - math.floor(math.log10(100 * light)), 0)
    return f"{math.ceil(100 * light * 10**decimals - 1e-9) / 10**decimals:.{decimals}f}"


def curves(limit: Limit) -> Iterator[tuple[str, str, Array]]:
    """For each v sin i: a name, a colour, and the limits in percent, NaN where there is none."""
    for vsini, colour, light in zip(limit.vsini, cycle([*COLOURS.values(), GREY]), limit.light):
        yield f"v sin i = {vsini:g} km/s", colour, np.where(np.isfinite(light), 100 * light, np.nan)
