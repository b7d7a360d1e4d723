"""What a job is doing outside the stages of a fit, for a front end that wants to show it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from detwine.core.screened_file import ScreenedFile

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_reader: ContextVar[Callable[[Sequence[ScreenedFile]], None] | None] = ContextVar("reader", default=None)


def announce(activity: str) -> None:
    if listener := _listener.get():
        listener(activity)


def announce_files(files: Sequence[ScreenedFile]) -> None:
    if reader := _reader.get():
        reader(files)


@contextmanager
def listening(
    listener: Callable[[str], None], reader: Callable[[Sequence[ScreenedFile]], None] | None = None
) -> Iterator[None]:
    token, of_reader = _listener.set(listener), _reader.set(reader)
    try:
        yield
    finally:
        _listener.reset(token)
        _reader.reset(of_reader)
