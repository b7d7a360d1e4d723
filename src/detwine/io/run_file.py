"""The run file: a Run as TOML."""

import dataclasses
import datetime
import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from detwine.core.errors import InputError, suggestion
from detwine.core.run import SECTIONS, Run
from detwine.io.atomic import replacing
from detwine.io.limits import SETTINGS_TEXT
from detwine.io.paths import as_found, relative_name
from detwine.io.text import read_text
from detwine.io.toml_text import line_of, mend_toml, parse_toml

KEYS = {name: [field.name for field in dataclasses.fields(kind)] for name, kind in SECTIONS.items()}
_PATHS = (("data", "files"), ("data", "epochs"), ("data", "velocities"), ("model", "light_table"))

RunSource = Run | str | os.PathLike[str]


def read_run(path: str | os.PathLike[str]) -> Run:
    """The run in a TOML file. Its paths are relative to the file's folder."""
    file = Path(path)
    text = mend_toml(read_text(file, limit=SETTINGS_TEXT))
    sections = parse_toml(text, str(file))
    try:
        _check_places(sections)
        return Run(folder=file.parent, **_with_found_paths(sections, file.parent))
    except InputError as error:
        line = line_of(str(error), text)
        raise InputError(f"{file}{f', line {line}' if line else ''}: {error}") from error


def write_run(run: Run, path: str | os.PathLike[str]) -> None:
    """Write the keys that were given. A run file that is there already keeps its comments and order."""
    file = Path(path)
    if run.spectra is not None or run.epochs is not None:
        raise InputError(
            f"{file} cannot hold spectra or epochs that are in memory. "
            "Save them as files and name those in [data] files or [data] epochs."
        )
    sections = run.to_dict()
    move_paths(sections, run.folder, file.parent)
    text = _updated(_earlier_text(file), sections)
    file.parent.mkdir(parents=True, exist_ok=True)
    with replacing(file) as partial:
        partial.write_text(text, encoding="utf-8")


def _check_places(sections: Mapping[str, Any]) -> None:
    """Point a key in the wrong section to the right one, before the sections check their own keys."""
    for name, values in sections.items():
        if not isinstance(values, Mapping):
            if places := _sections_with(name):
                raise InputError(f"The key '{name}' is outside any section. Move it under {places}.")
            if name not in SECTIONS:
                known = [key for section in KEYS.values() for key in section]
                raise InputError(f"The key '{name}' is unknown. {suggestion(name, known)}")
            raise InputError(f"[{name}] must be a section: a line [{name}] with its keys below.")
        if name not in SECTIONS:
            raise InputError(f"There is no section [{name}]. {suggestion(name, SECTIONS)}")
        for key, value in values.items():
            if key not in KEYS[name] and (places := _sections_with(key)):
                raise InputError(f"[{name}] has no key '{key}'. Move it under {places}.")
            items = value if isinstance(value, list) else [value]
            if key in KEYS[name] and any(isinstance(item, datetime.date | datetime.time) for item in items):
                remedy = "Give a Julian date in days." if name == "orbit" else "Put it in quotes."
                raise InputError(f"[{name}] {key} cannot be a calendar date or a time of day. {remedy}")


def _sections_with(key: str) -> str:
    return " or ".join(f"[{name}]" for name in KEYS if key in KEYS[name])


def _with_found_paths(sections: dict[str, Any], folder: Path) -> dict[str, Any]:
    def found(value: Any) -> Any:
        if isinstance(value, list):
            return [found(item) for item in value]
        return as_found(value, folder) if isinstance(value, str) else value

    for section, key in _PATHS:
        if key in sections.get(section, {}):
            sections[section][key] = found(sections[section][key])
    return sections


def move_paths(sections: dict[str, Any], old: Path, new: Path) -> None:
    """Make the paths of a run in the folder `old` hold in the folder `new`."""
    if old.resolve() == new.resolve():
        return

    def moved(name: str, *, pattern: bool) -> str:
        if Path(name).is_absolute() or name.startswith("~"):
            return name
        if not pattern or (old / name).exists():
            return relative_name(old / name, new)
        parts = Path(name).parts
        plain = next((i for i, part in enumerate(parts) if re.search(r"[*?\[]", part)), len(parts))
        folder = relative_name(old.joinpath(*parts[:plain]), new)
        return Path(glob.escape(folder), *parts[plain:]).as_posix()

    for section, key in _PATHS:
        if given := sections.get(section, {}).get(key):
            names = [moved(name, pattern=key == "files") for name in ([given] if isinstance(given, str) else given)]
            sections[section][key] = names[0] if isinstance(given, str) else names


def _earlier_text(file: Path) -> str:
    if not file.exists():
        return ""
    try:
        text = mend_toml(read_text(file, limit=SETTINGS_TEXT))
        if all(name in SECTIONS and isinstance(keys, dict) for name, keys in parse_toml(text, "").items()):
            return text
    except InputError:
        pass
    raise InputError(f"{file} exists and is not a run file. Choose another name, or delete it first.")


def _updated(text: str, sections: Mapping[str, Mapping[str, Any]]) -> str:
    import tomlkit

    document: Any = tomlkit.parse(text)
    for name in SECTIONS:
        wanted = sections.get(name, {})
        if wanted and name not in document:
            document[name] = tomlkit.table()
        table = document.get(name, {})
        for key in [key for key in table if key not in wanted]:
            del table[key]
        for key, value in wanted.items():
            if key not in table or not _means(name, key, table.unwrap()[key], value):
                table[key] = toml_item(_as_written(key, value))
    return tomlkit.dumps(document)


def _means(section: str, key: str, written: Any, value: Any) -> bool:
    """Whether the file's value equals `value` once both are parsed, as "0.5GB" equals "500MB"."""
    check = next(field for field in dataclasses.fields(SECTIONS[section]) if field.name == key).metadata["check"]
    try:
        return check(written, key) == check(value, key)
    except InputError:
        return False


def toml_item(value: Any) -> Any:
    """A value for tomlkit: tables inline, and long lists with an entry on each line."""
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update(value)
        return table
    if isinstance(value, str):  # tomlkit would use escapes that TOML 1.0 lacks and that paths need
        escaped = re.sub(r'["\\]', r"\\\g<0>", value)
        return tomlkit.value('"' + re.sub(r"[\x00-\x1f\x7f]", lambda m: f"\\u{ord(m[0]):04x}", escaped) + '"')
    item = tomlkit.item(value)
    if isinstance(item, tomlkit.items.Array) and len(item.as_string()) > 80:
        item.multiline(True)
    return item


def _as_written(key: str, value: Any) -> Any:
    """The form that a person would have typed."""
    if key in ("files", "velocities", "vary", "smoothing", "damping") and isinstance(value, list) and len(value) == 1:
        return value[0]
    if key in ("limb_darkening", "limb_darkening_error", "radii_error", "spin_angle") and value[0] == value[1]:
        return value[0]
    if key == "memory":
        for unit, size in (("GB", 10**9), ("GiB", 2**30), ("MB", 10**6), ("MiB", 2**20), ("kB", 10**3)):
            if value % size == 0:
                return f"{value // size}{unit}"
    return value


def as_run(source: RunSource) -> Run:
    return source if isinstance(source, Run) else read_run(source)
