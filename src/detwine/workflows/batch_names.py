"""The subfolder of each system in a batch."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from detwine.core import keys
from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.io.batch_files import LEDGER, TABLE, Ledger
from detwine.io.paths import relative_name
from detwine.io.run_file import RunSource

_FORBIDDEN = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^[. ]|[. ]$')
_LONGEST = 60  # characters, of up to four bytes


def named_systems(runs: Any, folder: Path, ledger: Ledger) -> dict[str, RunSource]:
    """A run file keeps the name that the ledger has for it, whatever else is in the list."""
    if isinstance(runs, Mapping):
        _check_names(runs)
        return dict(runs)
    known = {entry["run"]: name for name, entry in ledger.items() if _is_folder_name(name)}
    # A folder that the batch did not make is never written to.
    taken = {name.casefold() for name in (*ledger, *os.listdir(folder), LEDGER, TABLE)}
    systems = {}
    for source in runs:
        if isinstance(source, Run):
            raise InputError("A Run has no file name to go by. Give a dict of names and runs.")
        origin = origin_of(source, folder)
        if origin not in known:
            known[origin] = next(name for name in _candidates(Path(source)) if name.casefold() not in taken)
            taken.add(known[origin].casefold())
        systems[known[origin]] = source
    return systems


def origin_of(source: RunSource, folder: Path) -> str:
    if isinstance(source, Run):
        return ""
    path = Path(keys.text(source, "A run file's name"))
    return relative_name(path.parent.resolve() / path.name, folder.resolve())


def _candidates(path: Path) -> Iterator[str]:
    """The file's stem, or its folder's name if that is just "run"; then with the folder above; then numbered."""
    parts = [*path.parent.resolve().parts[1:], *([] if path.stem.casefold() == "run" else [path.stem])]
    short, long = (_FORBIDDEN.sub("_", "-".join(parts[-depth:])[-_LONGEST:]) or "run" for depth in (1, 2))
    yield from (short, long)
    yield from (f"{long}-{number}" for number in count(2))


def _is_folder_name(name: Any) -> bool:
    return isinstance(name, str) and name.casefold() not in ("", LEDGER, TABLE) and not _FORBIDDEN.search(name)


def _check_names(names: Iterable[Any]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not _is_folder_name(name):
            raise InputError(f"{name!r} cannot name a folder. Give each system a name of letters and digits.")
        if seen.setdefault(name.casefold(), name) != name:
            raise InputError(f"{seen[name.casefold()]!r} and {name!r} are one folder on some systems. Rename one.")
