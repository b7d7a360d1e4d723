"""Checks that the tools share, for their arguments and output folders."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.arrays import Array, in_unit
from detwine.core.errors import InputError

Folder = str | os.PathLike[str]


def numbers(
    value: Any,
    name: str,
    count: int | None = None,
    *,
    unit: str = "",
    low: float = -np.inf,
    high: float = np.inf,
) -> Array:
    """A row of finite numbers from `low` to `high`; with `count`, that many, or one that stands for all."""
    values = np.atleast_1d(in_unit(value, unit, name))
    if values.ndim > 1 or (count is not None and values.size not in (1, count)):
        wanted = "a list of numbers" if count is None else "one value" + f" or {count}" * (count > 1)
        raise InputError(f"{name} needs {wanted}, not {' x '.join(map(str, values.shape))} values.")
    for bad in values[~(np.isfinite(values) & (values >= low) & (values <= high))][:1]:
        limits = "" if np.isinf(low) else f" from {low:g} " + ("up" if np.isinf(high) else f"to {high:g}")
        raise InputError(f"{name} must be finite numbers{limits}, not {bad:g}.")
    return values if count is None else np.broadcast_to(values, count).copy()


def unused_folder(out: Folder) -> Path:
    """The path of a folder that is empty or yet to be made."""
    folder = Path(out)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is already in use. Name a new or empty folder.")
    return folder
