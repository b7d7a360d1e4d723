"""Air and vacuum wavelengths."""

from collections.abc import Callable

import numpy as np

from detwine.core.arrays import SPEED_OF_LIGHT, Array
from detwine.core.epoch import Epoch
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.io.headers.frame import LOOSE_VACUUM
from detwine.prepare.line_offset import line_offset
from detwine.prepare.record import Record
from detwine.prepare.remarks import Remarks, some

# By convention, shorter wavelengths are always those in vacuum.
_SHORTEST_IN_AIR = 2000.0
# km/s from air to vacuum; how many spectra of a group are compared; and how rarely chance may put them that far off.
_VACUUM_SHIFT, _COMPARED, _CHANCE = 83.0, 10, 0.02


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
    unstated = [record.name for record in records if not record.medium]
    if setting == "auto" and not stated:
        return [None] * len(records)
    if setting == "auto" and unstated and "vacuum" in stated:
        vacuum = [record.name for record in records if record.medium and record.medium.value == "vacuum"]
        raise InputError(
            f"The wavelengths of {some(vacuum)} are in vacuum, but those of {some(unstated)} may be in air, "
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


def check_medium(
    records: list[Record], epochs: list[Epoch], load: Callable[[int], Spectrum], setting: str, remarks: Remarks
) -> None:
    """Compare the lines of the files that state no medium, instrument by instrument, with those of the rest."""
    known = [index for index, record in enumerate(records) if record.medium]
    unstated: dict[tuple[str, str | None], list[int]] = {}
    for index, record in enumerate(records):
        if not record.medium:
            unstated.setdefault((record.format, epochs[index].instrument), []).append(index)
    if not known or not unstated:
        return
    from scipy.special import stdtr

    def barycentric(indices: list[int]) -> list[Spectrum]:
        chosen = indices[:: -(-len(indices) // _COMPARED)]
        spectra = ((load(index), 1 + epochs[index].v_bary / SPEED_OF_LIGHT) for index in chosen)
        return [Spectrum(s.wavelength * factor, s.flux, order_sizes=s.order_sizes) for s, factor in spectra]

    other, expected = ("air", -_VACUUM_SHIFT) if setting == "vacuum" else ("vacuum", _VACUUM_SHIFT)
    reference = barycentric(known)
    for indices in unstated.values():
        offset = line_offset(barycentric(indices), reference)
        if not offset or abs(offset.velocity - expected) > abs(offset.velocity):
            continue
        if stdtr(offset.degrees_of_freedom, -abs(offset.velocity) / offset.error) < _CHANCE:
            text = (
                f"the lines lie {offset.velocity:+.0f} +- {offset.error:.0f} km/s from those of the files that state "
                f'their medium, as they would in {other}. If that is not the orbit, set [data] medium = "{other}"'
            )
            for index in indices:
                remarks.warn("medium-uncertain", text, records[index].name)
