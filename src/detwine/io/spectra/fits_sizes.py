"""The sizes that a FITS file announces, checked before astropy loops over them or allocates them."""

import math
import re
from pathlib import Path

from detwine.core.errors import InputError
from detwine.io.limits import MAX_FILE_BYTES, MAX_ORDERS
from detwine.io.unpacked import Read, unpacked

_BLOCK, _CARD = 2880, 80
_PIECE = 1 << 20
# In all the headers of a file. An ESO pipeline's product has a few thousand.
_MAX_CARDS = 500_000
_MAX_COUNT = 999  # of axes and of columns, by the standard
_SIZE_CARD = re.compile(rb"(BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|ZNAXIS) *= *([+-]?\d+)")


def check_fits_sizes(path: Path) -> None:
    with unpacked(path, MAX_FILE_BYTES) as read:
        room, hdus = _MAX_CARDS, 0
        while (block := read(_BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
            hdus += 1
            if hdus > MAX_ORDERS + 1:
                raise InputError(f"it has more than {MAX_ORDERS:,} HDUs, the limit.")
            sizes, cards = _read_header(block, read, room)
            room -= cards
            _skip(read, _data_bytes(sizes))
        # astropy searches whatever follows the last HDU for the end of another header.
        _skip(read, room * _CARD)
        if read(1):
            raise InputError("it is damaged: most of it belongs to no header. Copy it again.")


def _read_header(block: bytes, read: Read, room: int) -> tuple[dict[str, int], int]:
    """The cards that give sizes, and the number of all cards."""
    sizes: dict[str, int] = {}
    count = 0
    while block:
        count += _BLOCK // _CARD
        if count > room:
            raise InputError(f"it has more than {_MAX_CARDS:,} header cards, the limit. It may be damaged.")
        for start in range(0, len(block), _CARD):
            if block.startswith(b"END", start) and block[start + 3 : start + 4] in b" \x00":
                return sizes, count
            if match := _SIZE_CARD.match(block, start, start + _CARD):
                sizes.setdefault(match[1].decode(), int(match[2]))
        block = read(_BLOCK)
    return sizes, count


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


def _skip(read: Read, count: int) -> None:
    while count > 0 and (block := read(min(count, _PIECE))):
        count -= len(block)
