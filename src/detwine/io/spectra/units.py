"""Wavelengths in Angstrom, from a stated unit or, failing that, from their size."""

import re
import unicodedata

import numpy as np

from detwine.core.arrays import Array, in_unit
from detwine.core.errors import InputError
from detwine.io.headings import split_unit
from detwine.io.spectra.contents import Contents

ANGSTROMS = {"angstrom": 1.0, "nm": 10.0, "um": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10}
_SPELLINGS = {
    "angstrom": r"a|aa|ang|angs|angst|an?gstr(o|oe|e)?ms?|0?\.1nm|(10?e?|10\*\*|10\^)\(?-10\)?m",
    "nm": r"nm|nanomet(er|re)s?|(10?e?|10\*\*|10\^)\(?-0?9\)?m",
    "um": r"um|\u03bcm|mum|microns?|micromet(er|re)s?|(10?e?|10\*\*|10\^)\(?-0?6\)?m",
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
}
_NOT_WAVELENGTHS = r"[kmgt]?hz|k?ev|k?m/s|k?ms-1|1/cm|cm(\*\*|\^)?\(?-1\)?|/cm"
# A spectrum without a unit is taken to be in the one whose first two numbers bound its smallest value,
# and whose third bounds its largest. In the gaps two readings are likely: 1500 is Angstrom or infrared nm.
_USUAL_VALUES = {
    "m": (9e-8, 3e-5, 3e-5),
    "um": (0.29, 2.45, 2.6),
    "log10": (3.45, 4.42, 4.42),
    "ln": (7.9, 10.2, 10.2),
    "nm": (290, 900, 2600),
}
_WORDS = {"angstrom": "Angstrom", "log10": "log10(Angstrom)", "ln": "ln(Angstrom)"}


def parse_unit(text: str) -> str | None:
    """A key of ANGSTROMS, 'log10', 'ln', 'log' (base unstated), or None for text that names no unit."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    word = re.sub(r"[\s'\"]", "", plain.lower()).strip("[]").rstrip(".")
    if re.fullmatch(_NOT_WAVELENGTHS, word):
        raise InputError(f"its spectral axis is in {text.strip()}, not a wavelength. Convert it, or leave it out.")
    if logarithm := re.match(r"log_?10|ln(?![a-z]{2})|ln(?=lam|wav)|log", word):
        return logarithm[0].replace("_", "")
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), None)


def unit_in_label(label: str) -> str | None:
    """The unit in 'WAVELENGTH [Ang]', 'wave_nm', 'lambda/um' or 'loglam'."""
    if (whole := parse_unit(label)) and whole not in ANGSTROMS:
        return whole
    bracketed = re.search(r"[(\[]([^)\]]*)[)\]]", label)
    if bracketed:
        return parse_unit(bracketed[1])
    # In wave_a the letter is more likely a fibre than a unit, which the size of the values then gives.
    last = re.split(r"[_/\s]", label.strip())[-1]
    return parse_unit(last) if last.lower() not in ("a", "m") else None


def column_in_angstrom(column: object, heading: str, what: str) -> Array:
    """A small table's wavelengths, by their own unit, or else their heading's, or else taken as Angstrom."""
    values = in_unit(column, "Angstrom", what)
    if values.ndim != 1:
        raise InputError(f"{what} must have one number in each row.")
    if getattr(column, "unit", None) is not None:
        return values
    unit = unit_in_label(heading) or parse_unit(split_unit(heading)[1] or "angstrom")
    if unit not in ANGSTROMS:
        raise InputError(f"{what} is headed '{heading}'. Give it in Angstrom, nm or um.")
    return values * ANGSTROMS[unit]


def to_angstrom(values: Array, stated: str | None, contents: Contents) -> Array:
    """Convert by the file's unit if that gives a possible wavelength, else the user's, else by size."""
    values = np.asarray(values, dtype=float)
    known = np.isfinite(values) & (values > 0)
    if not known.any():
        return values
    low, high = float(values.min(where=known, initial=np.inf)), float(values.max(where=known, initial=0))
    asked = contents.options.wavelength_unit
    if stated == "log":
        stated = asked if asked in ("log10", "ln") else "ln" if low > 6 else "log10"
    # A stated unit that gives under 800 Angstrom is rejected only if the values can be read another way.
    if stated and _is_possible(low, high, stated, 800 if asked != "auto" or high < 20 else 1):
        unit = stated
        if asked not in ("auto", stated):
            contents.note(f"the file's own unit, {_WORDS.get(unit, unit)}, overrules wavelength_unit")
    elif asked != "auto":
        unit = asked
        if not _is_possible(low, high, unit, 20):
            raise InputError(
                f'its wavelengths, {low:g} to {high:g}, cannot be in "{unit}". Correct [data] wavelength_unit.'
            )
    else:
        earlier = contents.sources.get("unit")  # of this file's other orders
        unit = earlier if earlier and _is_possible(low, high, earlier, 800) else _by_size(low, high, stated)
        cause = f"cannot be in {_WORDS.get(stated, stated)}" if stated else "have no stated unit"
        contents.note(f"the wavelengths {cause} and are taken as {_WORDS.get(unit, unit)} from their size")
    contents.sources["unit"] = unit
    return _converted(values if known.all() else np.where(known, values, np.nan), unit)


def _converted(values: Array, unit: str) -> Array:
    with np.errstate(over="ignore"):
        if unit in ANGSTROMS:
            return values if unit == "angstrom" else values * ANGSTROMS[unit]
        return 10.0**values if unit == "log10" else np.exp(values)


def _is_possible(low: float, high: float, unit: str, shortest: float) -> bool:
    start, end = _converted(np.array([low, high]), unit)
    return bool(start >= shortest and start < 1e6 and end < 1e9)


def _by_size(low: float, high: float, stated: str | None) -> str:
    if low >= 900 and 3000 < high < 1e6:
        return "angstrom"
    for unit, (least, most, limit) in _USUAL_VALUES.items():
        if least <= low < most and high <= limit:
            return unit
    choice = '"angstrom" or "nm"' if low >= 90 else '"angstrom", "nm", "um", "log10" or "ln"'
    cause = f"cannot be in {_WORDS.get(stated, stated)}, as stated" if stated else "have no stated or evident unit"
    raise InputError(
        f"its wavelengths, {low:g} to {high:g}, {cause}. "
        f"Set [data] wavelength_unit to {choice}, or [data] columns if these are not the wavelengths."
    )
