"""Sunlight in a few epochs."""

from detwine.fitting.kinds.kind import Kind, Signs
from detwine.model.term import OBSERVER

_SPREAD = 0.1  # of the pixels, over which the Sun's lines share their power; the Earth's crowd into fewer


def _claims(signs: Signs) -> bool:
    power = signs.depth**2
    return bool(power.mean() ** 2 > _SPREAD * (power**2).mean())


MOONLIGHT = Kind("moonlight", "moonlight", OBSERVER, _claims, forms=("shared_lines",), confined=False)
