"""The files of a scan."""

import json
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.errors import Notice
from detwine.core.inherited import verdict_record
from detwine.core.result import Estimate
from detwine.core.studies import Scan
from detwine.io.atomic import replacing
from detwine.io.result_json import strict_json
from detwine.io.streamed import Column, write_ecsv

SCAN_TABLE = "scan.ecsv"
SCAN_RECORD = "scan.json"
SCAN_FIGURE = "scan.png"


def keep_earlier_scan(folder: Path) -> None:
    stem = next(name for number in count(1) if not any(folder.glob(f"{(name := f'scan.earlier-{number}')}.*")))
    for path in (folder / SCAN_TABLE, folder / SCAN_RECORD, folder / SCAN_FIGURE):
        if path.exists():
            path.rename(path.with_stem(stem))


def write_scan(scan: Scan, folder: Path) -> None:
    arrays = (*np.meshgrid(scan.x, scan.y), scan.delta_chi2)
    columns = {name: Column(array.ravel()) for name, array in zip((*scan.names, "delta_chi2"), arrays, strict=True)}
    others = "refitted" if scan.refit else "held"
    record = {"format_version": 1, "fitted": dict(zip(scan.names, scan.fitted, strict=True))}
    record |= verdict_record(scan)
    with replacing(folder / SCAN_TABLE) as table, replacing(folder / SCAN_RECORD) as path:
        write_ecsv(table, columns, f"Chi-square above the fit's, with all else {others}; days, degrees and km/s")
        path.write_text(strict_json(record) + "\n", encoding="ascii")


def read_scan(folder: Path, orbit: Mapping[str, Estimate]) -> Scan:
    """A table without its record is taken to be a scan of `orbit`."""
    from astropy.table import Table

    table = Table.read((folder / SCAN_TABLE).read_text(encoding="utf-8").splitlines(), format="ascii.ecsv")
    across, up, _ = table.colnames
    x, y = np.unique(np.asarray(table[across])), np.unique(np.asarray(table[up]))
    record: dict[str, Any] = {"warnings": []}
    if (folder / SCAN_RECORD).exists():
        record = json.loads((folder / SCAN_RECORD).read_bytes())
        orbit = {name: Estimate(**estimate) for name, estimate in record["fitted"].items()}
    return Scan(
        names=(across, up),
        x=x,
        y=y,
        delta_chi2=np.asarray(table["delta_chi2"]).reshape(y.size, x.size),
        refit="refitted" in table.meta["description"],
        fitted=(orbit[across], orbit[up]),
        verdict=record.get("verdict", ""),
        reasons=record.get("reasons", ""),
        warnings=[Notice(**notice) for notice in record["warnings"]],
    )
