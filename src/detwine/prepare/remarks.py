"""Choices and warnings about single spectra, gathered into one sentence for all that share them."""

from collections.abc import Sequence

from detwine.core.errors import Notice
from detwine.core.words import listed

__all__ = ["Remarks", "listed", "some"]


def some(names: Sequence[str]) -> str:
    """'a, b and 3 more', for an error message. What a result stores names every file, by `listed`."""
    return f"{names[0]}, {names[1]} and {len(names) - 2} more" if len(names) > 3 else listed(names)


class Remarks:
    def __init__(self, count: int) -> None:
        self._count = count
        self._names: dict[tuple[str, str], list[str]] = {}

    def assume(self, text: str, name: str) -> None:
        self.warn("", text, name)

    def warn(self, code: str, text: str, name: str) -> None:
        self._names.setdefault((code, text), []).append(name)

    @property
    def assumptions(self) -> list[str]:
        return [self._sentence(text, names) for (code, text), names in self._names.items() if not code]

    @property
    def warnings(self) -> list[Notice]:
        return [Notice(code, self._sentence(text, names)) for (code, text), names in self._names.items() if code]

    def _sentence(self, text: str, names: list[str]) -> str:
        if len(names) >= self._count:
            return f"{text[0].upper()}{text[1:]}."
        return f"For {listed(names)}, {text}."
