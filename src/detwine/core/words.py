"""Small helpers for the text of messages."""

from collections.abc import Sequence


def listed(words: Sequence[str]) -> str:
    """'a', 'a and b' or 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def printable(text: str) -> str:
    """With blanks for control characters, which a terminal would obey, and which would end a comment in a file."""
    return "".join(character if character.isprintable() else " " for character in text)
