"""What a pipeline may add to the general readers."""

from detwine.io.headers.frame import Statement
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.fits_file import Hdu


class Pipeline:
    # The format's name, and the frame and medium of all its files.
    name = ""
    frame: str | None = None
    medium: str | None = None
    # Whether a file of several exposures also holds their sum.
    has_sum = False

    def __init__(self, hdus: list[Hdu]) -> None:
        self.hdus = hdus
        self.primary = hdus[0].own

    def recognises(self) -> bool:
        return False

    def exposures(self, contents: Contents) -> int:
        """How many of the file's exposures can each be an epoch."""
        return 1

    def load(self, contents: Contents) -> bool:
        """Read the orders of `contents.exposure`, or return False to leave that to the general readers."""
        return False

    def describe(self, contents: Contents) -> None:
        """Add what the cards do not say, whoever has read the orders."""
        contents.format = self.name or contents.format
        if self.frame:
            contents.frame = Statement(self.frame, "the pipeline's convention")
        if self.medium:
            contents.medium = contents.medium or Statement(self.medium, "the pipeline's convention")

    def named(self, name: str) -> Hdu | None:
        return next((hdu for hdu in self.hdus if hdu.name.upper() == name), None)
