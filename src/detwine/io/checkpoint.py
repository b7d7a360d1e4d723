"""The checkpoint file: nested dicts of plain arrays, numbers and text, in HDF5."""

import hashlib
import io
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from detwine.core.errors import InputError
from detwine.core.version import VERSION
from detwine.io.atomic import replacing
from detwine.io.checkpoint_migration import migrated

CHECKPOINT = "checkpoint.h5"
FORMAT_VERSION = 3
_AFRESH = "It is left as it is; `detwine fit --fresh` moves it aside and starts again."


def write_checkpoint(path: Path, tree: dict[str, Any]) -> None:
    """Replace the file by a whole new one, so that neither a kill nor a reader ever meets half of it."""
    # Built in memory: HDF5 takes no lock then, and a full disk is an ordinary OSError.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        _store(file, tree)
        file.attrs.update(format_version=FORMAT_VERSION, detwine_version=VERSION, digest=_digest(tree))
    with replacing(path) as partial:
        partial.write_bytes(image.getbuffer())


def read_checkpoint(path: Path) -> dict[str, Any]:
    image = io.BytesIO(path.read_bytes())
    try:
        with h5py.File(image, "r") as file:
            version = int(file.attrs["format_version"])
            tree = _load(file) if version <= FORMAT_VERSION else {}
        header = {name: tree.pop(name, None) for name in ("format_version", "detwine_version", "digest")}
        whole = header["digest"] == _digest(tree)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is truncated, damaged or no detwine checkpoint. {_AFRESH}") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format {version}, and this detwine reads up to {FORMAT_VERSION}. "
            "Upgrade detwine to go on with it."
        )
    if not whole:
        raise InputError(f"{path} is damaged: its contents do not match their checksum. {_AFRESH}")
    return migrated(tree, version) if version < FORMAT_VERSION else tree


def stored_binning(tree: dict[str, Any]) -> int:
    """The checkpoint's binning factor. Release 0.1 never binned, and stored none."""
    return int(tree.get("binning", 1))


def _store(group: h5py.Group, tree: dict[str, Any]) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _store(group.create_group(name), value)
        elif isinstance(value, np.ndarray):
            group[name] = value
        else:
            group.attrs[name] = value


def _load(group: h5py.Group) -> dict[str, Any]:
    tree = {name: value.item() if isinstance(value, np.generic) else value for name, value in group.attrs.items()}
    return tree | {name: _load(item) if isinstance(item, h5py.Group) else item[()] for name, item in group.items()}


def _digest(tree: dict[str, Any]) -> str:
    digest = hashlib.sha256()
    for name, value in sorted(tree.items()):
        value = _digest(value) if isinstance(value, dict) else value
        digest.update(name.encode())
        digest.update(value.encode() if isinstance(value, str) else np.asarray(value, "<f8").tobytes())
    return digest.hexdigest()
