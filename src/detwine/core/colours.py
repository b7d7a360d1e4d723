"""Light fractions that change with wavelength."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array

_SECOND_RADIATION_CONSTANT = 1.438777e8  # Angstrom kelvin
_KNOTS = 65


@dataclass(frozen=True)
class Colours:
    """Outside eclipse, each star's light fraction over that at `reference`, where the epochs' fractions hold."""

    reference: float
    wavelength: Array
    factors: Array  # [star, knot]

    @classmethod
    def of_black_bodies(cls, temperatures: Array, light: Array, reference: float, low: float, high: float) -> "Colours":
        wavelength = np.geomspace(low, high, _KNOTS)
        planck = 1 / np.expm1(_SECOND_RADIATION_CONSTANT / np.outer(temperatures, [reference, *wavelength]))
        return cls(reference, wavelength, planck[:, 1:] / planck[:, :1]).for_light(light)

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Colours":
        factors = np.array([record[star] for star in STAR_NAMES if star in record])
        return cls(record["reference"], np.array(record["wavelength"]), factors)

    def to_dict(self) -> dict[str, Any]:
        rows = dict(zip(STAR_NAMES, self.factors.tolist(), strict=False))
        return {"reference": self.reference, "wavelength": self.wavelength.tolist(), **rows}

    def of_star(self, star: int, wavelength: Array) -> Array:
        return np.interp(wavelength, self.wavelength, self.factors[star])

    def total(self, light: Array) -> Array:
        """By knot, the light of stars with these fractions, over that at the reference."""
        return light @ self.factors / light.sum() if light.any() else np.ones(self.wavelength.size)

    def for_light(self, light: Array, before: Array | None = None) -> "Colours":
        """The same stars at other fractions. Their sum changes with wavelength as it did `before`, or not at all."""
        change = self.total(light) / (1 if before is None else self.total(before))
        return Colours(self.reference, self.wavelength, self.factors / change)
