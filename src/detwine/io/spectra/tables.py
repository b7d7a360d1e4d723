"""Spectra in FITS tables: a row per pixel, or a row of arrays per order."""

from detwine.core.errors import InputError
from detwine.io.headers.cards import Card, Cards
from detwine.io.headers.frame import Statement
from detwine.io.spectra import names
from detwine.io.spectra.contents import Contents, Order, refuse_repeated_ranges, split_at_jumps
from detwine.io.spectra.extensions import chosen_hdu
from detwine.io.spectra.fits_file import Hdu
from detwine.io.spectra.units import parse_unit, to_angstrom, unit_in_label


def has_spectrum_table(hdus: list[Hdu]) -> bool:
    return any(_holds_spectrum(hdu, {}) for hdu in hdus)


def _holds_spectrum(hdu: Hdu, columns: dict[str, str | int]) -> bool:
    try:
        return hdu.is_table and all(_column(hdu, role, columns) is not None for role in ("wavelength", "flux"))
    except InputError:  # this table lacks a column that the user named, but another may have it
        return False


def _column(hdu: Hdu, role: str, columns: dict[str, str | int]) -> int | None:
    if role in columns:
        return names.chosen(hdu.column_names, columns[role], role)
    return names.find(hdu.column_names, role)


def load_tables(hdus: list[Hdu], contents: Contents) -> None:
    columns = dict(contents.options.columns)
    chosen = chosen_hdu(hdus, contents) if "hdu" in columns else None
    tables = [chosen] if chosen else [hdu for hdu in hdus if _holds_spectrum(hdu, columns)]
    # SDSS and LAMOST append the single exposures to their sum.
    tables = [hdu for hdu in tables if hdu.name.upper().startswith("COADD")] or tables
    tables = tables or [next(hdu for hdu in hdus if hdu.is_table)]
    read_tables(tables, contents)
    if tables[0].name.upper().startswith("COADD"):
        contents.cards = contents.cards.over(_span_of_exposures(hdus))


def read_tables(tables: list[Hdu], contents: Contents, flags: str = "") -> None:
    """Tables as the orders of one spectrum. `flags` is a pipeline's name for its column of bad pixels."""
    for hdu in tables:
        contents.orders += _orders(hdu, flags, contents)
    cards = contents.cards = tables[0].cards
    if cards.text("PRODCATG").startswith("SCIENCE.SPECTRUM") or "VOCLASS" in cards:
        contents.format = "ESO phase 3 table"
    elif cards.is_survey:
        contents.format = f"{cards.text('TELESCOP').split()[0]} table"
    elif cards.text("ESO PRO CATG").startswith("S1D"):
        contents.format = f"{cards.instrument} S1D table".strip()
        contents.frame = Statement("barycentric", "the convention of S1D files")
    else:
        contents.format = "FITS table"
    if len(tables) > 1:
        contents.format += ", one order per HDU"
    remedy = (
        f"Choose one with [data] columns = {{hdu = {tables[0].index}}}."
        if tables[1:]
        else "Save each in a file of its own."
    )
    refuse_repeated_ranges(contents.orders, remedy)


def _span_of_exposures(hdus: list[Hdu]) -> Cards:
    """SDSS gives the times only in the headers of the single exposures."""
    begins, ends = ([time for hdu in hdus if (time := hdu.own.number(key))] for key in ("TAI-BEG", "TAI-END"))
    return Cards({"TAI-BEG": Card(min(begins)), "TAI-END": Card(max(ends))} if begins and ends else {})


def _orders(hdu: Hdu, flags: str, contents: Contents) -> list[Order]:
    labels, columns = hdu.column_names, dict(contents.options.columns)
    wavelength, flux = _column(hdu, "wavelength", columns), _column(hdu, "flux", columns)
    if wavelength is None or flux is None:
        raise InputError(
            f"none of its columns ({', '.join(labels[:30])}) is known as the "
            f"{'wavelength' if wavelength is None else 'flux'}. "
            'Name them with [data] columns = {wavelength = "...", flux = "..."}.'
        )
    error = _column(hdu, "error", columns) if "error" in columns else names.find_error(labels, labels[flux])
    if error is None and (unused := next(filter(names.error_kind, labels), None)):
        contents.note(f"the column {unused} is not taken as the error of the flux; [data] columns can name it")
    if (flag_role := contents.options.flag_role) in columns:
        quality = _column(hdu, flag_role, columns)
    else:
        quality = labels.index(flags) if flags and flags in labels else names.find_quality(labels, labels[flux])
    found = {"wavelength": wavelength, "flux": flux, "error": error, "quality": quality}
    used = {role: index for role, index in found.items() if index is not None}
    data = {role: (hdu.column if role == "quality" else hdu.measurements)(index) for role, index in used.items()}
    for role, rows in list(data.items()):
        if [row.size for row in rows] != [row.size for row in data["flux"]]:
            if role != "quality" or flag_role in columns:
                raise InputError(f"its columns {labels[used[role]]} and {labels[flux]} differ in size.")
            del data[role], used[role]
    contents.sources |= {role: f"column {labels[index]}" for role, index in used.items()}
    if "quality" in used:
        contents.use_flags(labels[used["quality"]])
    number = wavelength + 1
    contents.medium = names.medium_in(labels[wavelength], labels) or _medium(hdu, number)
    label_unit = unit_in_label(labels[wavelength])
    unit = label_unit if label_unit in ("log", "log10", "ln") else parse_unit(hdu.own.text(f"TUNIT{number}"))
    orders = []
    for row, values in enumerate(data["wavelength"]):
        order = Order(
            to_angstrom(values, unit or label_unit, contents),
            data["flux"][row],
            None if error is None else names.as_error(data["error"][row], labels[error]),
            data["quality"][row] if "quality" in data else None,
        )
        orders += split_at_jumps(order, contents)
    return orders


def _medium(hdu: Hdu, number: int) -> Statement | None:
    """ESO marks air with obs.atmos. Its absence proves nothing: older products in air lack it too."""
    if "obs.atmos" in hdu.own.text(f"TUCD{number}"):
        return Statement("air", f"TUCD{number}")
    for key in (f"TCOMM{number}", f"TTYPE{number}"):
        words = f"{hdu.own.text(key).lower()} {hdu.own.comment(key)}".split()
        if ("air" in words) != ("vacuum" in words):
            return Statement("air" if "air" in words else "vacuum", key)
    if hdu.cards.text("ESO PRO CATG").startswith("S1D"):
        return Statement("vacuum", "the convention of S1D files")
    return None
