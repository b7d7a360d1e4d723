"""Header cards, looked up so that a broken card raises no error."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from detwine.io.cells import parse_number


class Card(NamedTuple):
    value: Any
    comment: str = ""


class Cards:
    """Cards by upper-case keyword, without HIERARCH. A blank or unreadable card counts as absent."""

    def __init__(
        self, cards: Mapping[str, Any], history: Iterable[Any] = (), repeats: Iterable[tuple[str, Any]] = ()
    ) -> None:
        """`repeats` are the keywords and cards that follow another card of the same keyword."""
        self._cards, self._repeats = cards, list(repeats)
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

    def is_unclear_number(self, key: str) -> bool:
        """Whether the card is neither blank nor a number, or is repeated with another value."""
        if key not in self._cards:
            return False
        try:
            self._cards[key].value  # noqa: B018
        except Exception:  # as in `_part`
            return True
        others = (Cards({key: card}).number(key) for name, card in self._repeats if name == key)
        return (key in self and self.number(key) is None) or any(other != self.number(key) for other in others)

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
