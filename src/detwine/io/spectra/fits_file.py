"""Opening a FITS file within limits. Plain headers and numbers are read here, and all else by astropy, whose many
failures are turned into one message."""

import io
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.headers.cards import Cards
from detwine.io.limits import MAX_FILE_BYTES, check_size
from detwine.io.paths import split_exposure
from detwine.io.spectra.fits_header import parse_header
from detwine.io.spectra.fits_sizes import Extent, checked_extents
from detwine.io.unpacked import unpacked

_PIXEL_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_COLUMN_TYPES = dict(zip("BIJKED", _PIXEL_TYPES.values(), strict=True))
_COLUMN_BYTES = dict(zip("LABIJKEDCM", (1, 1, 1, 2, 4, 8, 4, 8, 8, 16), strict=True))
_COLUMN_FORM = re.compile(r"(\d*)([LABIJKEDCM])")
_PRINTABLE = bytes(range(32, 127))


class Hdu:
    """One header and its image or table. `cards` includes the primary header's, `own` does not.

    `shape` is an image's, and `opened` gives the file as astropy reads it.
    """

    def __init__(
        self, own: Cards, before: list["Hdu"], shape: tuple[int, ...], is_table: bool, opened: Callable[[], Any]
    ) -> None:
        self.own, self.index, self.shape, self.is_table, self._opened = own, len(before), shape, is_table, opened
        self.cards = own.over(before[0].own) if before else own
        self.name = own.text("EXTNAME")

    @cached_property
    def column_names(self) -> list[str]:
        count = int(self.own.number_or("TFIELDS", 0)) if self.is_table else 0
        return [self.own.text(f"TTYPE{number}") for number in range(1, count + 1)]

    @property
    def is_image(self) -> bool:
        return bool(self.shape) and math.prod(self.shape) > 1

    @property
    def label(self) -> str:
        return f"HDU {self.index} {self.name}".strip()

    def image(self) -> Array:
        # Bands and other planes are read with the spectrum, so they count towards a looser limit.
        check_size(max(math.prod(self.shape[-2:]), math.prod(self.shape) // 5))
        self._check_scaling("BSCALE", "BZERO")
        with _damage_reported():
            return self._pixels()

    def column(self, index: int) -> list[Array]:
        """A column as its orders: the rows if each holds an array, else the whole column."""
        check_size(int(self.own.number_or("NAXIS2", 0)))
        self._check_scaling(f"TSCAL{index + 1}", f"TZERO{index + 1}")
        with _damage_reported():
            values = self._field(index)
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

    def measurements(self, index: int) -> list[Array]:
        """As `column`, with NaN for the value by which TNULL marks a missing integer."""
        rows, number = self.column(index), index + 1
        null = self.own.number(f"TNULL{number}")
        if null is None or not re.match(r"\d*[PQ]?[BIJK]", self.own.text(f"TFORM{number}").upper()):
            return rows
        null = null * self.own.number_or(f"TSCAL{number}", 1) + self.own.number_or(f"TZERO{number}", 0)
        return [np.where(row == null, np.nan, row) for row in rows]

    def _check_scaling(self, *keys: str) -> None:
        """An unreadable card counts as absent, which here would leave the numbers unscaled without a word."""
        for key in filter(self.own.is_unclear_number, keys):
            raise InputError(f"{key} in {self.label} is not a number, or is given twice with two values. Mend it.")

    def distinct(self, index: int) -> int:
        """How many values a column takes. Catalogue numbers have too many digits for floats."""
        with _damage_reported():
            return np.unique(self._field(index)).size

    def _pixels(self) -> Array:
        return np.asarray(self._opened()[self.index].data)

    def _field(self, index: int) -> Array:
        return self._opened()[self.index].data.field(index)


class _PlainHdu(Hdu):
    """An image or binary table that follows the standard. Numbers that need no scaling are read directly."""

    def __init__(
        self, own: Cards, before: list[Hdu], opened: Callable[[], Any], extent: Extent, file: BinaryIO
    ) -> None:
        self._extent, self._file = extent, file
        self._axes = tuple(extent.sizes[f"NAXIS{axis}"] for axis in range(extent.sizes["NAXIS"], 0, -1))
        is_table = own.text("XTENSION") == "BINTABLE"
        super().__init__(own, before, () if is_table else self._axes, is_table, opened)

    @cached_property
    def _bytes(self) -> Array:
        self._file.seek(self._extent.start)
        return np.frombuffer(self._file.read(self._extent.length), np.uint8)

    @cached_property
    def _columns(self) -> list[tuple[str, int, int]]:
        """Each one's type, and the bytes that it takes in a row; none unless all are of simple types."""
        columns, end = [], 0
        for number in range(1, len(self.column_names) + 1):
            if not (form := _COLUMN_FORM.fullmatch(self.own.text(f"TFORM{number}"))):
                return []
            start, end = end, end + int(form[1] or 1) * _COLUMN_BYTES[form[2]]
            columns.append((form[2], start, end))
        return columns if end == self._axes[1] else []

    def _is_scaled(self, scale: str, zero: str) -> bool:
        return any(key in self.own and self.own.number(key) != plain for key, plain in ((scale, 1), (zero, 0)))

    def _pixels(self) -> Array:
        bits, count = self._extent.sizes["BITPIX"], math.prod(self.shape)
        if not (self.shape and count) or self._is_scaled("BSCALE", "BZERO") or (bits > 0 and "BLANK" in self.own):
            return super()._pixels()
        pixels = np.empty(self.shape, _PIXEL_TYPES[bits])
        self._file.seek(self._extent.start)
        self._file.readinto(pixels.view(np.uint8))  # type: ignore[attr-defined]
        return pixels

    def _field(self, index: int) -> Array:
        (rows, width), number = self._axes, index + 1
        kind, start, end = self._columns[index] if self._columns else ("", 0, 0)
        is_changed = f"TDIM{number}" in self.own or self._is_scaled(f"TSCAL{number}", f"TZERO{number}")
        if kind not in _COLUMN_TYPES or not rows * (end - start) or is_changed:
            return super()._field(index)
        values = self._bytes[: rows * width].reshape(rows, width)[:, start:end].copy().view(_COLUMN_TYPES[kind])
        return values[:, 0] if values.shape[1] == 1 else values


def is_fits(path: Path) -> bool:
    with unpacked(split_exposure(path)[0], MAX_FILE_BYTES) as read:
        start = read(82)
    # A text spectrum may begin with a copy of a header, but that has line ends.
    return start.startswith(b"SIMPLE  =") and b"\n" not in start


@contextmanager
def open_fits(path: Path) -> Iterator[list[Hdu]]:
    with warnings.catch_warnings(record=True) as caught, ExitStack() as stack:
        warnings.simplefilter("always")
        file, extents, is_whole = _with_extents(path)
        stack.enter_context(file)

        @cache
        def opened() -> Any:
            from astropy.io import fits

            file.seek(0)
            # All headers now, since astropy would look for the next one wherever the file was last read.
            return stack.enter_context(fits.open(file, memmap=False, ignore_missing_simple=True, lazy_load_hdus=False))

        hdus: list[Hdu] = []
        headers = [_plain_header(extent, not index) for index, extent in enumerate(extents)]
        if is_whole and all(headers):
            for own, extent in zip(filter(None, headers), extents, strict=True):
                hdus.append(_PlainHdu(own, hdus, opened, extent, file))
        else:
            with _damage_reported():
                for hdu in opened():
                    hdus.append(_from_astropy(hdu, hdus, opened))
        # astropy only warns of an extension cut off in its header, whose orders or errors would be lost.
        if not hdus or any("Error validating header" in str(warning.message) for warning in caught):
            raise InputError("it is damaged or cut short in a header. Copy it again.")
        yield hdus


def _with_extents(path: Path) -> tuple[BinaryIO, list[Extent], bool]:
    """The file, and `checked_extents`. A gzip file is kept unpacked, since to seek back in it is to unpack it again."""
    whole = io.BytesIO()
    with unpacked(path, MAX_FILE_BYTES) as read:
        with open(path, "rb") as file:
            is_packed = file.read(2) == b"\x1f\x8b"

        def read_and_keep(count: int) -> bytes:
            whole.write(block := read(count))
            return block

        layout = checked_extents(read_and_keep if is_packed else read)
        return whole if is_packed else open(path, "rb"), *layout


def _plain_header(extent: Extent, is_first: bool) -> Cards | None:
    """The cards, if they are those of an uncompressed image or a binary table by the standard."""
    header, sizes = extent.header, extent.sizes
    if header.translate(None, _PRINTABLE) or extent.end.rstrip(b" ") != b"END":
        return None
    cards = parse_header(header.decode("ascii"))
    needed = ["BITPIX", "NAXIS", *(f"NAXIS{axis + 1}" for axis in range(sizes.get("NAXIS", 0)))]
    if any(key not in sizes for key in needed) or any(cards.text(key) != str(size) for key, size in sizes.items()):
        return None
    if "ZIMAGE" in cards or "GROUPS" in cards or sizes.get("GCOUNT", 1) != 1:
        return None
    kind = cards.text("XTENSION")
    if kind == "BINTABLE" and not is_first:
        is_plain = (sizes["BITPIX"], sizes["NAXIS"]) == (8, 2) and "TFIELDS" in sizes
    else:
        is_plain = (cards.text("SIMPLE"), kind) == (("T", "") if is_first else ("", "IMAGE"))
        is_plain &= sizes["BITPIX"] in _PIXEL_TYPES and not sizes.get("PCOUNT")
    return cards if is_plain and header.startswith(b"SIMPLE  = " if is_first else b"XTENSION= ") else None


def _from_astropy(hdu: Any, before: list[Hdu], opened: Callable[[], Any]) -> Hdu:
    cards = list(hdu.header.cards)
    by_key = {card.keyword.upper(): card for card in reversed(cards)}
    repeats = [(card.keyword.upper(), card) for card in cards if by_key[card.keyword.upper()] is not card]
    own = Cards(by_key, (card for card in cards if card.keyword == "HISTORY"), repeats)
    is_table = own.text("XTENSION") in ("BINTABLE", "TABLE") and hasattr(hdu, "columns")
    return Hdu(own, before, tuple(hdu.shape) if getattr(hdu, "is_image", False) else (), is_table, opened)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # astropy raises a dozen kinds for a broken file
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"it is damaged or cut short ({cause}). Copy it again.") from error
