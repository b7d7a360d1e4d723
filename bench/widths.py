"""How often the 68% intervals of equivalent widths from `detwine.draws` cover the truth.

python bench/widths.py --cases ../shared/cases
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import record

import detwine

_HOT = {
    "metal lines": [(4314, 4322.5), (4364, 4370), (4376.5, 4382), (4412, 4420), (4444, 4450), (4478.5, 4484)],
    "helium": [(4383.0, 4393.0), (4466.0, 4477.0)],
    "H gamma": [(4325.0, 4356.0)],
}
_COOL = {"metal lines": [(low, low + 1.5) for low in np.arange(5305.0, 5395.0, 6.0).tolist()]}
SETS = {
    "hot": ("ob_normalised", {"rms": 0.0}, _HOT),
    "hot-0.5%": ("ob_normalised", {"rms": 0.005}, _HOT),
    "cool": ("cool_clean", {}, _COOL),
    "cool-0.5%": ("cool_wobbling", {}, _COOL),
}


def write_case(systems, scenario, folder, **options):
    if scenario != "cool_wobbling":
        return getattr(systems, scenario)(folder, **options)
    series = systems._cool_pair(**options)  # the simulator has continuum errors only for its hot pair
    series.write(folder, [series.observe(series.composite(i) * series.wobble(0.005, 2)) for i in range(series.epochs)])


def true_width(folder, star, low, high):
    wavelength = np.linspace(low, high, 2001)
    return np.trapezoid(1 - np.interp(wavelength, *np.loadtxt(folder / f"true_{star}.txt").T), wavelength)


def measure(systems, name, seeds, samples):
    scenario, options, kinds = SETS[name]
    found, truths = {}, {}
    for seed in seeds:
        with tempfile.TemporaryDirectory() as place:
            folder = Path(place)
            write_case(systems, scenario, folder, seed=seed, **options)
            run = detwine.read_run(folder / "run.toml").replace(solver={"threads": 1})
            draws = detwine.draws(run, folder / "fit", samples=samples, seed=seed)
            for star in "ab":
                for kind, stretches in kinds.items():
                    for stretch in stretches:
                        if (star, stretch) not in truths:
                            truths[star, stretch] = true_width(folder, star, *stretch)
                        width, truth = draws.equivalent_width(star, *stretch), truths[star, stretch]
                        covers = width.interval[0] <= truth <= width.interval[1]
                        row = (covers, width.draws.mean() - truth, width.error, truth)
                        found.setdefault(f"{kind}, {star}", []).append(row)
    figures = {}
    for key, rows in found.items():
        covers, misses, errors, truth = np.transpose(rows)
        figures[key] = {"covered": covers.mean(), "bias": misses.mean(), "scatter": misses.std()}
        figures[key] |= {"error": errors.mean(), "width": truth.mean()}
        print(f"{name:10} {key:16}", "  ".join(f"{k} {v:.4f}" for k, v in figures[key].items()), flush=True)
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, required=True, help="the folder of systems.py")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--samples", type=int, default=100)
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.cases))
    import systems

    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    record("widths", {name: measure(systems, name, seeds, arguments.samples) for name in arguments.sets}, quiet=True)
