"""How large an input may be. Each limit is above anything real, and is checked before the work it bounds."""

from typing import NamedTuple

from detwine.core.errors import InputError

MAX_EPOCHS = 10_000
MAX_INSTRUMENTS = 100
MAX_PIXELS = 20_000_000
MAX_ORDERS = 2_000
MAX_FILE_BYTES = 1_000_000_000


class TextLimit(NamedTuple):
    size: int
    lines: int


DATA_TEXT = TextLimit(MAX_FILE_BYTES, MAX_PIXELS + 100_000)
# Run files, epoch tables and other tools' control files.
SETTINGS_TEXT = TextLimit(10_000_000, 200_000)


def check_size(pixels: int, orders: int = 1) -> None:
    for count, limit, what in ((pixels, MAX_PIXELS, "pixels"), (orders, MAX_ORDERS, "orders or rows of pixels")):
        if count > limit:
            raise InputError(f"it has {count:,} {what}, and the limit is {limit:,}. Cut out the part you need.")


def check_epoch_count(count: int, where: str) -> None:
    if count > MAX_EPOCHS:
        raise InputError(f"{where} has too many epochs: the limit is {MAX_EPOCHS:,}. Use fewer.")
