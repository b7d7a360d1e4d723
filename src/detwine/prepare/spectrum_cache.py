"""A cache of the spectra that have been read, so that no file is parsed twice."""

import pickle
import shutil
import tempfile
import weakref
from contextlib import suppress

from detwine.core.spectrum import Spectrum

_IN_MEMORY = 4_000_000  # bytes
_MOST_BYTES = 2_000_000_000


class SpectrumCache:
    """A temporary file without a name. What it has no room for is simply not kept."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)
        self._places: dict[int, int] = {}
        self._end, self._room = 0, 0
        with suppress(OSError):
            self._room = min(_MOST_BYTES, shutil.disk_usage(tempfile.gettempdir()).free // 4)

    def put(self, index: int, spectrum: Spectrum) -> None:
        if self._end + 3 * spectrum.flux.nbytes > self._room:
            return
        try:
            self._file.seek(self._end)
            pickle.dump(spectrum, self._file, protocol=5)
            self._file.flush()
            self._places[index], self._end = self._end, self._file.tell()
        except OSError:
            self._places, self._room = {}, 0
            _discard(self._file)

    def get(self, index: int) -> Spectrum | None:
        if index not in self._places:
            return None
        self._file.seek(self._places[index])
        return pickle.load(self._file)


def _discard(file: "tempfile.SpooledTemporaryFile[bytes]") -> None:
    with suppress(OSError):  # closing writes what is pending, which fails again on a full disk
        file.close()
