"""Writing a file so that a kill or a full disk leaves the earlier one whole."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Seconds before each further try.
_WAITS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path beside `target` to write to; it takes the target's place once it is safely on disk."""
    partial = target.with_name(f".partial-{target.name}")
    try:
        yield partial
        with open(partial, "rb+") as written:
            os.fsync(written.fileno())
        _replace(partial, target)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = str(target)
        raise
    finally:
        partial.unlink(missing_ok=True)


def _replace(partial: Path, target: Path) -> None:
    """Windows refuses while anything has either file open: `detwine status`, the app or a virus scanner."""
    for wait in _WAITS:
        with suppress(PermissionError):
            return os.replace(partial, target)
        time.sleep(wait)
    os.replace(partial, target)
