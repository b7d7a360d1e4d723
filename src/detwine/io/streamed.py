"""ECSV and FITS written a chunk at a time. astropy's writers copy whole tables, at many times their size."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from detwine.core.arrays import Array
from detwine.io.cells import guarded

_CHUNK_ROWS = 16_384
_FITS_BLOCK = 2880
_ECSV_TYPES = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}
_PLAIN_NAME, _PLAIN_TEXT = re.compile(r"[A-Z0-9_]{1,8}"), re.compile(r"[ -&(-~]{1,68}")
_PLAIN_NUMBER = re.compile(r"-?\d{1,9}\.\d{1,9}")

# Keyword, value and perhaps a comment.
Cards = Sequence[tuple[Any, ...]]


class Column(NamedTuple):
    values: Array
    unit: str = ""
    # How a number is written as text; by default exactly.
    pattern: str = "%r"
    description: str = ""


def _chunks(length: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK_ROWS) for start in range(0, length, _CHUNK_ROWS))


def _row_count(columns: Mapping[str, Column]) -> int:
    return max((len(column.values) for column in columns.values()), default=0)


def _quoted(text: Any) -> str:
    one_line = guarded(" ".join(str(text).splitlines()))
    return '"' + one_line.replace('"', '""') + '"'


def write_ecsv(path: Path, columns: Mapping[str, Column], description: str, **meta: Any) -> None:
    header = ["%ECSV 1.0", "---", "datatype:"]
    for name, column in columns.items():
        about = {key: text for key in ("unit", "description") if (text := getattr(column, key))}
        datatype = _ECSV_TYPES.get(column.values.dtype.kind, "string")
        header.append("- " + json.dumps({"name": name, **about, "datatype": datatype}))  # JSON is YAML too
    header.append("meta: " + json.dumps({"description": description, **meta}, default=vars))
    numeric = [column.values.dtype.kind in _ECSV_TYPES for column in columns.values()]
    row = " ".join(c.pattern if plain else "%s" for c, plain in zip(columns.values(), numeric, strict=True))
    with open(path, "w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
        file.writelines(f"# {line}\n" for line in header)
        file.write(" ".join(columns) + "\n")
        for part in _chunks(_row_count(columns)):
            cells = [
                column.values[part].tolist() if plain else map(_quoted, column.values[part])
                for column, plain in zip(columns.values(), numeric, strict=True)
            ]
            file.write("\n".join(map(row.__mod__, zip(*cells, strict=True))) + "\n")


def _plain_card(card: tuple[Any, ...]) -> str | None:
    name, value = card[:2]
    if len(card) > 2:
        line = _plain_card(card[:2])
        return line and f"{line:30} / {card[2]}"[:80]
    if not _PLAIN_NAME.fullmatch(name):
        return None
    if isinstance(value, float) and _PLAIN_NUMBER.fullmatch(repr(value)):
        return f"{name:8}= {value!r:>20}"
    if isinstance(value, int):
        return f"{name:8}= {'FT'[value] if isinstance(value, bool) else value:>20}"
    if isinstance(value, str) and _PLAIN_TEXT.fullmatch(value):
        return f"{name:8}{value}" if name in ("COMMENT", "HISTORY") else f"{name:8}= '{value:8}'"
    return None


def _header(cards: Cards) -> bytes:
    """Loading astropy takes as long as a small fit, and a result's cards are all plain."""
    lines = [line for card in cards if (line := _plain_card(card))]
    if len(lines) < len(cards):
        from astropy.io import fits

        return bytes(fits.Header(cards).tostring().encode("ascii"))
    text = "".join(f"{line:80}" for line in (*lines, "END"))
    return (text + " " * (-len(text) % _FITS_BLOCK)).encode("ascii")


def _write_hdu(file: BinaryIO, cards: Cards, chunks: Iterable[Array]) -> None:
    file.write(_header(cards))
    file.writelines(chunk.tobytes() for chunk in chunks)
    file.write(bytes(-file.tell() % _FITS_BLOCK))


def _extension_cards(kind: str, bits: int, shape: Sequence[int]) -> list[tuple[str, Any]]:
    axes = [(f"NAXIS{axis}", size) for axis, size in enumerate(reversed(shape), 1)]
    return [("XTENSION", kind), ("BITPIX", bits), ("NAXIS", len(shape)), *axes, ("PCOUNT", 0), ("GCOUNT", 1)]


def write_primary_hdu(file: BinaryIO, cards: Cards) -> None:
    _write_hdu(file, [("SIMPLE", True), ("BITPIX", 8), ("NAXIS", 0), ("EXTEND", True), *cards], [])


def write_image_hdu(file: BinaryIO, image: Array, cards: Cards) -> None:
    size = 4 if image.dtype.itemsize == 4 else 8
    chunks = (row[part].astype(f">f{size}") for row in np.atleast_2d(image) for part in _chunks(len(row)))
    _write_hdu(file, [*_extension_cards("IMAGE", -8 * size, image.shape), *cards], chunks)


def write_table_hdu(file: BinaryIO, columns: Mapping[str, Column], cards: Cards) -> None:
    rows = _row_count(columns)
    layout = [*_extension_cards("BINTABLE", 8, (rows, 8 * len(columns))), ("TFIELDS", len(columns))]
    for number, (name, column) in enumerate(columns.items(), 1):
        layout += [(f"TTYPE{number}", name), (f"TFORM{number}", "D")]
        if column.unit:
            layout.append((f"TUNIT{number}", column.unit))
    chunks = (
        np.column_stack([column.values[part] for column in columns.values()]).astype(">f8") for part in _chunks(rows)
    )
    _write_hdu(file, [*layout, *cards], chunks)
