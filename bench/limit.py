"""How often a companion at the limit of `detwine limit`, and at half of it, is detected in fresh simulations.

python bench/limit.py --cases ../shared/cases
"""

import argparse
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import record

import detwine


def hot(systems, folder, seed, light, rms=0.0):
    """The O star of 22 x 3,000 pixels; its companion is a B star, whose spectrum is given."""
    systems.faint_companion(folder, seed, light_b=light, rms=rms)
    return {"k": 170, "vsini": 120, "own_vsini": 120, "template": folder / "true_b.txt", "resolution": math.inf}


def cool(systems, folder, seed, light):
    """A companion with the lines of star A that spins faster, as the limit supposes by default."""
    stars, orbit = [systems.cool_star(1, 12), systems.cool_star(1, 50)], systems.Orbit(17.3, 45, 80, 0.25, 130)
    series = systems.Series(stars, [1 - light, light], orbit, systems.GREEN, 16, 100, 45_000, 2800, seed)
    series.model["light"] = [0.97, 0.03]
    del series.start["k_b"]
    series.write(folder)
    return {"k": 80, "vsini": 50}


SETS = {"hot": hot, "hot-0.5%": lambda *given: hot(*given, rms=0.005), "cool": cool}


def observed(systems, name, seed, light, place):
    """The run, its fit's result and time, and the options of a limit for the true companion."""
    folder = Path(place) / f"{seed}-{light}"
    options = SETS[name](systems, folder, seed, light)
    run, began = detwine.read_run(folder / "run.toml").replace(solver={"threads": 1}), time.perf_counter()
    return folder / "fit", detwine.fit(run, folder / "fit"), time.perf_counter() - began, options


def measure(systems, name, seeds, shares):
    with tempfile.TemporaryDirectory() as place:
        folder, _, fit_seconds, options = observed(systems, name, seeds[0] - 1, 0.0, place)
        stated, began = detwine.limit(folder, **options), time.perf_counter()
        detwine.limit(folder, seed=1)
        figures = {"limit": float(stated.light[0, 0]), "threshold": stated.threshold, "false_alarm": stated.false_alarm}
        figures |= {"fit_seconds": fit_seconds, "default_limit_seconds": time.perf_counter() - began}
    print(name, figures, flush=True)
    for share in shares:
        rows = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as place:
                folder, result, _, options = observed(systems, name, seed, share * figures["limit"], place)
                # Only the search of the data is wanted here, so the fewest trials do.
                search = detwine.limit(folder, **options, trials=8, confidence=0.5, false_alarm=0.5)
            # Without a companion a detection at any K counts. With one it must be at the true K.
            k, k_b = options["k"], result.orbit["k_b"].value
            support = np.interp(k, search.searched_k, search.support) if share else search.support.max()
            rows.append([support > stated.threshold, k_b is not None and (not share or abs(k_b / k - 1) < 0.3)])
        by_search, by_fit = np.sum(rows, axis=0).tolist()
        figures[f"{share:g} of the limit"] = counts = {"of": len(seeds), "by_search": by_search, "by_fit": by_fit}
        print(name, share, counts, flush=True)
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, required=True, help="the folder of systems.py")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--shares", type=float, nargs="+", default=[1, 0.5], help="of the limit; 0 for false alarms")
    parser.add_argument("--first-seed", type=int, default=101, help="the limit comes from the seed before it")
    parser.add_argument("--seeds", type=int, default=100)
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.cases))
    import systems

    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    record("limit", {name: measure(systems, name, seeds, arguments.shares) for name in arguments.sets}, quiet=True)
