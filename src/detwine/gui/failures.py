"""An exception as a message for the user."""

import traceback

from detwine.core.errors import InputError


def message_of(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    traceback.print_exception(error)
    return f"Unexpected {type(error).__name__}: {error}. The terminal has the details."
