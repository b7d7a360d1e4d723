"""What the benchmarks of separated spectra share: cases of the independent simulators, each fitted once."""

import argparse
import sys
import tempfile
from pathlib import Path

import detwine


def arguments_of(description, **options):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cases", type=Path, required=True, help="the folder of hybrids.py and mishaps.py")
    parser.add_argument("--keep", type=Path, help="a folder in which the fits are kept, and found again")
    for name, default in ({"first_seed": 5000, "seeds": 30} | options).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.cases))
    return arguments


def fitted(arguments, name, write):
    """For each seed, the folder that `write(folder, seed)` fills, with its result in fit/."""
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
        with tempfile.TemporaryDirectory() as place:
            folder = (arguments.keep or Path(place)) / f"{name}{seed}"
            if not (folder / "fit" / "result.json").exists():
                write(folder, seed)
                detwine.fit(detwine.read_run(folder / "run.toml").replace(solver={"threads": 1}), folder / "fit")
            yield folder


def true_stars(result, truth):
    """By the result's name, the simulator's index. From the period alone, a fit may name the pair the other way."""
    from systems import Orbit

    orbit = Orbit(*(truth[name] for name in ("period", "k_a", "k_b", "e", "omega", "t_peri")))
    first, found = orbit.velocities(result.epochs["time"])[:, 0], result.epochs["rv_a"]
    swapped = (first - first.mean()) @ (found - found.mean()) < 0
    return {"a": int(swapped), "b": int(not swapped)}
