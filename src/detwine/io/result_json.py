"""result.json: every part of a result that is not an array."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.errors import InputError, Notice
from detwine.core.result import Estimate, Result

FORMAT_VERSION = 3

_MEASURES = ("residual_norm", "chi2", "degrees_of_freedom", "seconds")
_AS_THEY_ARE = (
    *("converged", "iterations", "evaluations", "solver", "method", "peak_memory"),
    *("assumptions", "diagnostics", "settings", "version"),
)


def _strict(value: Any) -> Any:
    """Plain data that any JSON parser accepts: null stands for a number that is not finite."""
    if isinstance(value, Estimate) and value.error == math.inf:
        value = Estimate(None)  # with its value kept, it would read as a fixed element
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def strict_json(value: Any) -> str:
    return json.dumps(_strict(value), indent=2, allow_nan=False, default=str)


def write_result_json(path: Path, result: Result, contents: Mapping[str, Any]) -> None:
    """`contents` says which arrays the other files hold."""
    names = ("verdict", "reasons", "orbit", "derived", "intervals", *_MEASURES, "warnings", *_AS_THEY_ARE)
    record = {"format_version": FORMAT_VERSION, **{name: getattr(result, name) for name in names}}
    path.write_text(strict_json({**record, "contents": contents}) + "\n", encoding="ascii")


def read_result_json(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of Result that the file holds, and its `contents`."""
    record = json.loads(path.read_bytes())
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} was written by a newer detwine (format {record['format_version']}; this version reads "
            f"up to {FORMAT_VERSION}). Upgrade detwine to read it."
        )
    fields = {name: record[name] for name in _AS_THEY_ARE}
    fields |= {name: math.nan if record[name] is None else record[name] for name in _MEASURES}
    for group in ("orbit", "derived"):
        fields[group] = {name: Estimate(e["value"], e["error"]) for name, e in record[group].items()}
    fields["intervals"] = {name: tuple(ends) for name, ends in record.get("intervals", {}).items()}
    fields["warnings"] = [Notice(notice["code"], notice["message"]) for notice in record["warnings"]]
    return fields, record["contents"]
