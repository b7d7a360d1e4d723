"""The spectra that a run names, and its epoch table."""

import glob
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from detwine.core.arrays import STAR_NAMES
from detwine.core.errors import InputError, Notice
from detwine.core.run import Run
from detwine.core.spectrum import Spectrum
from detwine.io.epoch_columns import Columns
from detwine.io.epoch_table import check_epoch_columns, read_epoch_table
from detwine.io.limits import MAX_EPOCHS, check_epoch_count
from detwine.io.paths import as_found, exists
from detwine.io.spectra import ReadOptions, count_exposures
from detwine.prepare.remarks import some

Source = Path | Spectrum


def find_sources(
    run: Run, notices: list[Notice] | None = None, assumptions: list[str] | None = None
) -> tuple[Sequence[Source], Columns]:
    if run.epochs is not None and run.data.epochs:
        raise InputError("The epochs are given twice, as columns and as [data] epochs. Give one.")
    table_path = run.folder / os.path.expanduser(run.data.epochs) if run.data.epochs else None
    columns = {} if run.epochs is None else check_epoch_columns(run.epochs, "epochs")
    if table_path:
        names_files = run.spectra is None and not run.data.files
        columns = read_epoch_table(table_path, require_file=names_files, notices=notices, assumptions=assumptions)
    sources: Sequence[Source]
    if run.spectra is not None:
        sources = run.spectra
    elif "file" in columns:
        if run.data.files:
            raise InputError("[data] files and the epoch table's file column both name the spectra. Delete one.")
        if None in columns["file"]:
            raise InputError(f"epochs, row {columns['file'].index(None) + 1}: the file name is blank.")
        folder = table_path.parent if table_path else run.folder
        sources = [folder / os.path.expanduser(name) for name in columns["file"]]
    else:
        sources = expand_files(run.data.files, run.folder, run.data.columns)
    if not len(sources):
        raise InputError('There are no spectra. Set [data] files = "spectra/*.fits" or [data] epochs = "epochs.csv".')
    check_epoch_count(len(sources), "The run")
    where = str(table_path or "epochs")
    for name, values in columns.items():
        if len(values) != len(sources):
            raise InputError(f"{where} has {len(values)} rows of {name} for {len(sources)} spectra.")
    missing = [str(path) for path in sources if isinstance(path, Path) and not exists(path)]
    if missing:
        raise InputError(f"{some(missing)} {'do' if missing[1:] else 'does'} not exist. Check the names in {where}.")
    columns = _without_blanks(columns, where)
    if assumptions is not None:
        assumptions += _about_unused(columns, run)
    return sources, columns


def expand_files(patterns: Sequence[str], folder: Path, columns: Mapping[str, str | int] | None = None) -> list[Path]:
    """The files that names and globs stand for, each glob's in natural order: 2 before 10.

    A file of several exposures stands for each of them if it lacks their sum, or if the pattern ends in #*.
    """
    options = ReadOptions(columns=columns or {})
    paths: dict[str, Path] = {}
    for pattern in patterns:
        name = as_found(os.path.expanduser(pattern.removesuffix("#*")), folder)
        if os.path.isdir(folder / name):
            raise InputError(f'{folder / name} is a folder. Name the spectra in it, as "{Path(name, "*.fits")}".')
        if exists(folder / name):
            matches = [name]
        else:
            found = glob.iglob(name, root_dir=folder, recursive=True)
            files = (match for match in found if (folder / match).is_file())
            matches = sorted(itertools.islice(files, MAX_EPOCHS + 1), key=_natural)
        if not matches:
            cause = "matches no file" if re.search(r"[*?\[]", name) else "does not exist"
            raise InputError(f"[data] files: {folder / name} {cause}. Check the name and the folder.")
        check_epoch_count(len(paths) + len(matches), "[data] files")
        for match in matches:
            count, has_sum = count_exposures(folder / match, options)
            is_split = pattern.endswith("#*") if has_sum else count > 1
            check_epoch_count(len(paths) + count * is_split, "[data] files")
            for suffix in [f"#{number + 1}" for number in range(count)] if is_split else [""]:
                path = folder / f"{match}{suffix}"
                if paths.setdefault(os.path.realpath(folder / match) + suffix, path) is not path:
                    raise InputError(f"[data] files names {path} twice. Name each spectrum once.")
    return list(paths.values())


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _without_blanks(columns: Columns, where: str) -> Columns:
    """Drop empty columns. Velocities, light and instruments must then be given for every epoch."""
    filled = {name: values for name, values in columns.items() if any(value is not None for value in values)}
    for name, values in filled.items():
        if re.fullmatch("(rv|light)_.|static|instrument", name) and None in values:
            raise InputError(f"{where}, row {values.index(None) + 1}: {name} is blank. Fill in every row or none.")
    return filled


def _about_unused(columns: Columns, run: Run) -> list[str]:
    absent = STAR_NAMES[run.model.stars :]
    reasons = {
        "the spectra have their own weights": [name for name in columns if name.endswith("_error")],
        f"[model] stars is {run.model.stars}": [f"rv_{star}" for star in absent],
        '[model] static is "none"': ["static"] * (run.model.static == "none"),
        '[fit] vary lacks "velocities"': ["hold"] * ("velocities" not in run.fit.vary),
    }
    unused = {reason: ", ".join(name for name in names if name in columns) for reason, names in reasons.items()}
    return [f"The epoch table is used without its {names}, since {why}." for why, names in unused.items() if names]
