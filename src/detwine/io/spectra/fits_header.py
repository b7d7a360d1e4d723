"""A FITS header's cards, each parsed when it is asked for. astropy takes ten times as long, and is slow to load."""

import re
from functools import cached_property
from typing import Any

from detwine.io.headers.cards import Card, Cards

CARD = 80
_PLAIN = re.compile(
    r" *(?:'(?P<text>(?:[^']|'')*)'|(?P<flag>[TF])|(?P<whole>[+-]?\d+)"
    r"|(?P<real>[+-]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][+-]?\d+)?))? *(?:/(?P<comment>.*))?"
)


class _Line:
    """A card and its CONTINUE cards. Its value begins at `start`, if the standard says where."""

    def __init__(self, image: str, start: int | None) -> None:
        self.image, self._start = image, start

    @cached_property
    def _card(self) -> Any:
        if self.image.startswith("HISTORY "):
            return Card(self.image[8:].rstrip())
        plain = self._start and len(self.image) == CARD and _PLAIN.fullmatch(self.image, self._start)
        if not plain:
            from astropy.io import fits

            return fits.Card.fromstring(self.image)
        comment = (plain["comment"] or "").strip()
        if plain["text"] is not None:
            return Card(plain["text"].replace("''", "'").rstrip(), comment)
        if plain["real"]:
            return Card(float(plain["real"].upper().replace("D", "E")), comment)
        return Card(int(plain["whole"]) if plain["whole"] else plain["flag"] and plain["flag"] == "T", comment)

    @property
    def value(self) -> Any:
        return self._card.value

    @property
    def comment(self) -> str:
        return self._card.comment


def parse_header(text: str) -> Cards:
    """The cards in a header's text, without its END card. Where a keyword repeats, the first counts."""
    by_key: dict[str, _Line] = {}
    history, repeats, last = [], [], None
    for place in range(0, len(text), CARD):
        image = text[place : place + CARD]
        key, start = image[:8], 10 if image.startswith("= ", 8) else None
        if key == "CONTINUE" and last:
            last.image += image
            continue
        if image[:9].upper() == "HIERARCH " and "=" in image:
            start = image.index("=") + 1
            key = image[9 : start - 1]
        elif "=" in key and (early := image.find("= ", 0, 9)) >= 0:
            key, start = key[:early], None
        last = _Line(image, start)
        if by_key.setdefault(name := key.strip().upper(), last) is not last:
            repeats.append((name, last))
        if key == "HISTORY ":
            history.append(last)
    return Cards(by_key, history, repeats)
