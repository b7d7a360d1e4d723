"""Opening a FITS file within limits, with astropy's many failures turned into one message."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.cards import Cards
from detwine.io.limits import MAX_FILE_BYTES, check_size
from detwine.io.paths import split_exposure
from detwine.io.spectra.fits_sizes import check_fits_sizes
from detwine.io.unpacked import unpacked


class Hdu:
    """One header and its image or table. `cards` includes the primary header's, `own` does not."""

    def __init__(self, hdu: Any, index: int, primary: Cards) -> None:
        self._hdu = hdu
        self.index = index
        cards = list(hdu.header.cards)
        by_key = {card.keyword.upper(): card for card in reversed(cards)}
        self.own = Cards(by_key, (card for card in cards if card.keyword == "HISTORY"))
        self.cards = self.own.over(primary)
        self.name = self.own.text("EXTNAME")
        self.is_table = self.own.text("XTENSION") in ("BINTABLE", "TABLE") and hasattr(hdu, "columns")
        self.shape: tuple[int, ...] = tuple(hdu.shape) if getattr(hdu, "is_image", False) else ()
        count = int(self.own.number_or("TFIELDS", 0)) if self.is_table else 0
        self.column_names = [self.own.text(f"TTYPE{number}") for number in range(1, count + 1)]

    @property
    def is_image(self) -> bool:
        return bool(self.shape) and math.prod(self.shape) > 1

    @property
    def label(self) -> str:
        return f"HDU {self.index} {self.name}".strip()

    def image(self) -> Array:
        # Bands and other planes are read with the spectrum, so they count towards a looser limit.
        check_size(max(math.prod(self.shape[-2:]), math.prod(self.shape) // 5))
        with _damage_reported():
            return np.asarray(self._hdu.data)

    def column(self, index: int) -> list[Array]:
        """A column as its orders: the rows if each holds an array, else the whole column."""
        check_size(int(self.own.number_or("NAXIS2", 0)))
        with _damage_reported():
            values = self._hdu.data.field(index)
            if values.dtype == object:
                check_size(0, len(values))
                return [np.asarray(row, dtype=float).ravel() for row in values]
        if values.dtype.kind not in "biuf":
            raise InputError(f"its column {self.column_names[index]} does not hold numbers.")
        is_scalar = values.size == len(values)
        check_size(values.size, 1 if is_scalar else values.size // max(values.shape[-1], 1))
        if is_scalar:
            return [np.asarray(values, dtype=float).ravel()]
        return list(np.asarray(values, dtype=float).reshape(-1, values.shape[-1]))

    def distinct(self, index: int) -> int:
        """How many values a column takes. Catalogue numbers have too many digits for floats."""
        with _damage_reported():
            return np.unique(self._hdu.data.field(index)).size


def is_fits(path: Path) -> bool:
    with unpacked(split_exposure(path)[0], MAX_FILE_BYTES) as read:
        start = read(82)
    # A text spectrum may begin with a copy of a header, but that has line ends.
    return start.startswith(b"SIMPLE  =") and b"\n" not in start


@contextmanager
def open_fits(path: Path) -> Iterator[list[Hdu]]:
    from astropy.io import fits

    check_fits_sizes(path)
    with warnings.catch_warnings(record=True) as caught, ExitStack() as stack:
        warnings.simplefilter("always")
        hdus: list[Hdu] = []
        with _damage_reported():
            file = stack.enter_context(_seekable(path))
            for hdu in stack.enter_context(fits.open(file, memmap=False, ignore_missing_simple=True)):
                hdus.append(Hdu(hdu, len(hdus), hdus[0].own if hdus else Cards({})))
        # astropy only warns of an extension cut off in its header, whose orders or errors would be lost.
        if not hdus or any("Error validating header" in str(warning.message) for warning in caught):
            raise InputError("it is damaged or cut short in a header. Copy it again.")
        yield hdus


def _seekable(path: Path) -> BinaryIO:
    """astropy seeks back for each HDU, and in a gzip file that means unpacking it from the start."""
    with open(path, "rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    if not is_packed:
        return open(path, "rb")
    whole = io.BytesIO()
    with unpacked(path, MAX_FILE_BYTES) as read:
        while piece := read(1 << 20):
            whole.write(piece)
    whole.seek(0)
    return whole


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # astropy raises a dozen kinds for a broken file
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"it is damaged or cut short ({cause}). Copy it again.") from error
