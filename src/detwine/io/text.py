"""Users' text files, whatever saved them, as one string with plain newlines."""

import codecs
import os
from pathlib import Path

from detwine.core.errors import InputError
from detwine.io.limits import DATA_TEXT, TextLimit
from detwine.io.unpacked import unpacked

# A file is read in pieces of this many bytes, each of which must hold a line end.
_PIECE = 1_000_000
# UTF-32 goes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_KINDS = {
    b"PK\x03\x04": "a spreadsheet or zip archive, not text. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet, not text. Save it as CSV",
    **dict.fromkeys((b"BZh9", b"\xfd7zX", b"\x1f\x9d\x90", b"\x28\xb5\x2f\xfd"), "packed, not by gzip. Unpack it"),
}


def read_text(path: str | os.PathLike[str], *, limit: TextLimit = DATA_TEXT) -> str:
    """The text of a file, gzipped or not."""
    return decode_text(_read_bytes(Path(path), limit), str(path))


def decode_text(raw: bytes, where: str) -> str:
    """Text that is not Unicode is taken as Windows-1252: digits and keys are alike in all code pages."""
    for mark, kind in _OTHER_KINDS.items():
        if raw.startswith(mark):
            raise InputError(f"{where} is {kind}.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or _unmarked_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{where} is damaged: byte {error.start} is not {encoding} text.") from error
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        raise InputError(f"{where} is not a text file. Save it as plain text (UTF-8).")
    text = text.replace("\ufeff", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _unmarked_encoding(raw: bytes) -> str:
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _read_bytes(path: Path, limit: TextLimit) -> bytes:
    pieces, lines = [], 0
    with unpacked(path, limit.size) as read:
        while piece := read(_PIECE):
            ends = piece.count(b"\n") or piece.count(b"\r")
            lines += ends
            if len(piece) == _PIECE and not ends:
                raise InputError(f"{path} has a line of over 1 MB, the limit. Check that it is the right file.")
            if lines > limit.lines:
                raise InputError(f"{path} has more than {limit.lines:,} lines, the limit for such a file.")
            pieces.append(piece)
    return b"".join(pieces)
