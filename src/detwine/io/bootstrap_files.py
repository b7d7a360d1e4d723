"""The files of a bootstrap: its summary and its replicates."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from detwine.core.errors import Notice
from detwine.core.studies import PERCENTILES, Bootstrap, Spread
from detwine.core.version import VERSION
from detwine.io.atomic import replacing
from detwine.io.result_json import strict_json
from detwine.io.streamed import Column, write_ecsv

SUMMARY = "bootstrap.json"
REPLICATES = "bootstrap.ecsv"
FORMAT_VERSION = 1


def read_bootstrap(folder: Path) -> Bootstrap:
    """The latest summary, without its replicates."""
    record = json.loads((folder / SUMMARY).read_bytes())

    def spread(value: float, formal_error: float, error: float, percentiles: list[float]) -> Spread:
        value, formal_error, error, *levels = np.array([value, formal_error, error, *percentiles], float).tolist()
        return Spread(value, formal_error, error, tuple(levels))

    return Bootstrap(
        **{name: record[name] for name in ("over", "seed", "units", "samples", "failed")},
        orbit={name: spread(**entry) for name, entry in record["orbit"].items()},
        derived={name: spread(**entry) for name, entry in record["derived"].items()},
        replicates={},
        **{name: record.get(name, "") for name in ("verdict", "reasons")},
        warnings=[Notice(**notice) for notice in record["warnings"]],
    )


def write_bootstrap(bootstrap: Bootstrap, folder: Path) -> None:
    record = {"format_version": FORMAT_VERSION, "version": VERSION, "percentile_levels": PERCENTILES}
    record |= asdict(bootstrap)
    del record["replicates"]
    columns = {"replicate": Column(np.arange(bootstrap.samples))}
    columns |= {name: Column(values) for name, values in bootstrap.replicates.items()}
    with replacing(folder / SUMMARY) as summary, replacing(folder / REPLICATES) as table:
        summary.write_text(strict_json(record) + "\n", encoding="ascii")
        write_ecsv(table, columns, f"Bootstrap over {bootstrap.over}, seed {bootstrap.seed}; NaN where a fit failed")
