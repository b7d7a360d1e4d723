"""The headline figures for speed and memory. Name the cases to run, or none for all.

python bench/targets.py [paper-size large tenfold start-up checkpoints] [--dense]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import MB, best_time, circular_series, predicted_peak, record, run_command, write_series
from scipy.sparse.linalg import lsqr

import detwine
from detwine import solvers
from detwine.core.settings import SolverSettings
from detwine.model.mixture import Mixture
from detwine.model.prior import Prior
from detwine.model.problem import flatten
from detwine.solvers.base import SolverPlan
from detwine.workflows.job import Job


def timed_solve(run, velocities, prior, repeats, room=None):
    """The time of one solve with its assembly, given `room` bytes for its factor; and the problem and its solution."""
    with Job(run, fitting=False).prepared(None) as (data, machine):
        timetable = data.timetable

        def solve():
            problem = Mixture(prior, prior.of([0])).problem(
                data.segments[0], timetable, velocities, timetable.light, run.model.interpolation
            )
            return problem, solvers.solve(problem, replace(machine.plan, room=room)).x

        return best_time(solve, repeats)


def plain_lsqr(problem, goal, repeats, limit=100_000):
    """scipy's LSQR on the CSR matrix, for just as many iterations as it needs to reach the residual norm `goal`.

    The matrix's assembly is not counted. If `limit` iterations do not get there, the time is a lower bound.
    """
    matrix, target = problem.matrix(), problem.target()

    def solve():
        # With atol = 0, LSQR stops once |residual| <= btol |target|.
        return lsqr(matrix, target, atol=0, btol=goal / np.linalg.norm(target), conlim=0, iter_lim=limit)

    seconds, (_, _, iterations, norm, *_) = best_time(solve, repeats)
    return {"seconds": seconds, "iterations": iterations, "reached": bool(norm <= goal), "norm": norm}


def residual_norm(problem, x):
    return float(np.linalg.norm(problem.linear_operator() @ flatten(x) - problem.target()))


def paper_size(arguments, scratch):
    """26 x 2,809 pixels of 1 km/s with Capella's amplitudes, by the paper's plain least squares."""
    series = circular_series(26, 2809, 25.96, 26.84, step=1.0)
    run = series.run.replace(data={"weights": "equal"}, model={"smoothing": 0, "interpolation": "linear"})
    seconds, (problem, x) = timed_solve(run, series.velocities, Prior.none(2), 30)
    figures = {"auto": {"seconds": seconds, "norm": residual_norm(problem, x)}}
    for digits in (6, 10):
        figures[f"plain_lsqr_{digits}_digits"] = plain_lsqr(problem, figures["auto"]["norm"] * (1 + 0.1**digits), 5)
    if arguments.dense:
        plan = SolverPlan(SolverSettings(method="dense"), threads=2)
        dense_seconds, solution = best_time(lambda: solvers.solve(problem, plan), 1)
        figures["dense"] = {"seconds": dense_seconds, "norm": residual_norm(problem, solution.x)}
    return figures | {f"{name}_over_auto": figures[name]["seconds"] / seconds for name in list(figures)[1:]}


def hard_series(pixels, folder, memory):
    snr = np.random.default_rng(1).uniform(40, 150, 30)
    series = circular_series(30, pixels, 100.0, 120.0, snr=snr, wavelengths=(4000, 5000))
    return series, write_series(series, folder, flawed=True, solver={"memory": memory})


def summary(result):
    figures = {"seconds": result["seconds"], "wall": result["wall"], "peak_mb": result["peak"] / MB}
    orbit = {name: result["orbit"][name] for name in ("k_a", "k_b", "e") if result["orbit"][name]["error"]}
    return figures | orbit | {"warnings": [warning["code"] for warning in result["warnings"]]}


def large(arguments, scratch):
    """30 x 200,000 pixels under 500 MB."""
    series, run_file = hard_series(200_000, scratch, "500MB")
    velocities = series.velocities
    del series
    separated = run_command("separate", run_file, scratch / "separate")
    figures = {"separate": summary(separated) | {"predicted_mb": predicted_peak(run_file)["cholesky"] / MB}}
    roomy = run_command("separate", run_file, scratch / "roomy", "--memory", "4GB")
    spectra = [detwine.read_result(scratch / name).spectra["b"].flux for name in ("separate", "roomy")]
    figures["separate_4gb"] = summary(roomy) | {"largest_difference": np.abs(spectra[0] - spectra[1]).max()}

    run = detwine.read_run(run_file)
    chosen = separated["diagnostics"]["ranges"][0]
    prior = Prior(np.array(chosen["smoothing"]), np.array(chosen["damping"]))
    # This process is larger than the command's, so the solver is given the room that it has there.
    seconds, (problem, x) = timed_solve(run.replace(solver={"memory": None}), velocities, prior, 2, room=150 * 10**6)
    norm = residual_norm(problem, x)
    figures["solve"] = {"seconds": seconds, "objective": norm**2}
    figures["plain_lsqr"] = plain_lsqr(problem, np.sqrt(norm**2 + 0.1), 1, limit=3000)
    return figures | {"plain_lsqr_over_solve": figures["plain_lsqr"]["seconds"] / seconds}


def tenfold(arguments, scratch):
    """`separate` under 2 GB at 20,000, 200,000 and 2,000,000 pixels."""
    figures = {}
    for pixels in (20_000, 200_000, 2_000_000):
        run_file = hard_series(pixels, scratch, "2GB")[1]
        figures[pixels] = summary(run_command("separate", run_file, scratch / str(pixels)))
        if before := figures.get(pixels // 10):
            figures[pixels] |= {f"{key}_ratio": figures[pixels][key] / before[key] for key in ("seconds", "wall")}
    return figures


def start_up(arguments, scratch):
    commands = {"help": ["-m", "detwine", "--help"], "numpy": ["-c", "import numpy"]}
    seconds = {
        name: best_time(lambda words=words: subprocess.run([sys.executable, *words], capture_output=True), 10)[0]
        for name, words in commands.items()
    }
    return seconds | {"ratio": seconds["help"] / seconds["numpy"]}


def checkpoints(arguments, scratch):
    """The share of a simplex fit of 20 x 2,000 pixels that goes into writing checkpoints."""
    run = detwine.simulate(rough_start=True).run.replace(fit={"method": "simplex"}, output={"report": False})
    began = time.perf_counter()
    result = detwine.fit(run, scratch)
    wall, saving = time.perf_counter() - began, result.diagnostics["checkpoint_seconds"]
    return {"wall": wall, "saving": saving, "share": saving / wall, "evaluations": result.evaluations}


CASES = {case.__name__.replace("_", "-"): case for case in (paper_size, large, tenfold, start_up, checkpoints)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--dense", action="store_true", help="include the dense SVD: minutes, and 8 GB")
    arguments = parser.parse_args()
    for name in arguments.cases:
        if name not in CASES:
            parser.error(f"there is no case {name}")
        with tempfile.TemporaryDirectory() as scratch:
            record(name, CASES[name](arguments, Path(scratch)))


if __name__ == "__main__":
    main()
