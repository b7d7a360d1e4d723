"""How detwine tells its users that something is wrong."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


class InputError(ValueError):
    """Bad input. The message names the file, line or key, and the remedy."""


@dataclass(frozen=True)
class Notice:
    """A warning about a result: a stable code for programs and a message for people."""

    code: str
    message: str


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or all of them if none is near."""
    choices = list(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(choices)}."


class BudgetError(InputError):
    """A solve needs more memory than the run allows."""
