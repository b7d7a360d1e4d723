"""Fits of systems that hold more than a clean pair, against the truth of a simulator that shares no code with detwine.

python bench/cases.py [--only TEXT ...] [--draws 30] [--first-seed 200] [--workers 2]

TEXT picks groups, or the rows whose names begin with it.
"""

import argparse
import importlib
import json
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
from hard_cases.rows import GROUPS
from harness import SIMULATORS, record

import detwine

CONTROL_DRAWS = 3  # an error hardly changes between draws
H_GAMMA = (4325.0, 4356.0)


def spectrum_figures(result, folder, name, truth):
    """The rms of a star's error in per cent, and its H gamma's equivalent width over the true one."""
    spectrum, true = result.spectra[name], np.loadtxt(folder / f"true_{name}.txt").T
    inner = slice(spectrum.flux.size // 20, -spectrum.flux.size // 20)
    wavelength, scale = spectrum.wavelength[inner], np.median(result.epochs[f"light_{name}"]) / truth
    depth, true_depth = scale * (spectrum.flux[inner] - 1), np.interp(wavelength, *true) - 1
    line = (wavelength > H_GAMMA[0]) & (wavelength < H_GAMMA[1])
    width = depth[line].sum() / true_depth[line].sum() if line.any() else np.nan
    return 100 * np.sqrt(np.mean((depth - true_depth) ** 2)), width


def one_draw(kept, row, control, seed):
    sys.path.insert(0, str(SIMULATORS))
    systems = importlib.import_module("systems")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(kept or scratch) / f"{row.name} {seed}{' control' * control}"
        if not (folder / "true_a.txt").exists():
            if control:
                row.control(systems, folder, seed, row.options)
            else:
                getattr(systems, row.scenario)(folder, seed, **row.options)
        run = detwine.read_run(folder / "run.toml").replace(**{} if control else row.sections)
        began = time.process_time()
        result = detwine.fit(run.replace(solver={"threads": 1}, output={"errors": False}))
        seconds, truth = time.process_time() - began, json.loads((folder / "truth.json").read_text())
        stars = [(star, light) for star, light in zip("ab", truth["light"], strict=False) if light]
        found = [result.orbit[f"k_{star}"] for star, _ in stars]
        return {
            "miss": [
                np.nan if k.value is None else k.value - truth[f"k_{s}"] for k, (s, _) in zip(found, stars, strict=True)
            ],
            "error": [k.error or np.nan for k in found],
            "spectra": [spectrum_figures(result, folder, *star) for star in stars],
            "second_found": "k_b" in result.orbit and result.orbit["k_b"].value is not None,
            "terms": sorted(result.terms),
            "warnings": sorted({notice.code for notice in result.warnings}),
            "seconds": seconds,
        }


def claims(terms):
    return {name.rstrip("234") for name in terms or ()} - {"pattern"}


def figures_of(row, draws, controls):
    miss, error = (np.ma.masked_invalid([draw[key] for draw in draws]) for key in ("miss", "error"))
    spectra = np.mean([draw["spectra"] for draw in draws], axis=0)
    figures = {
        "rms_in_errors": np.sqrt(((miss / error) ** 2).mean(axis=0)),
        "bias_in_errors": miss.mean(axis=0) / error.mean(axis=0),
        "covered": (np.abs(miss) < error).mean(axis=0),
        "error": np.ma.median(error, axis=0),
        "scatter": miss.std(axis=0),
        "spectrum_rms": spectra[:, 0],
    }
    if controls:
        figures["error_over_control"] = figures["error"] / np.median([draw["error"] for draw in controls], axis=0)
    if np.isfinite(spectra[:, 1]).all():
        figures["h_gamma"] = spectra[:, 1]
    return {name: np.ma.filled(values, np.nan).round(3).tolist() for name, values in figures.items()} | {
        "second_found": sum(draw["second_found"] for draw in draws),
        "wrong_terms": dict(Counter(" ".join(d["terms"]) for d in draws if claims(d["terms"]) != claims(row.terms))),
        "warnings": dict(Counter(code for draw in draws for code in draw["warnings"])),
        "seconds": round(float(np.mean([draw["seconds"] for draw in draws])), 2),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", nargs="+", default=list(GROUPS), metavar="TEXT")
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--keep", metavar="FOLDER", help="keep the simulated systems here, and use them again")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.draws)
    rows = [
        row
        for group, own in GROUPS.items()
        for row in own
        if group in arguments.only or row.name.startswith(tuple(arguments.only))
    ]
    figures = {}
    with ProcessPoolExecutor(arguments.workers) as pool, ExitStack() as at_exit:
        at_exit.callback(pool.shutdown, cancel_futures=True)
        draw = partial(pool.submit, one_draw, arguments.keep)
        work = [
            (
                row,
                [draw(row, False, seed) for seed in seeds],
                [
                    draw(row, True, seed)
                    for seed in seeds[: CONTROL_DRAWS * bool(row.control)][: max(len(seeds) // 4, 1)]
                ],
            )
            for row in rows
        ]
        for row, *futures in work:
            figures[row.name] = figures_of(row, *([future.result() for future in own] for own in futures))
            shown = (f"{key} {value}" for key, value in figures[row.name].items() if value != {})
            print(f"{row.name}\n    {'; '.join(shown)}", flush=True)
    record("cases", figures, quiet=True)


if __name__ == "__main__":
    main()
