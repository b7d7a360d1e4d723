"""How often `fit` finds the orbit with no start. Writes bench/out/blind.json.

python bench/blind.py [--systems 100] [--v453 FOLDER [--fd3 EXECUTABLE]]
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import detwine

# fd3's best solution for its sample, with the periastron at mid-series. A fit within one error of each has reached it.
V453_SOLUTION = {"k_a": 174.15, "k_b": 217.77, "e": 0.0237, "t_peri": 1.165 + 3.8898}


def random_system(seed):
    """A simulated double-lined binary, what was drawn for it, and a decade of periods that holds the true one."""
    draw = np.random.default_rng([2, seed])

    def log_uniform(low, high, size=None):
        return np.exp(draw.uniform(np.log(low), np.log(high), size)).tolist()

    period, faint = log_uniform(2, 200), draw.uniform(0.1, 0.5)
    k_a, k_b = sorted(draw.uniform(15, 200, 2).tolist())
    orbit = {"period": period, "t_peri": 2460000 + draw.uniform(0, period), "k_a": k_a, "k_b": k_b}
    options = {
        "orbit": orbit | {"e": draw.uniform(0, 0.7), "omega": draw.uniform(0, 360)},
        "epochs": int(draw.integers(12, 26)),
        "baseline": period * log_uniform(3, 40),
        "snr": draw.uniform(30, 150),
        "light": [1 - faint, faint],
        "vsini": log_uniform(3, 60, 2),
        "shared_lines": seed % 2 == 1,
    }
    shortest = period / 10 ** draw.random()
    simulation = detwine.simulate(sampling="random", pixels=3000, seed=seed, **options)
    return simulation, options, [shortest, 10 * shortest]


def within_three_errors(result, truth, names):
    found = (result.orbit[name] for name in names)
    return all(
        bool(estimate.error) and abs(estimate.value - truth[name]) <= 3 * estimate.error
        for estimate, name in zip(found, ("k_a", "k_b"), strict=True)
    )


def blind_fits(seeds, period_known):
    rows = []
    for seed in seeds:
        simulation, options, periods = random_system(seed)
        truth = simulation.orbit
        given = {"period": truth["period"], "fixed": ["period"]} if period_known else {"period": periods}
        run = simulation.run.replace(orbit=dict.fromkeys(truth) | given)
        began = time.process_time()
        result = detwine.fit(run.replace(solver={"threads": 1}))
        rows.append(
            {
                "seed": seed,
                "cpu_seconds": time.process_time() - began,
                "right": within_three_errors(result, truth, ("k_a", "k_b")),
                "right_but_for_labels": within_three_errors(result, truth, ("k_b", "k_a")),
                "orbit": {name: vars(estimate) for name, estimate in result.orbit.items()},
                "warnings": [notice.code for notice in result.warnings],
                "system": options,
            }
        )
        if not rows[-1]["right"]:
            found = ", ".join(f"{result.orbit[k].value} +- {result.orbit[k].error}" for k in ("k_a", "k_b"))
            print(f"  seed {seed}: K = {found}; true {truth['k_a']:.2f}, {truth['k_b']:.2f}", flush=True)
    summary = {
        "systems": len(rows),
        "right": sum(row["right"] for row in rows),
        "only_labels_wrong": sum(row["right_but_for_labels"] and not row["right"] for row in rows),
        "median_cpu_seconds": float(np.median([row["cpu_seconds"] for row in rows])),
    }
    print("period known:" if period_known else "period within a decade:", summary, flush=True)
    return summary | {"fits": rows}


def timed(command, **options):
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, **options)
    return time.perf_counter() - began


def v453_fits(sample, fd3, scratch):
    """Each fit is a whole `detwine fit` process, with start-up and writing."""
    run_file = detwine.import_project(sample / "V453_Cyg.in", scratch / "run")
    run, rows = detwine.read_run(run_file), []
    for seed in range(10):
        seeded, out = run_file.with_name(f"seed_{seed}.toml"), scratch / f"out_{seed}"
        detwine.write_run(run.replace(fit={"seed": seed}), seeded)
        seconds = timed([sys.executable, "-m", "detwine", "fit", seeded, "--out", out])
        result = detwine.read_result(out)
        orbit = {name: result.orbit[name].value for name in V453_SOLUTION}
        reached = all(abs(orbit[name] - value) <= result.orbit[name].error for name, value in V453_SOLUTION.items())
        rows.append({"seed": seed, "reached": reached, "seconds": seconds, "fitting": result.seconds, **orbit})
    summary = {
        "reached": sum(row["reached"] for row in rows),
        "slowest_seconds": max(row["seconds"] for row in rows),
        "slowest_fitting_seconds": max(row["fitting"] for row in rows),
    }
    if fd3:
        copy = shutil.copytree(sample, scratch / "fd3", copy_function=shutil.copyfile)
        copy.chmod(0o755)
        with open(copy / "V453_Cyg.in") as control:
            summary["fd3_seconds"] = timed([fd3], stdin=control, cwd=copy)
        summary["least_speed_up"] = summary["fd3_seconds"] / summary["slowest_seconds"]
    print("V453 Cyg:", summary)
    return summary | {"fits": rows}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--systems", type=int, default=100, help="how many binaries to simulate; 0 for none")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--v453", type=Path, metavar="FOLDER", help="fd3's sample, with V453_Cyg.in")
    parser.add_argument("--fd3", metavar="EXECUTABLE", help="time fd3 on that sample too")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out" / "blind.json")
    arguments = parser.parse_args()
    fd3 = arguments.fd3 and shutil.which(arguments.fd3)
    if arguments.fd3 and not (fd3 and arguments.v453):
        parser.error("--fd3 needs an executable, and --v453")

    record = {"version": detwine.__version__}
    if seeds := range(arguments.first_seed, arguments.first_seed + arguments.systems):
        record["period_known"] = blind_fits(seeds, period_known=True)
        record["period_within_a_decade"] = blind_fits(seeds, period_known=False)
    if arguments.v453:
        with tempfile.TemporaryDirectory() as scratch:
            record["v453_cyg"] = v453_fits(arguments.v453, fd3 and Path(fd3).absolute(), Path(scratch))
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    arguments.out.write_text(json.dumps(record, indent=1) + "\n")


if __name__ == "__main__":
    main()
