"""Echelle pipelines whose images the general readers understand, and which leave the Earth's motion in."""

from detwine.io.spectra.contents import Contents
from detwine.io.spectra.pipelines.pipeline import Pipeline


class Neid(Pipeline):
    name, frame, medium = "NEID images", "observer", "vacuum"

    def recognises(self) -> bool:
        return self.primary.instrument == "NEID" and bool(self.named("SCIWAVE"))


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
