"""The files of a scan."""

from itertools import count
from pathlib import Path

import numpy as np

from detwine.core.studies import Scan
from detwine.io.atomic import replacing
from detwine.io.streamed import Column, write_ecsv

SCAN_TABLE = "scan.ecsv"
SCAN_FIGURE = "scan.png"


def keep_earlier_scan(folder: Path) -> None:
    stem = next(name for number in count(1) if not any(folder.glob(f"{(name := f'scan.earlier-{number}')}.*")))
    for path in (folder / SCAN_TABLE, folder / SCAN_FIGURE):
        if path.exists():
            path.rename(path.with_stem(stem))


def write_scan(scan: Scan, folder: Path) -> None:
    arrays = (*np.meshgrid(scan.x, scan.y), scan.delta_chi2)
    columns = {name: Column(array.ravel()) for name, array in zip((*scan.names, "delta_chi2"), arrays, strict=True)}
    others = "refitted" if scan.refit else "held"
    with replacing(folder / SCAN_TABLE) as path:
        write_ecsv(path, columns, f"Chi-square above the fit's, with all else {others}; days, degrees and km/s")
