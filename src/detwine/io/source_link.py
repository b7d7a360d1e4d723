"""source.json: where the fit is, in the folder of a result that was made from it afterwards."""

import json
from pathlib import Path

from detwine.core.errors import InputError
from detwine.io.paths import relative_name

SOURCE = "source.json"
FORMAT_VERSION = 1
_CHECKPOINT = "checkpoint.h5"  # io.checkpoint would load h5py for every result that is read


def link_text(fit_folder: Path, folder: Path) -> str:
    # The relative path survives moving the whole project, and the absolute one moving only the result.
    places = [relative_name(fit_folder, folder), fit_folder.as_posix()]
    return json.dumps({"format_version": FORMAT_VERSION, "folders": places}, indent=2) + "\n"


def linked_fit(folder: Path) -> Path | None:
    """The folder of the fit behind a result, which may be `folder` itself. If the fit is gone, where it was."""
    if (folder / _CHECKPOINT).is_file():
        return folder.resolve()
    if not (path := folder / SOURCE).is_file():
        return None
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] > FORMAT_VERSION:
            raise ValueError("it has a newer format")
        places = [(folder / place).resolve() for place in record["folders"]]
        return next((place for place in places if (place / _CHECKPOINT).is_file()), places[-1])
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Delete it, or make the result again.") from error
