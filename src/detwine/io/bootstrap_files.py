"""The files of a bootstrap: the store from which it continues, its summary and its replicates."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from detwine.core.arrays import Array
from detwine.core.errors import InputError, Notice
from detwine.core.studies import PERCENTILES, Bootstrap, Spread
from detwine.core.version import VERSION
from detwine.io.atomic import replacing
from detwine.io.checkpoint import read_checkpoint, write_checkpoint
from detwine.io.result_json import strict_json
from detwine.io.streamed import Column, write_ecsv

STORE = "bootstrap.h5"
SUMMARY = "bootstrap.json"
REPLICATES = "bootstrap.ecsv"
FORMAT_VERSION = 1
_REMEDY = "It is left as it is. Move it away to start the bootstrap again."


def read_store(folder: Path, fingerprint: str) -> dict[str, Array]:
    """By kind and seed, as "epochs-0": the elements of the replicates so far, a row each."""
    path = folder / STORE
    if not path.exists():
        return {}
    try:
        tree = read_checkpoint(path)
        version = tree["bootstrap_version"]
    except (InputError, KeyError) as error:
        if "newer format" in str(error):
            raise
        raise InputError(f"{path} is truncated, damaged or no detwine bootstrap. {_REMEDY}") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}. Upgrade detwine to go on with it.")
    if tree["fingerprint"] != fingerprint:
        raise InputError(f"{path} belongs to another fit. {_REMEDY}")
    return tree["replicates"]


def write_store(folder: Path, fingerprint: str, elements: list[str], replicates: dict[str, Array]) -> None:
    tree = {"bootstrap_version": FORMAT_VERSION, "fingerprint": fingerprint, "elements": " ".join(elements)}
    write_checkpoint(folder / STORE, {**tree, "replicates": replicates})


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
