"""The table of the stars' light fractions by wavelength."""

from pathlib import Path

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array, in_unit
from detwine.core.errors import InputError
from detwine.io.atomic import replacing
from detwine.io.epoch_columns import check_names, column_name, unit_factor
from detwine.io.headings import is_note, split_unit
from detwine.io.limits import SETTINGS_TEXT
from detwine.io.named_table import Vocabulary, parse_named
from detwine.io.spectra import names
from detwine.io.spectra.units import column_in_angstrom
from detwine.io.text import read_text


def read_light_fractions(path: Path, stars: int) -> tuple[Array, Array, list[str]]:
    """Rising wavelengths in Angstrom, a row of fractions for each star, and what was assumed."""
    wanted, where = _columns(stars), str(path)
    lack = InputError(f"{path} needs two or more rows, with the columns {', '.join(wanted)}.")

    def by_position(values: Array, where: str) -> list[str]:
        if values.shape[1] != len(wanted):
            raise lack
        return wanted

    def names_of(headings: list[str], where: str) -> list[str]:
        """Once all that are needed are named, another column cannot be mistaken for one."""
        found = [*map(_name, headings)]
        if set(wanted) <= set(found):
            unused[:] = [name for name in found if name not in wanted and not is_note(name)]
        return check_names([f"note {name}" if name in unused else name for name in found], where, wanted)

    unused: list[str] = []
    known = _columns(len(STAR_NAMES))
    vocabulary = Vocabulary(lambda heading: _name(heading) in known, names_of, (), by_position, SETTINGS_TEXT.lines)
    table = parse_named(read_text(path, limit=SETTINGS_TEXT), vocabulary, where, ",".join(wanted))
    if set(wanted) - set(table.columns) or len(table.columns["wavelength"]) < 2:
        raise lack
    values = np.array([_values(table.columns[name], name, table.headings[name], where) for name in wanted])
    for column, row in np.argwhere(~np.isfinite(values)):
        raise InputError(f"{table.place(row)}: {wanted[column]} is blank or infinite. Mend or delete the row.")
    values = values[:, values[0].argsort()]
    wavelength, light = values[0], values[1:]
    if not ((values > 0).all() and (light.sum(axis=0) <= 1.01).all() and (np.diff(wavelength) > 0).all()):
        raise InputError(f"{path} needs different wavelengths, and fractions above 0 that add up to 1 at most.")
    about_unused = f"These columns of {path.name} are not used: {', '.join(unused)}."
    return wavelength, light, table.assumptions + [about_unused] * bool(unused)


def write_light_fractions(path: Path, wavelength: Array, light: Array) -> None:
    with replacing(path) as partial:
        header = ",".join(_columns(len(light)))
        np.savetxt(partial, np.column_stack([wavelength, *light]), "%.12g", ",", header=header, comments="")


def _columns(stars: int) -> list[str]:
    return ["wavelength", *(f"light_{star}" for star in STAR_NAMES[:stars])]


def _name(heading: str) -> str:
    return "wavelength" if names.role_of(heading) == "wavelength" else column_name(heading)


def _values(column: object, name: str, heading: str, where: str) -> Array:
    what, stated = f"{where}: {name}", split_unit(heading)[1]
    if name == "wavelength":
        return column_in_angstrom(column, heading, what)
    values = in_unit(column, "", what)
    if values.ndim != 1:
        raise InputError(f"{what} must have one number in each row.")
    return values * unit_factor(stated, "", what) if stated and getattr(column, "unit", None) is None else values
