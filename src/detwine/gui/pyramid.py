"""Rows of pixels at every zoom level, so that a view costs the same however long the spectra are."""

from collections.abc import Callable

import numpy as np

from detwine.core.arrays import Array
from detwine.report.decimate import Span, within

_SHORTEST = 256


def mean_of_two(first: Array, second: Array) -> Array:
    """As np.fmin and np.fmax, it is NaN only where both are."""
    return (np.fmin(first, second) + np.fmax(first, second)) / 2


class Pyramid:
    """`rows` against a rising `wavelength`, and again and again with neighbours merged in pairs."""

    def __init__(self, wavelength: Array, rows: Array, merge: Callable[[Array, Array], Array]) -> None:
        self.levels = [(wavelength, rows)]
        while wavelength.size > _SHORTEST:
            even = wavelength.size // 2 * 2
            # An odd last pixel stays as it is.
            wavelength = np.append((wavelength[:even:2] + wavelength[1::2]) / 2, wavelength[even:])
            rows = np.hstack([merge(rows[:, :even:2], rows[:, 1::2]), rows[:, even:]])
            self.levels.append((wavelength, rows))

    def level_for(self, span: Span, columns: int) -> int:
        """The finest level with no more than `columns` pixels in `span`."""
        part = within(self.levels[0][0], span)
        level = np.ceil(np.log2(max((part.stop - part.start) / columns, 1)))
        return min(int(level), len(self.levels) - 1)

    def cut(self, span: Span, level: int) -> tuple[Array, Array]:
        """The pixels in `span` and one more at each end."""
        wavelength, rows = self.levels[level]
        part = within(wavelength, span)
        part = slice(max(part.start - 1, 0), part.stop + 1)
        return wavelength[part], rows[:, part]
