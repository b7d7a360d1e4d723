"""Files of spectra, in text or FITS."""

from detwine.io.spectra.contents import ReadOptions
from detwine.io.spectra.loaders import count_exposures, from_arrays, preview_file, read_file
from detwine.io.spectra.text_spectrum import write_text_spectrum

__all__ = ["ReadOptions", "count_exposures", "from_arrays", "preview_file", "read_file", "write_text_spectrum"]
