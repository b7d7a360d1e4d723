"""The numbers of a stored result, without its arrays."""

from pathlib import Path
from typing import Any

from detwine.io.result_json import read_result_json
from detwine.io.results import RECORD, reading


def read_record(folder: Path) -> dict[str, Any]:
    with reading(folder / RECORD) as path:
        return read_result_json(path)[0]
