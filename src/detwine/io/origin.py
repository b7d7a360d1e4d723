"""origin.json: the run that a result was made from, as it was given."""

import json
from pathlib import Path

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.io.atomic import replacing
from detwine.io.paths import relative_name

ORIGIN = "origin.json"
FORMAT_VERSION = 1


def write_origin(run: Run, folder: Path) -> None:
    """A run whose spectra or epochs are in memory cannot be reopened, so no file is written for it."""
    if run.spectra is None and run.epochs is None:
        # The relative path survives moving the whole project, and the absolute one moving only the result.
        places = [relative_name(run.folder.resolve(), folder), run.folder.resolve().as_posix()]
        record = {"format_version": FORMAT_VERSION, "folders": places, "run": run.to_dict()}
        with replacing(folder / ORIGIN) as path:
            path.write_text(json.dumps(record, indent=2) + "\n", encoding="ascii")


def read_origins(folder: Path) -> list[Run]:
    """The run of the result in `folder`, in each place where it may be; none if the folder does not say."""
    path = folder / ORIGIN
    if not path.is_file():
        return []
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] > FORMAT_VERSION:
            raise InputError("it has a newer format")
        return [Run(folder=(folder / place).resolve(), **record["run"]) for place in record["folders"]]
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Give the run file, with --out {folder}.") from error
