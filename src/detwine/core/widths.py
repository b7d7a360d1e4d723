"""A table of equivalent widths."""

from dataclasses import dataclass
from typing import Any

from detwine.core.arrays import Array
from detwine.core.inherited import Inherited


@dataclass(frozen=True, kw_only=True, repr=False)
class Widths(Inherited):
    # A row for each star and line, in Angstrom: star, wavelength, what the list says of it, from, to, width, error,
    # the 68% interval from lower to upper, continuum, continuum_error and flag. NaN where the flag says why.
    table: dict[str, Array]
    # [draw, row], so that sums and ratios of widths get their errors too.
    draws: Array
    seed: int
    assumptions: list[str]

    def rows(self) -> list[dict[str, Any]]:
        columns = [column.tolist() for column in self.table.values()]
        return [dict(zip(self.table, row, strict=True)) for row in zip(*columns, strict=True)]

    def __repr__(self) -> str:
        return f"Widths({self.verdict}; {self.draws.shape[1]} rows from {len(self.draws)} draws)"
