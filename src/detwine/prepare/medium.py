"""Air and vacuum wavelengths."""

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.frame import LOOSE_VACUUM
from detwine.prepare.record import Record
from detwine.prepare.remarks import Remarks, some

# By convention, shorter wavelengths are always those in vacuum.
_SHORTEST_IN_AIR = 2000.0


def _refractive_index(vacuum: Array) -> Array:
    """Of standard air, by the IAU's formula (Morton 2000, ApJS 130, 403)."""
    square = (1e4 / np.maximum(vacuum, _SHORTEST_IN_AIR)) ** 2
    index = 1 + 8.34254e-5 + 2.406147e-2 / (130 - square) + 1.5998e-4 / (38.9 - square)
    return np.where(vacuum < _SHORTEST_IN_AIR, 1.0, index)


def converted(wavelength: Array, medium: str) -> Array:
    """Wavelengths in `medium` from those in the other one."""
    if medium == "air":
        return wavelength / _refractive_index(wavelength)
    return wavelength * _refractive_index(wavelength * _refractive_index(wavelength))


def settle_medium(records: list[Record], setting: str, remarks: Remarks) -> list[str | None]:
    """For each epoch the medium to convert it to, or None to leave it."""
    stated = {record.medium.value for record in records if record.medium}
    silent = [record.name for record in records if not record.medium]
    if setting == "auto" and not stated:
        return [None] * len(records)
    if setting == "auto" and silent and "vacuum" in stated:
        vacuum = [record.name for record in records if record.medium and record.medium.value == "vacuum"]
        raise InputError(
            f"The wavelengths of {some(vacuum)} are in vacuum, but those of {some(silent)} may be in air, "
            '83 km/s away. Set [data] medium to "air" or "vacuum", whichever the latter are in.'
        )
    medium = setting if setting != "auto" else "air" if "air" in stated else "vacuum"
    conversions: list[str | None] = []
    for record in records:
        own, source = record.medium or (
            medium,
            "assumed, like the others" if setting == "auto" else "[data] medium",
        )
        change = "" if own == medium else f" and are converted to {medium}"
        remarks.assume(f"the wavelengths are in {own} ({source}){change}", record.name)
        if change and source == LOOSE_VACUUM.source:
            text = f"only {source} says that the wavelengths are in vacuum, and many files in air have it too"
            remarks.warn("medium-uncertain", f"{text}. If they are in air, add the card VACUUM = F", record.name)
        conversions.append(medium if change else None)
    return conversions
