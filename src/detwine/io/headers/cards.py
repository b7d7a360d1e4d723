"""Header cards, looked up without tripping over the broken ones."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from detwine.io.cells import parse_number


class Card(NamedTuple):
    value: Any
    comment: str = ""


class Cards:
    """Cards by upper-case keyword, without HIERARCH. A blank or unreadable card counts as absent."""

    def __init__(self, cards: Mapping[str, Any], history: Iterable[Any] = ()) -> None:
        self._cards = cards
        self._history = list(history)

    def over(self, other: "Cards") -> "Cards":
        """These cards, and those of `other` that they lack."""
        return Cards({**other._cards, **self._cards}, self._history + other._history)

    def changed(self, values: Mapping[str, Any]) -> "Cards":
        return Cards({key: Card(value) for key, value in values.items()}).over(self)

    def __contains__(self, key: str) -> bool:
        return key in self._cards and bool(self.text(key))

    def text(self, key: str) -> str:
        return self.raw(key).strip()

    def raw(self, key: str) -> str:
        """The value as text, with its leading blanks. A logical value is T or F."""
        value = _part(self._cards.get(key), "value")
        if isinstance(value, bool):
            return "T" if value else "F"
        return str(value) if isinstance(value, str | int | float) else ""

    def number(self, key: str) -> float | None:
        value = parse_number(self.text(key)) if key in self._cards else None
        return value if value is not None and math.isfinite(value) else None

    def number_or(self, key: str, default: float) -> float:
        value = self.number(key)
        return default if value is None else value

    def comment(self, key: str) -> str:
        return str(_part(self._cards.get(key), "comment") or "").lower()

    def first(self, *keys: str) -> str | None:
        return next((key for key in keys if key in self), None)

    def history(self) -> str:
        return "\n".join(str(_part(card, "value")) for card in self._history)

    @property
    def instrument(self) -> str:
        return self.text("INSTRUME").upper()

    @property
    def is_survey(self) -> bool:
        """SDSS and LAMOST share a pipeline, and so their conventions."""
        return self.text("TELESCOP").upper().startswith(("SDSS", "LAMOST"))


def _part(card: Any, name: str) -> Any:
    try:
        return getattr(card, name, None)
    except Exception:  # astropy parses a card when it is asked for, and raises several kinds of error
        return None
