"""What was found of each file before a fit, and the table that shows it."""

from collections.abc import Sequence
from dataclasses import dataclass

from detwine.core.words import printable


@dataclass(frozen=True)
class ScreenedFile:
    name: str
    time: float | None
    # Per pixel: the median flux over the noise measured in the spectrum. None if it has too few pixels.
    snr: float | None
    # Why the fit does not use it; empty if it does.
    left_out: str = ""
    error_factor: float = 1.0

    @property
    def remark(self) -> str:
        if self.left_out:
            return f"left out: {self.left_out}"
        return f"errors multiplied by {self.error_factor:g}" if self.error_factor != 1 else ""


def file_table(files: Sequence[ScreenedFile], most: int | None = None) -> list[str]:
    """With `most`, a longer table keeps only the files with a remark, and then those of the lowest S/N."""
    order = sorted(range(len(files)), key=lambda index: (not files[index].remark, files[index].snr or 0.0))
    rows = [("file", "time", "S/N", "")] + [
        (
            printable(file.name),
            "-" if file.time is None else f"{file.time:.4f}",
            "-" if file.snr is None else f"{file.snr:.{int(file.snr < 10)}f}",
            printable(file.remark),
        )
        for file in (files[index] for index in sorted(order[:most]))
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f"{n:<{widths[0]}}  {t:>{widths[1]}}  {s:>{widths[2]}}  {remark}".rstrip() for n, t, s, remark in rows]
    hidden = len(files) + 1 - len(rows)
    return lines + [f"and {hidden} more"] * bool(hidden)
