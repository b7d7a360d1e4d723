"""Which of the lines above a text spectrum names its columns."""

import numpy as np

from detwine.io.headings import Heading
from detwine.io.number_table import NumberTable
from detwine.io.spectra import names
from detwine.io.spectra.units import parse_unit


def column_labels(table: NumberTable) -> tuple[list[str], bool]:
    """A label for each column, blank if no line names it, and whether a title could have given them by chance."""
    best, best_score, is_loose = [""] * table.values.shape[1], (False, 0, 0), False
    for heading in table.headings:
        labels = _fitted(heading, table)
        roles = [role_of(label) for label in labels]
        known = set(roles) - {None}
        score = (not heading.is_comment, len(known), sum(role is not None for role in roles))
        if (len(known) > 1 or roles[:1] == ["wavelength"]) and score > best_score:
            best, best_score, is_loose = labels, score, heading.separator == " " and heading.is_comment
    return _with_unit(best, table), is_loose


def role_of(label: str) -> str | None:
    return names.role_of(label) or names.error_kind(label)


def _fitted(heading: Heading, table: NumberTable) -> list[str]:
    """The heading's names, one for each column; or none."""
    width, labels = table.values.shape[1], heading.names
    if heading.is_prose:
        return []
    if heading.separator == " ":
        labels = _joined(labels, width)
        # In "Mizar wavelength flux" the first word names no column, if the first column is the monotonic one.
        start = names.find(labels, "wavelength")
        if (
            start
            and not any(map(role_of, labels[:start]))
            and start < width
            and _is_monotonic(table, 0) > _is_monotonic(table, start)
        ):
            labels = labels[start:]
    if len(labels) >= width or len(labels) < 2 or not all(map(role_of, labels)):
        return labels if len(labels) == width else []
    # R leaves its row numbers without a name; others name the wavelength and the flux, and add the errors later.
    blanks = [""] * (width - len(labels))
    first = table.values[:50, 0]
    return blanks + labels if first[0] in (0, 1) and (np.diff(first) >= 1).all() else labels + blanks


def _is_monotonic(table: NumberTable, column: int) -> bool:
    """Whether a column mostly rises, or mostly falls."""
    steps = np.diff(table.values[:1000, column])
    return bool(max((steps > 0).sum(), (steps < 0).sum()) > 0.9 * steps.size)


def _joined(words: list[str], width: int) -> list[str]:
    """'normalized flux' is one name, and so is 'flux error' where there would be too many."""
    labels: list[str] = []
    for word in words:
        is_described = labels and names.ADJECTIVE.fullmatch(labels[-1].rpartition(" ")[2])
        if is_described and names.role_of(word) in ("wavelength", "flux", "variance"):
            labels[-1] += f" {word}"
        else:
            labels.append(word)
    for index in range(len(labels) - 1, 1, -1):
        is_second_flux = names.role_of(labels[index - 1]) == "flux" and "flux" in map(role_of, labels[: index - 1])
        if len(labels) > width and is_second_flux and names.error_kind(labels[index]):
            labels[index - 1 : index + 1] = [f"{labels[index - 1]} {labels[index]}"]
    return labels


def _with_unit(labels: list[str], table: NumberTable) -> list[str]:
    """Units may have a line of their own, below the names."""
    index = names.find(labels, "wavelength")
    if index is None or not table.headings or "[" in labels[index] or "(" in labels[index]:
        return labels
    below = table.headings[0].names
    unit = below[index].strip("()[]") if index < len(below) <= len(labels) else ""
    if unit != labels[index] and len(unit) > 1 and parse_unit(unit) in ("angstrom", "nm", "um"):
        return [*labels[:index], f"{labels[index]} [{unit}]", *labels[index + 1 :]]
    return labels
