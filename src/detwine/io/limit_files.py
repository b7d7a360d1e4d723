"""The files of a limit."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from detwine.core.errors import Notice
from detwine.core.inherited import verdict_record
from detwine.core.studies import Limit
from detwine.core.version import VERSION
from detwine.io.atomic import replacing
from detwine.io.result_json import strict_json
from detwine.io.streamed import Column, write_ecsv

LIMIT_RECORD = "limit.json"
LIMIT_TABLE = "limit.ecsv"
LIMIT_FIGURE = "limit.png"
FORMAT_VERSION = 2  # 1 had no masses and no verdict
_NUMBERS = ("confidence", "threshold", "false_alarm", "peak_chance", "k_a")


def write_limit(limit: Limit, folder: Path) -> None:
    k, vsini = np.meshgrid(limit.k, limit.vsini)
    columns = {"k_b": Column(k.ravel(), "km/s"), "vsini": Column(vsini.ravel(), "km/s")}
    if limit.mass_b is not None and limit.inclination is not None:
        columns["mass_b"] = Column(np.tile(limit.mass_b, limit.vsini.size), "solMass")
        columns["inclination"] = Column(np.tile(limit.inclination, limit.vsini.size), "deg")
    about = f"Light fractions that are detected in {100 * limit.confidence:g}% of injections; inf where none is"
    with replacing(folder / LIMIT_RECORD) as record, replacing(folder / LIMIT_TABLE) as table:
        text = strict_json({"format_version": FORMAT_VERSION, "version": VERSION, **vars(limit)})
        record.write_text(text + "\n", encoding="ascii")
        write_ecsv(table, columns | {"light": Column(limit.light.ravel())}, about, **verdict_record(limit))


def read_limit(folder: Path) -> Limit:
    record = json.loads((folder / LIMIT_RECORD).read_bytes())
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError("a newer format")
    k, vsini, light, searched_k, support = (
        np.array(record[name], float) for name in ("k", "vsini", "light", "searched_k", "support")
    )
    if not np.isfinite(np.r_[k, vsini, searched_k, support]).all():
        raise ValueError("missing numbers")
    numbers: dict[str, Any] = {name: float(record[name]) for name in _NUMBERS}
    if record.get("mass_a") is not None:
        mass_b, inclination = (np.array(record[name], float).reshape(k.size) for name in ("mass_b", "inclination"))
        numbers |= {name: float(record[name]) for name in ("mass_a", "least_mass_b")}
        numbers |= {"mass_b": np.where(np.isnan(mass_b), np.inf, mass_b), "inclination": inclination}
    return Limit(
        **numbers,
        k=k,
        vsini=vsini,
        light=np.where(np.isnan(light), np.inf, light).reshape(vsini.size, k.size),
        searched_k=searched_k,
        support=support.reshape(searched_k.size),
        verdict=str(record.get("verdict", "")),
        reasons=str(record.get("reasons", "")),
        trials=int(record["trials"]),
        seed=int(record["seed"]),
        assumptions=[str(sentence) for sentence in record["assumptions"]],
        warnings=[Notice(**notice) for notice in record["warnings"]],
    )
