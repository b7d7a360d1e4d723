"""A file's bytes, gzipped or not, read piece by piece within a limit."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from detwine.core.errors import InputError

# Spectra pack to a tenth of their size at best, and a run of one byte to a thousandth.
_LARGEST_RATIO, _ANY_RATIO_BELOW = 100, 50_000_000

Read = Callable[[int], bytes]


@contextmanager
def unpacked(path: Path, limit: int) -> Iterator[Read]:
    """Yield a function that reads the next so many bytes, of at most `limit` in all."""
    too_large = InputError(f"{path} holds more than {limit / 1e6:.0f} MB, the limit for such a file.")
    try:
        if path.stat().st_size > limit:
            raise too_large
        with open(path, "rb") as file:
            gzipped = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else None
            size = 0

            def read(count: int) -> bytes:
                nonlocal size
                block = (gzipped or file).read(count)
                size += len(block)
                if size > limit:
                    raise too_large
                if gzipped and size > _ANY_RATIO_BELOW and size > _LARGEST_RATIO * file.tell():
                    raise InputError(
                        f"{path} unpacks to over {_LARGEST_RATIO} times its size, the limit. "
                        "If it is sound, unpack it first."
                    )
                return block

            yield read
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder. Name a file in it.") from error
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error
