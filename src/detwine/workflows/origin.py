"""Which run a result's folder belongs to."""

from contextlib import suppress
from pathlib import Path

from detwine.core.errors import InputError
from detwine.core.run import Run
from detwine.io.checkpoint import CHECKPOINT
from detwine.io.origin import ORIGIN, read_origins
from detwine.io.run_file import read_run
from detwine.io.source_link import linked_fit
from detwine.io.spectra import ReadOptions, preview_file
from detwine.io.spectra.fits_file import is_fits
from detwine.prepare.sources import find_sources


def fit_folder(folder: Path) -> Path:
    """That of the fit behind the result in `folder`, which is the same unless the result was made afterwards."""
    home = linked_fit(folder)
    if home is None or home == folder.resolve():
        return folder
    if not (home / CHECKPOINT).is_file():
        raise InputError(f"{folder} was made from the fit in {home}, which is no longer there. Put it back.")
    return home


def run_of_fit(folder: Path) -> Run:
    """The run that the fit in `folder` was made from, whatever has become of its run file."""
    folder = fit_folder(folder)
    if not (folder / CHECKPOINT).is_file():
        raise InputError(
            f"{folder} holds no {CHECKPOINT}. Give the --out folder of `detwine fit`, or of a `match` or `adjust` of "
            "that. One that an earlier release wrote has to be made again."
        )
    runs = read_origins(folder)
    if not runs:
        raise InputError(f"{folder} holds no {ORIGIN} to name its run. Give the run file, with --out {folder}.")
    if run := next(filter(_files, runs), None):
        return run
    raise InputError(
        f"The spectra of the fit in {folder} are no longer where {runs[-1].folder} had them. "
        f"Give the run file, with --out {folder}."
    )


def run_file_of(folder: Path) -> Path | None:
    """Of the run files that name spectra of the result in `folder`, the one that is most like its run."""
    if (made_from := _made_from(folder)) is None:
        return None
    files, differences = _files(made_from), {}
    for path in sorted(made_from.folder.glob("*.toml"), key=lambda path: len(path.name)):
        with suppress(InputError, OSError):
            if _files(run := read_run(path)) & files:
                differences[path] = len(_keys(run) ^ _keys(made_from))
    return min(differences, key=differences.__getitem__, default=None)


def newest_result_of(run_file: Path) -> Path | None:
    """Among the folders beside a run file. A fit goes before any separation."""
    files = _files(read_run(run_file))
    origins = run_file.parent.glob(f"*/{ORIGIN}")
    for origin in sorted(origins, key=lambda path: (not path.with_name(CHECKPOINT).exists(), -path.stat().st_mtime_ns)):
        made_from = _made_from(origin.parent)
        if (
            made_from
            and _files(made_from) & files
            and run_file_of(origin.parent) == run_file.parent.resolve() / run_file.name
        ):
            return origin.parent
    return None


def is_of_other_spectra(folder: Path, run: Run) -> bool:
    made_from = _made_from(folder)
    return made_from is not None and not _files(made_from) & _files(run)


def object_name(run: Run) -> str | None:
    """The headers' OBJECT, if the first, middle and last spectrum agree on it."""
    files, options = sorted(_files(run)), ReadOptions(run.data.wavelength_unit, run.data.columns or {})
    sample = {files[0], files[len(files) // 2], files[-1]} if files else set()
    with suppress(InputError, OSError):
        names = {preview_file(path, options).cards.text("OBJECT") if is_fits(path) else "" for path in sample}
        return (names.pop() or None) if len(names) == 1 else None
    return None


def _made_from(folder: Path) -> Run | None:
    try:
        return next(filter(_files, read_origins(folder)), None)
    except InputError:
        return None


def _files(run: Run) -> set[Path]:
    try:
        return {source.resolve() for source in find_sources(run)[0] if isinstance(source, Path)}
    except (InputError, OSError):
        return set()


def _keys(run: Run) -> set[str]:
    return {f"{section} {key} {value}" for section, keys in run.to_dict().items() for key, value in keys.items()}
