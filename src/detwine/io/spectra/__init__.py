"""Files of spectra, in text or FITS."""

from detwine.io.spectra.contents import ReadOptions
from detwine.io.spectra.loaders import from_arrays, read_file
from detwine.io.spectra.text_spectrum import write_text_spectrum

__all__ = ["ReadOptions", "from_arrays", "read_file", "write_text_spectrum"]
