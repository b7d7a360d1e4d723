"""Spectra from an earlier solve, from which iterations start.

They belong to the hypothesis and so to its checkpoint, and a resumed fit repeats the same bits. A poor guess only
costs iterations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from detwine.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Guess:
    step: float  # in ln(wavelength)
    # For each row: the code of its component, and ln(Angstrom) of its first pixel in that component's frame.
    codes: Array
    starts: Array
    rows: Array

    def of(self, codes: Sequence[int]) -> "Guess":
        """For a problem with these components. Each row's code becomes its component's index, or -1 if that is gone."""
        places = [codes.index(code) if code in codes else -1 for code in self.codes.tolist()]
        return Guess(self.step, np.array(places), self.starts, self.rows)

    def spectra(self, starts: Array, step: float, length: int) -> Array:
        """On the pixels that begin at `starts`, a row for each code from 0 on."""
        x = np.zeros((starts.size, length))
        for code, start, row in zip(self.codes.tolist(), self.starts, self.rows, strict=True):
            if 0 <= code < len(x) and step == self.step:
                x[code] = row.take(np.arange(length) + round((starts[code] - start) / step), mode="clip")
        return x
