"""The layout of a FITS file, with the sizes that it announces checked before anything loops over or allocates them."""

import math
import re
from typing import NamedTuple

from detwine.core.errors import InputError
from detwine.io.limits import MAX_FILE_BYTES, MAX_ORDERS
from detwine.io.spectra.fits_header import CARD
from detwine.io.unpacked import Read

_BLOCK = 2880
_PIECE = 1 << 20
# In all the headers of a file. An ESO pipeline's product has a few thousand.
_MAX_CARDS = 500_000
_MAX_COUNT = 999  # of axes and of columns, by the standard
_SIZE_CARD = re.compile(rb"(BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|ZNAXIS) *= *([+-]?\d+)")
_TO_NEXT = re.compile(rb"(?:.{80})*?(?=END(?:[ \x00]|\Z)|BITPIX|NAXIS|[PG]COUNT|TFIELDS|ZNAXIS)", re.DOTALL)


class Extent(NamedTuple):
    """One HDU: its header up to the END card, that card with its padding, and where its data lie."""

    header: bytes
    end: bytes
    sizes: dict[str, int]
    start: int
    length: int


def checked_extents(read: Read) -> tuple[list[Extent], bool]:
    """The HDUs, and whether they make up exactly the file."""
    extents: list[Extent] = []
    room, place, is_whole = _MAX_CARDS, 0, True
    while (block := read(_BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
        if len(extents) > MAX_ORDERS:
            raise InputError(f"it has more than {MAX_ORDERS:,} HDUs, the limit.")
        header, end, sizes = _read_header(block, read, room)
        size, length = len(header) + len(end), _data_bytes(sizes)
        extents.append(Extent(header, end, sizes, place + size, length))
        room, place = room - size // CARD, place + size + length
        is_whole &= _skip(read, length) and size % _BLOCK == 0
    # astropy searches whatever follows the last HDU for the end of another header.
    _skip(read, room * CARD)
    if read(1):
        raise InputError("it is damaged: most of it belongs to no header. Copy it again.")
    return extents, is_whole and not block


def _read_header(block: bytes, read: Read, room: int) -> tuple[bytes, bytes, dict[str, int]]:
    """The header before its END card and from there on, and the cards that give sizes."""
    sizes: dict[str, int] = {}
    blocks: list[bytes] = []
    while block:
        if (len(blocks) + 1) * (_BLOCK // CARD) > room:
            raise InputError(f"it has more than {_MAX_CARDS:,} header cards, the limit. It may be damaged.")
        start = -CARD
        while found := _TO_NEXT.match(block, min(start + CARD, _BLOCK)):
            start = found.end()
            if block.startswith(b"END", start):
                return b"".join([*blocks, block[:start]]), block[start:], sizes
            if match := _SIZE_CARD.match(block, start, start + CARD):
                sizes.setdefault(match[1].decode(), int(match[2]))
        blocks.append(block)
        block = read(_BLOCK)
    return b"".join(blocks), b"", sizes


def _data_bytes(sizes: dict[str, int]) -> int:
    for key, value in sizes.items():
        if (value < 0 and key != "BITPIX") or (value > _MAX_COUNT and key in ("NAXIS", "ZNAXIS", "TFIELDS")):
            raise InputError(f"it is damaged: {key} = {value} is impossible. Copy it again.")
    axes = [sizes.get(f"NAXIS{axis + 1}", 0) for axis in range(sizes.get("NAXIS", 0))]
    values = sizes.get("GCOUNT", 1) * (sizes.get("PCOUNT", 0) + math.prod(axes)) if axes else 0
    size = values * abs(sizes.get("BITPIX", 8)) // 8
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"a header announces {' x '.join(map(str, axes))[:60]} values, and the limit for a spectrum is "
            f"{MAX_FILE_BYTES / 1e6:.0f} MB. Cut out the part you need, or if it is damaged copy it again."
        )
    return size + -size % _BLOCK


def _skip(read: Read, count: int) -> bool:
    """Whether there were that many bytes."""
    while count > 0 and (block := read(min(count, _PIECE))):
        count -= len(block)
    return count <= 0
