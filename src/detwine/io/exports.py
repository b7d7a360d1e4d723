"""Spectra and velocities in the formats of other programs."""

import textwrap
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import Notice
from detwine.core.spectrum import Spectrum
from detwine.core.verdict import reasons_of, verdict_of
from detwine.io.atomic import replacing

# FITS keyword, value and meaning. The meaning also labels the value in a text file.
Facts = Sequence[tuple[str, Any, str]]
ABOUT = "about.txt"
_COMMENT = "COMMENT"


def _plain(value: Any) -> Any:
    """One line of printable ASCII, which is all that FITS and Fortran readers take."""
    if not isinstance(value, str):
        return value
    letters = (c for c in unicodedata.normalize("NFKD", value) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else " " if c.isspace() else _spelt_out(c) for c in letters)


def _spelt_out(character: str) -> str:
    """Stars' names have Greek letters."""
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    return name.split()[-1].lower() if name.startswith("GREEK") else "?"


def fact_lines(facts: Facts) -> list[str]:
    return [f"{meaning}: {_plain(value)}" for _, value, meaning in facts]


def verdict_facts(warnings: Sequence[Notice]) -> Facts:
    return [
        ("VERDICT", verdict_of(warnings), "Verdict"),
        (_COMMENT, reasons_of(warnings), "Reasons"),
        *((_COMMENT, f"[{notice.code}] {notice.message}", "Warning") for notice in warnings),
    ]


def verdict_cards(warnings: Sequence[Notice]) -> list[tuple[str, Any]]:
    (key, verdict, _), *comments = verdict_facts(warnings)
    return [(key, verdict), *(card for _, text, meaning in comments for card in _comment_cards(meaning, text))]


def _comment_cards(meaning: str, text: str) -> list[tuple[str, str]]:
    return [(_COMMENT, line) for line in textwrap.wrap(f"{meaning}: {_plain(text)}", 68)]


def write_columns(
    path: Path, columns: Sequence[Array], patterns: Sequence[str], header: Sequence[str] = (), delimiter: str = " "
) -> None:
    with replacing(path) as partial, open(partial, "w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{line}\n" for line in header)
        np.savetxt(file, np.column_stack(columns), patterns[: len(columns)], delimiter)


def write_text(path: Path, spectrum: Spectrum, facts: Facts) -> None:
    columns = [spectrum.wavelength, spectrum.flux, *([] if spectrum.error is None else [spectrum.error])]
    names = " ".join(["wavelength[Angstrom]", "flux", "error"][: len(columns)])
    write_columns(path, columns, ("%.8f", "%.8f", "%.6g"), [f"# {line}" for line in (*fact_lines(facts), names)])


def write_ispec(path: Path, spectrum: Spectrum) -> None:
    """iSpec skips exactly one line, splits at tabs, and takes nanometres. Errors of 0 stand for none."""
    error = np.zeros(spectrum.flux.size) if spectrum.error is None else spectrum.error
    columns = [spectrum.wavelength / 10, spectrum.flux, error]
    write_columns(path, columns, ("%.9f", "%.8f", "%.6g"), ["waveobs\tflux\terr"], "\t")


def write_gssp(path: Path, spectrum: Spectrum) -> None:
    """GSSP takes two bare columns, and its step from their even spacing in Angstrom."""
    write_columns(path, [spectrum.wavelength, spectrum.flux], ("%.8f", "%.8f"))


def write_image(path: Path, wavelength: Array, values: Array, logarithmic: bool, facts: Facts) -> None:
    """A 1-D primary image on an even axis. A logarithmic one is in IRAF's convention, of log10(Angstrom)."""
    from astropy.io import fits

    axis = np.log10(wavelength) if logarithmic else wavelength
    step = (axis[-1] - axis[0]) / (axis.size - 1)
    medium = {key: value for key, value, _ in facts}.get("MEDIUM", "")
    kind = "LINEAR" if logarithmic else {"air": "AWAV", "vacuum": "WAVE"}.get(medium, "LINEAR")
    image = fits.PrimaryHDU(values.astype(np.float32))
    image.header.update({"CTYPE1": kind, "CRPIX1": 1.0, "CRVAL1": axis[0], "CDELT1": step, "CD1_1": step})
    image.header.update({"DC-FLAG": int(logarithmic), "WAT1_001": "wtype=linear label=Wavelength units=Angstroms"})
    image.header.update({"WFITTYPE": "LOG-LINEAR"} if logarithmic else {"CUNIT1": "Angstrom"})  # iSpec heeds WFITTYPE
    for key, value, meaning in facts:
        text = _plain(value)
        if key == _COMMENT:
            image.header.extend(_comment_cards(meaning, text))
            continue
        fits_beside = not isinstance(text, str) or max(len(text) + text.count("'"), 18) + len(meaning) < 65
        image.header[key] = (text, meaning) if fits_beside else text
    with replacing(path) as partial:
        image.writeto(partial)


def write_velocities(path: Path, columns: Sequence[Array], facts: Facts | None) -> None:
    """Times, velocities and errors. Without `facts` there is no header: JKTEBOP stops at the first line of words."""
    header = [] if facts is None else [f"# {line}" for line in (*fact_lines(facts), "time[d] rv[km/s] sigma[km/s]")]
    write_columns(path, columns, ("%.7f", "%.6f", "%.6g"), header)
