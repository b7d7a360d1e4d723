"""Spectra as columns of text."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.core.spectrum import Spectrum
from detwine.io.atomic import replacing
from detwine.io.headers.cards import Card, Cards
from detwine.io.headers.frame import Statement
from detwine.io.headings import Heading, is_note
from detwine.io.number_table import NumberTable
from detwine.io.spectra import names
from detwine.io.spectra.contents import UNSORTED, Contents, Order, split_at_jumps
from detwine.io.spectra.text_header import column_labels, role_of
from detwine.io.spectra.units import parse_unit, to_angstrom, unit_in_label

_TIME_LINE = "mid-exposure BJD = "
_CARD = re.compile(r"[#!%\s]*(?:HIERARCH )?([A-Z][A-Z0-9_ -]*?)\s*=\s*(?:'([^']*)'|([^/]*))\s*/?(.*)")
_ECSV_UNIT = re.compile(r'name"?: *"?([^,}"]+)"?, *"?unit"?: *"?([^,}"]+)')
_OTHER_COLUMNS = {"sky", "cont", "continuum", "blaze", "raw", "model", "order", "pixel", "background"}
_RELATIVE = {"%", "rel", "relative", "frac", "fractional"}
_LONGEST_CARD = 160
_ROWS_PER_WRITE = 50_000
# In characters: the start of a sample, and each of its later pieces.
_SAMPLE_HEAD, _SAMPLE_PIECE, _SAMPLE_PIECES = 100_000, 1_000, 100


def write_text_spectrum(path: str | os.PathLike[str], spectrum: Spectrum) -> None:
    """Write wavelength in Angstrom, flux and any error, in place of any file that is there."""
    columns = [spectrum.wavelength, spectrum.flux, *([] if spectrum.error is None else [spectrum.error])]
    row = " ".join(["%.15g", "%.10g", "%.7g"][: len(columns)]) + "\n"
    with replacing(Path(path)) as partial, open(partial, "w", encoding="ascii", newline="\n") as file:
        if spectrum.time is not None:
            file.write(f"# {_TIME_LINE}{spectrum.time!r}\n")
        file.write(f"# {' '.join(['wavelength[Angstrom]', 'flux', 'error'][: len(columns)])}\n")
        for start in range(0, spectrum.flux.size, _ROWS_PER_WRITE):
            block = np.column_stack([column[start : start + _ROWS_PER_WRITE] for column in columns])
            file.write(row * len(block) % tuple(block.ravel().tolist()))


def sample_lines(text: str) -> str:
    """The first lines of a long text, and runs of lines spread evenly from there to the last."""
    if len(text) < 4 * _SAMPLE_HEAD:
        return text
    starts = np.linspace(_SAMPLE_HEAD, len(text) - _SAMPLE_PIECE, _SAMPLE_PIECES).astype(int)
    pieces = [text[start : start + _SAMPLE_PIECE].partition("\n")[2] for start in starts]
    return "\n".join(piece.rpartition("\n")[0] for piece in (text[:_SAMPLE_HEAD], *pieces))


def load_text(table: NumberTable, contents: Contents) -> None:
    values, width = table.values, table.values.shape[1]
    if width < 2:
        raise InputError("it has one column of numbers. A spectrum needs two: wavelength and flux.")
    contents.format = "text"
    _read_preamble(table.preamble, contents)
    labels, is_loose = column_labels(table)
    if _is_libre_esprit(table):
        contents.format, labels = "Libre-ESpRIT text", ["wavelength[nm]", "flux", *[""] * (width - 2)]
        # With a sky fibre the columns are the star, star + sky and sky, and then the three errors.
        labels[4 if width == 7 else -1] = "error" if width > 2 else "flux"
        contents.medium = Statement("air", "Libre-ESpRIT's convention")
        contents.frame = Statement("barycentric", "Libre-ESpRIT's convention")
    elif table.left_out:
        more = f", and {len(table.left_out) - 1} more" if table.left_out[1:] else ""
        contents.note(f"a line with words among its numbers is left out: '{table.left_out[0][:60]}'{more}")
    given = _given_columns(table, labels, contents)
    _refuse_unknown_headings(table, labels, given)
    if not (any(labels) or "flux" in given):
        _refuse_unfitting_header(table)
    wavelength, flux, error = _choose_columns(values, labels, given, contents)
    if is_loose and "flux" not in given and flux == wavelength + 2 == width - 1:
        _refuse_doubtful_flux(values, labels, flux)
    units = dict(_ECSV_UNIT.findall("\n".join(table.preamble)))
    stated = parse_unit(units.get(labels[wavelength], "")) or unit_in_label(labels[wavelength])
    contents.medium = contents.medium or names.medium_in(labels[wavelength], labels)
    for role, index in (("wavelength", wavelength), ("flux", flux), ("error", error)):
        if index is not None:
            contents.sources[role] = f"column {index} {labels[index]}".strip()
    quality = given.get(contents.options.flag_role, names.find_quality(labels, labels[flux]))
    if quality is not None:
        contents.sources["quality"] = f"column {quality} {labels[quality]}".strip()
        contents.use_flags(labels[quality] or f"column {quality}")
    said = " ".join(contents.notes)
    unused = [label for i, label in enumerate(labels) if i not in (wavelength, flux, error, quality)]
    if unused := [label[:40] for label in unused if label and not is_note(label) and f" {label} " not in said]:
        contents.note(f"these columns are not used: {', '.join(unused[:20])}")
    order = Order(
        to_angstrom(values[:, wavelength], stated, contents),
        values[:, flux],
        None if error is None else _errors(values, labels, error, flux, contents),
        None if quality is None else values[:, quality],
    )
    contents.orders = split_at_jumps(order, contents)
    is_guessed = stated not in ("log", contents.sources.get("unit")) and contents.options.wavelength_unit == "auto"
    if UNSORTED in contents.notes and is_guessed and contents.sources.get("unit") != "angstrom":
        raise InputError(
            f"column {wavelength}, counting from 0, rises and falls like a flux. Name the wavelength in "
            "[data] columns, such as {wavelength = 1, flux = 0}, or set [data] wavelength_unit if it is right."
        )


def _errors(values: Array, labels: list[str], error: int, flux: int, contents: Contents) -> Array:
    """Beside a relative flux, rel_flux_err is no relative error."""
    errors = names.as_error(values[:, error], labels[error])
    own, shared = ({*names.words(labels[i]), *re.findall("%", labels[i])} & _RELATIVE for i in (error, flux))
    if not own or own & shared or (shared and "%" not in own):
        return errors
    contents.note(f"the column {labels[error]} is taken as a share of the flux")
    return errors * np.abs(values[:, flux]) / (100 if "%" in own else 1)


def _is_libre_esprit(table: NumberTable) -> bool:
    """A title after three asterisks, then the counts of rows and of the columns after the first."""
    if len(table.preamble) != 2 or not table.preamble[0].lstrip().startswith("***"):
        return False
    return table.preamble[1].split()[1:] == [str(table.values.shape[1] - 1)]


def _read_preamble(lines: list[str], contents: Contents) -> None:
    cards = {}
    for line in (line.strip()[:_LONGEST_CARD] for line in lines):
        if time := re.search(rf"{_TIME_LINE}(-?\d+\.?\d*(?:e[+-]?\d+)?)[\s,;\"]*$", line):
            contents.time = float(time[1])
        elif card := _CARD.fullmatch(line):
            cards[card[1]] = Card(card[2] or card[3], card[4])
    contents.cards = Cards(cards)


def _given_columns(table: NumberTable, labels: list[str], contents: Contents) -> dict[str, int]:
    """What [data] columns names. A line that has those names is a header, whatever they are."""
    wanted = {role: name for role, name in contents.options.columns.items() if role != "hdu"}
    for line in (labels, *(heading.names for heading in table.headings if len(heading.names) == len(labels))):
        with suppress(InputError):
            given = {role: names.chosen(line, name, role) for role, name in wanted.items()}
            labels[:] = line
            return given
    return {role: names.chosen(labels if any(labels) else table.names or labels, n, role) for role, n in wanted.items()}


def _refuse_unknown_headings(table: NumberTable, labels: list[str], given: dict[str, int]) -> None:
    """Under a header, a column that is not named for what it holds must be the only one left."""
    header, values = table.header or table.commented_header, table.values
    shown = labels if any(labels) or not header else header.names
    if not any(labels) and (not header or _may_be_title(header, values)):
        return
    lacking = [role for role in ("wavelength", "flux") if role not in given and names.find(shown, role) is None]
    free = [
        label
        for index, label in enumerate(shown)
        if index not in given.values() and not role_of(label) and np.isfinite(values[:, index]).any()
    ]
    if lacking and (len(free) != len(lacking) or any(map(_is_other, free))):
        raise InputError(
            f"none of its headings ({', '.join(shown[:30])[:300]}) is known as the {' or the '.join(lacking)}. "
            f"Say which with [data] columns, such as {{wavelength = 0, flux = 1}}, or delete a title."
        )


def _refuse_unfitting_header(table: NumberTable) -> None:
    """A header with too many or too few names is passed over only if it has the usual order."""
    for line in (line for line in table.headings if line.line == table.headings[0].line):
        places = [names.find(line.names, role) for role in ("wavelength", "flux")]
        is_header = line.separator != " " or not (line.is_comment or line.is_prose)
        if is_header and None not in places and places != [0, 1] and len(line.names) != table.values.shape[1]:
            raise InputError(
                f"its header has {len(line.names)} names ({', '.join(line.names[:30])[:300]}) for "
                f"{table.values.shape[1]} columns. Correct it, or set [data] columns = {{wavelength = 0, flux = 1}}."
            )


def _is_other(label: str) -> bool:
    return set(names.words(label) or "?") <= _OTHER_COLUMNS


def _may_be_title(line: Heading, values: Array) -> bool:
    """A line may have as many words as there are columns by chance."""
    width = values.shape[1]
    is_plain = width == 2 or (width == 3 and names.looks_like_errors(values[:, 2], values[:, 1]))
    if line.is_comment:
        return is_plain or (line.separator == " " and not any(map(_is_other, line.names[:2])))
    return is_plain and line.separator == " "


def _refuse_doubtful_flux(values: Array, labels: list[str], flux: int) -> None:
    """'# wavelength Mizar flux' may name three columns, or two and leave out the errors."""
    is_unknown = not names.role_of(labels[flux - 1]) and not _OTHER_COLUMNS & set(names.words(labels[flux - 1]))
    if is_unknown and names.looks_like_errors(values[:, flux], values[:, flux - 1]):
        raise InputError(
            f"its comment calls column {flux}, counting from 0, the flux, but that looks like the error of column "
            f"{flux - 1}. Say which it is with [data] columns, such as {{flux = {flux - 1}, error = {flux}}}."
        )


def _choose_columns(
    values: Array, labels: list[str], given: dict[str, int], contents: Contents
) -> tuple[int, int, int | None]:
    wavelength, flux = names.find(labels, "wavelength"), names.find(labels, "flux")
    wavelength, flux = given.get("wavelength", wavelength), given.get("flux", flux)
    taken = {wavelength, flux, *given.values()}
    free = [
        i
        for i, label in enumerate(labels)
        if i not in taken
        and (i < 2 or not (names.error_kind(label) or names.role_of(label) == "quality"))
        and np.isfinite(values[:, i]).any()
    ]
    if len(free) < (wavelength is None) + (flux is None):
        if (empty := ~np.isfinite(values[:, :2]).any(axis=0)).any():
            raise InputError(f"column {empty.argmax()}, counting from 0, holds no numbers. Leave the file out.")
        raise InputError(
            "it lacks two columns of numbers for the wavelength and the flux. "
            "If it has them, name them in [data] columns, such as {wavelength = 0, flux = 1}."
        )
    is_by_position = wavelength is None or flux is None
    wavelength = free.pop(0) if wavelength is None else wavelength
    free.sort(key=lambda i: i < wavelength)
    flux = free.pop(0) if flux is None else flux
    error = given.get("error", names.find_error(labels, labels[flux]))
    if "error" not in given and error in (wavelength, flux):
        error = None
    if error is None and not given.keys() - {"good", "bad"} and len(free) == 1 and not labels[free[0]]:
        if names.looks_like_errors(values[:, free[0]], values[:, flux]):
            contents.note("the third column has no name and is taken as the error of the flux")
            return wavelength, flux, free[0]
        contents.note("the third column does not look like errors and is ignored")
    elif is_by_position and (free or (wavelength, flux) != (0, 1)):
        contents.note(f"columns {wavelength} and {flux}, counting from 0, are taken as wavelength and flux")
    if error is None:
        likely = [labels[i] for i in free[:1] if names.looks_like_errors(values[:, i], values[:, flux])]
        if unused := next(filter(None, (*filter(names.error_kind, labels[2:]), *likely)), None):
            contents.note(f"the column {unused} is not taken as the error of the flux; [data] columns can name it")
    if len({wavelength, flux, error}) < 3:
        raise InputError("[data] columns gives one of its columns two roles. Correct it.")
    return wavelength, flux, error
