"""Random systems that mix foreign light, varying lines and flaws of the instrument, fitted from the period alone.

python bench/mixed.py [--systems 300] [--first-seed 6000] [--workers 2]

Every system that misses is printed with its effects.
"""

import argparse
import importlib
import json
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from hard_cases.mixtures import write_mixture
from harness import SIMULATORS, record

import detwine

FAR = 4.0  # errors


def one_system(seed):
    sys.path.insert(0, str(SIMULATORS))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        effects = write_mixture(importlib.import_module("systems"), folder, seed)
        run, began = detwine.read_run(folder / "run.toml"), time.process_time()
        result = detwine.fit(run.replace(solver={"threads": 1}, output={"errors": False}))
        truth = json.loads((folder / "truth.json").read_text())
    found = np.array([[result.orbit[name].value, result.orbit[name].error] for name in ("k_a", "k_b")], dtype=float)
    true = np.array([truth["k_a"], truth["k_b"]])
    # Only the light names the stars, and the one with the stronger lines need not be the brighter.
    traded = np.nansum(np.abs(found[::-1, 0] - true)) < np.nansum(np.abs(found[:, 0] - true)) - 0.02 * true.sum()
    traded = bool(traded and np.allclose(found[::-1, 0], true, rtol=0.1))
    values, errors = found[:: -1 if traded else 1].T
    return {
        "seed": seed,
        "effects": effects,
        "true": true.round(2).tolist(),
        "found": values.round(2).tolist(),
        "errors_off": ((values - true) / errors).round(1).tolist(),
        "traded": traded,
        "close": bool(abs(values[0] / true[0] - 1) < 0.05),
        "terms": sorted(result.terms),
        "secure": result.verdict == "secure",
        "warnings": sorted({notice.code for notice in result.warnings}),
        "seconds": round(time.process_time() - began, 1),
    }


def is_far(system):
    return bool((np.abs(system["errors_off"]) > FAR).any())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--systems", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=6000)
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    seeds, systems = range(arguments.first_seed, arguments.first_seed + arguments.systems), []
    with ProcessPoolExecutor(arguments.workers) as pool:
        for system in pool.map(partial(one_system), seeds):
            systems.append(system)
            if is_far(system) or system["traded"] or not system["close"] or np.isnan(system["found"]).any():
                print(*system.values(), flush=True)
    off = np.ma.masked_invalid([system["errors_off"] for system in systems])
    figures = {
        "systems": len(systems),
        "brighter_star_to_5_per_cent": sum(system["close"] for system in systems),
        "over_4_errors": sum(map(is_far, systems)),
        "over_4_errors_without_doubt": sum(is_far(s) and s["secure"] for s in systems),
        "names_traded": sum(system["traded"] for system in systems),
        "names_traded_without_warning": sum(s["traded"] and "names-uncertain" not in s["warnings"] for s in systems),
        "withheld": off.mask.sum(axis=0).tolist(),
        "covered": (np.abs(off) <= 1).mean(axis=0).round(2).tolist(),
        "seconds": round(float(np.mean([system["seconds"] for system in systems])), 1),
    }
    record("mixed", figures)
    record("mixed_systems", systems, quiet=True)


if __name__ == "__main__":
    main()
