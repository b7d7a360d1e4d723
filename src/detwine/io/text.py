"""Users' text files, whatever saved them, as one string with plain newlines."""

import codecs
import gzip
import os
import zlib
from pathlib import Path

from detwine.core.errors import InputError

MAX_TEXT_BYTES = 1_000_000_000
# For run files, epoch tables and other tools' control files.
MAX_SETTINGS_BYTES = 50_000_000

# UTF-32 goes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_KINDS = {b"PK\x03\x04": "a spreadsheet or zip archive", b"\xd0\xcf\x11\xe0": "a spreadsheet"}


def read_text(path: str | os.PathLike[str], *, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file, gzipped or not, of at most `limit` bytes."""
    return decode_text(_read_bytes(Path(path), limit), str(path))


def decode_text(raw: bytes, where: str) -> str:
    """Text that is not Unicode is taken as Windows-1252: digits and keys are alike in all code pages."""
    if kind := _OTHER_KINDS.get(raw[:4]):
        raise InputError(f"{where} is {kind}, not text. Save it as CSV.")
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
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_encoding(raw: bytes) -> str:
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _read_bytes(path: Path, limit: int) -> bytes:
    too_large = InputError(f"{path} holds more than {limit / 1e6:.0f} MB, the limit for such a file.")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with open(path, "rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            blocks, size = [], 0
            while block := stream.read(1 << 22):
                blocks.append(block)
                size += len(block)
                if size > limit:
                    raise too_large
            return b"".join(blocks)
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder. Name a file in it.") from error
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
