"""Whatever the model takes up without a claim: flaws of the spectra, or light that lacks the evidence for a name."""

from detwine.fitting.kinds.kind import Kind
from detwine.model.term import OBSERVER

PATTERN = Kind("pattern", "a pattern of unknown cause", OBSERVER, lambda signs: False, forms=("rest_spectrum",))
