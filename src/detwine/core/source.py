"""The fit that a result stems from."""

from dataclasses import dataclass
from pathlib import Path

from detwine.core.run import Run


@dataclass(frozen=True)
class Source:
    """Adjusted results keep it, so that draws, limits, bootstraps and scans can go back to the data."""

    # The folder with the fit's checkpoint; None if it was made without one.
    folder: Path | None
    # None for a stored result: its run is read from the fit's folder.
    run: Run | None = None
