"""Echelle pipelines whose images the general readers understand, and which apply no barycentric correction."""

from detwine.io.headers.dates import is_modern
from detwine.io.headers.exposure import Exposure, read_exposure
from detwine.io.headers.frame import plausible
from detwine.io.spectra.contents import Contents
from detwine.io.spectra.images import load_images
from detwine.io.spectra.multispec import is_multispec
from detwine.io.spectra.pipelines.pipeline import Pipeline


class Neid(Pipeline):
    name, frame, medium = "NEID images", "observer", "vacuum"

    def recognises(self) -> bool:
        return self.primary.instrument == "NEID" and bool(self.named("SCIWAVE"))

    def describe(self, contents: Contents) -> None:
        """Each order has its flux-weighted BJD. Order 100 lies in the middle of the spectrum."""
        super().describe(contents)
        if is_modern(bjd := self.primary.number_or("SSBJD100", 0)):
            contents.timing = Exposure(bjd=bjd, bjd_card="SSBJD100", seconds=read_exposure(self.primary).seconds)


class Hpf(Pipeline):
    name, frame, medium = "HPF images", "observer", "vacuum"

    def recognises(self) -> bool:
        return bool(self.named("SCI WAVL"))

    def describe(self, contents: Contents) -> None:
        super().describe(contents)
        contents.note("the sky fibre is not subtracted")


class Carmenes(Pipeline):
    name, frame, medium = "CARMENES images", "observer", "vacuum"

    def recognises(self) -> bool:
        return self.primary.instrument == "CARMENES" and bool(self.named("SPEC") and self.named("WAVE"))


class Chiron(Pipeline):
    name, frame = "CHIRON image", "observer"

    def recognises(self) -> bool:
        is_named = any(self.primary.text(key).upper() == "CHIRON" for key in ("FPA", "INSTRUME", "DETECTOR"))
        return is_named and self.hdus[0].shape[2:] == (2,)


class Stella(Pipeline):
    """The image slicer gives each order twice. The bands are the flux, the raw flux and the error."""

    name, frame, medium = "STELLA multispec", "observer", "air"

    def recognises(self) -> bool:
        cards, shape = self.primary, self.hdus[0].shape
        is_named = any(cards.text(key).upper().startswith(("STELLA", "SES")) for key in ("INSTRUME", "TELESCOP"))
        return is_named and is_multispec(cards) and len(shape) == 3 and shape[0] == 3

    def load(self, contents: Contents) -> bool:
        contents.assume_columns(flux=0, error=2)
        load_images(self.hdus, contents, is_sliced=True)
        contents.cards = contents.cards.changed({"OBSERVAT": "teide"})
        contents.correction = plausible(self.primary.number_or("VCORRECT", 0), "VCORRECT")
        return True
