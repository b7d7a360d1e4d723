"""Accuracy and cost of the fit of eclipses, on `hybrids.eclipsing`. Writes bench/out/eclipses.json.

python bench/eclipses.py --data ../shared/data [--draws 20] [--first-seed 100] [--workers 2]
"""

import argparse
import csv
import json
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from harness import SIMULATORS, record

import detwine

SETS = {f"{kind}-{angle}": (kind == "hot", float(angle)) for kind in ("hot", "cool") for angle in (87, 82)}
# The series hold nothing else. A pattern is absorbed without a claim.
_NO_CLAIM = ("eclipse_", "pattern")


def timed_fit(run, truth):
    began = time.process_time()
    result = detwine.fit(run)
    seconds, found = time.process_time() - began, result.diagnostics.get("eclipse", {})
    amplitudes = {name: result.orbit[name] for name in ("k_a", "k_b")}
    return {
        "seconds": seconds,
        "k": [(k.value - truth[name]) / k.error if k.error else np.nan for name, k in amplitudes.items()],
        "light": found["light_a"]["value"] - truth["light"][0] if found else np.nan,
        "vsini": found["vsini_a"]["value"] / truth["vsini"][0] - 1 if found else np.nan,
        "secure": result.verdict == "secure",
        "claims": [name for name in result.terms if not name.startswith(_NO_CLAIM)],
        "warnings": [notice.code for notice in result.warnings],
    }


def with_true_light(run, truth):
    """The yardstick of the cost: the true light fractions in the epoch table, and varying lines forbidden."""
    with open(run.folder / "epochs.csv", newline="") as file:
        rows = list(csv.reader(file))
    with open(run.folder / "lit.csv", "w", newline="") as file:
        csv.writer(file).writerows([*row, own] for row, own in zip(rows, ["light_a", *truth["light_a"]], strict=True))
    return run.replace(data={"epochs": "lit.csv"}, terms={"varying_lines": False})


def draw(name, seed):
    sys.path.insert(0, str(SIMULATORS))
    import hybrids

    hot, inclination = SETS[name]
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        hybrids.eclipsing(folder, seed, hot=hot, inclination=inclination)
        truth = json.loads((folder / "truth.json").read_text())
        run = detwine.read_run(folder / "run.toml").replace(solver={"threads": 1})
        geometry = {key: truth[key] for key in ("radii", "inclination", "limb_darkening")}
        # The first fit of a process pays for the imports. That is the one whose time counts least.
        runs = {"undeclared": run, "declared": run.replace(eclipse=geometry), "yardstick": with_true_light(run, truth)}
        return {"seed": seed} | {kind: timed_fit(own, truth) for kind, own in runs.items()}


def figures(draws, kind):
    """A fit that gives no value makes the rms NaN."""
    fits = [own[kind] for own in draws]

    def rms(key):
        return float(np.sqrt(np.mean(np.square([fit[key] for fit in fits]))))

    found = {"K in errors": rms("k")}
    if kind == "declared":
        found |= {"light": rms("light"), "v sin i of A": rms("vsini")}
    else:
        found["recognised"] = np.mean(["undeclared-eclipse" in fit["warnings"] for fit in fits])
    return found | {
        "secure": np.mean([fit["secure"] for fit in fits]),
        "false claim": np.mean([bool(fit["claims"]) for fit in fits]),
        "time ratio": sum(fit["seconds"] for fit in fits) / sum(own["yardstick"]["seconds"] for own in draws),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, metavar="FOLDER", help="the public data of hybrids.py")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--draws", type=int, default=20, metavar="N")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    os.environ["DETWINE_DATA"] = str(arguments.data.resolve())
    seeds, found = range(arguments.first_seed, arguments.first_seed + arguments.draws), {}
    print(
        "K, the light and v sin i (relative) are rms misses. The time ratio is the processor time over that of a fit\n"
        "with the true light fractions in the epoch table, without [eclipse], and with varying lines forbidden."
    )
    with ProcessPoolExecutor(arguments.workers) as pool:
        for name in arguments.sets:
            draws = list(pool.map(draw, [name] * len(seeds), seeds))
            found[name] = {kind: figures(draws, kind) for kind in ("declared", "undeclared")}
            for kind, own in found[name].items():
                print(f"{name:8} {kind:10}", "  ".join(f"{key} {value:.3g}" for key, value in own.items()), flush=True)
            found[name]["draws"] = draws
    record("eclipses", found, quiet=True)


if __name__ == "__main__":
    main()
