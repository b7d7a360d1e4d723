"""The file from which a stopped bootstrap or limit goes on."""

from pathlib import Path

from detwine.core.arrays import Array
from detwine.core.errors import InputError
from detwine.io.checkpoint import read_checkpoint, write_checkpoint

FORMAT_VERSION = 1


class RowStore:
    """`series` has, by a name for the options, a row for each task that is done. `notes` only describe the rows."""

    def __init__(self, folder: Path, study: str, fingerprint: str, **notes: str) -> None:
        self._path = path = folder / f"{study}.h5"
        self._header = {f"{study}_version": FORMAT_VERSION, "fingerprint": fingerprint, **notes}
        self.series: dict[str, Array] = {}
        if not path.exists():
            return
        remedy = f"It is left as it is. Move it away to start the {study} again."
        try:
            tree = read_checkpoint(path)
            version = tree[f"{study}_version"]
        except (InputError, KeyError) as error:
            if "newer format" in str(error):
                raise
            raise InputError(f"{path} is truncated, damaged or no detwine {study}. {remedy}") from error
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has the newer format {version}. Upgrade detwine to go on with it.")
        if tree["fingerprint"] != fingerprint:
            raise InputError(f"{path} belongs to another fit. {remedy}")
        self.series = tree["replicates"]

    def save(self, name: str, rows: Array) -> None:
        write_checkpoint(self._path, {**self._header, "replicates": self.series | {name: rows}})
        self.series[name] = rows
