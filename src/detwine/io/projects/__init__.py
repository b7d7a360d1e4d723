"""Projects of fd3 and Spectangular, converted to run files."""

import os
from pathlib import Path

from detwine.core.errors import InputError
from detwine.io.projects.fd3 import convert_fd3
from detwine.io.projects.spectangular import convert_spectangular


def import_project(path: str | os.PathLike[str], out: str | os.PathLike[str]) -> Path:
    """Convert an fd3 control file (.in) or a Spectangular project (.sps) and return the new run file.

    The folder `out` gets run.toml, epochs.csv and a copy of the spectra. No file is overwritten.
    """
    source = Path(path)
    convert = {".in": convert_fd3, ".sps": convert_spectangular}.get(source.suffix.lower())
    if convert is None:
        raise InputError(f"{source}: the name must end in .in (fd3) or .sps (Spectangular).")
    return convert(source).write(Path(out), str(source))
