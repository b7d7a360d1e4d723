"""File names as run files and epoch tables hold them."""

import contextlib
import os
import re
import unicodedata
from pathlib import Path

_CODE_PAGES = ("cp1250", "cp1251", "mac_roman", "cp850", "cp1253", "cp1254", "cp932", "gbk", "cp949")


def split_exposure(source: Path) -> tuple[Path, int | None]:
    """'night.fits#2' is the second exposure in night.fits, unless a file has that very name."""
    parts = re.fullmatch(r"(.*[^.])#([0-9]{1,9})", source.name)
    return (source.with_name(parts[1]), int(parts[2])) if parts and not os.path.lexists(source) else (source, None)


def exists(source: Path) -> bool:
    """Whether there is such a file, or a file with such an exposure."""
    return os.path.exists(split_exposure(source)[0])


def as_found(name: str, folder: Path) -> str:
    """The spelling of `name` that exists in `folder`, if it was saved on another system."""
    if exists(folder / name):
        return name
    name = name.replace("\\", "/")
    spellings = [name]
    if not name.isascii():
        for code_page in _CODE_PAGES:  # read_text has taken any code page for Windows-1252
            with contextlib.suppress(UnicodeError):
                spellings.append(name.encode("cp1252").decode(code_page))
    candidates = (unicodedata.normalize(form, word) for word in spellings for form in ("NFC", "NFD"))
    return next((word for word in candidates if exists(folder / word)), name)


def relative_name(path: Path, folder: Path) -> str:
    """`path` as seen from `folder`, or in full if they share only the root."""
    # The folders are resolved because ".." leaves a linked folder by its real parent.
    full, base = path.parent.resolve() / path.name, folder.resolve()
    if path.absolute().is_relative_to(folder.absolute()) and ".." not in path.parts:
        return path.absolute().relative_to(folder.absolute()).as_posix()
    if full.parts[:2] != base.parts[:2]:
        return full.as_posix()
    return Path(os.path.relpath(full, base)).as_posix()
