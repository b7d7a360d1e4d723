"""The files of a batch: the record from which it continues, and its table."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.errors import InputError
from detwine.core.result import Estimate
from detwine.core.settings import ELEMENTS
from detwine.core.studies import BatchEntry
from detwine.io.atomic import replacing
from detwine.io.streamed import Column, write_ecsv

LEDGER = "batch.json"
TABLE = "batch.ecsv"
FORMAT_VERSION = 1

# By subfolder: "run", its run file, and "finished", a digest of its inputs and result, or "" if there is none.
Ledger = dict[str, dict[str, str]]


def read_ledger(folder: Path) -> Ledger:
    path = folder / LEDGER
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_bytes())
        if record["format_version"] <= FORMAT_VERSION:
            return {name: {k: str(entry[k]) for k in ("run", "finished")} for name, entry in record["systems"].items()}
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged or not detwine's. Restore it, or choose another folder.") from error
    raise InputError(f"{path} has the newer format {record['format_version']}. Upgrade detwine to go on with it.")


def write_ledger(folder: Path, ledger: Ledger) -> None:
    with replacing(folder / LEDGER) as path:
        text = json.dumps({"format_version": FORMAT_VERSION, "systems": ledger}, indent=2)
        path.write_text(text + "\n", encoding="ascii")


def write_batch_table(folder: Path, entries: Sequence[BatchEntry]) -> None:
    def column(values: list[Any], kind: type = float) -> Column:
        return Column(np.array(values, dtype=kind))

    def texts(*names: str) -> dict[str, Column]:
        return {name: column([getattr(entry, name) for entry in entries], str) for name in names}

    columns = texts("name", "state", "verdict")
    for name in ELEMENTS:
        if any(name in entry.orbit for entry in entries):
            estimates = [entry.orbit.get(name, Estimate(None)) for entry in entries]
            columns[name] = column([estimate.value for estimate in estimates])
            columns[f"{name}_error"] = column([estimate.error for estimate in estimates])
    columns["reduced_chi2"] = column([entry.reduced_chi2 for entry in entries])
    columns["warnings"] = column([" ".join(dict.fromkeys(w.code for w in e.warnings)) for e in entries], str)
    columns |= texts("reasons", "run", "message")
    with replacing(folder / TABLE) as path:
        write_ecsv(path, columns, "A row per system; days, degrees and km/s")
