"""Whole commands with default settings, each in a fresh process, in turn with another installation of detwine.

python bench/whole.py [long foreign hot example real solvers tenfold misled batch] [--against FOLDER] [--data FOLDER]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from astropy.table import Table
from harness import MB, circular_series, record, run_command, write_series
from mishaps import simulator
from scipy import ndimage

import detwine

EXAMPLE = Path(__file__).parents[1] / "data" / "example" / "run.toml"
UNDER_THE_SKY = {"static": "telluric", "v_bary": "annual", "baseline": 300.0}


def near(series):
    """What a user knows from the positions of lines."""
    orbit = series.orbit
    start = {"k_a": 0.98 * orbit["k_a"], "k_b": 1.025 * orbit["k_b"], "e": 0.02, "fixed": ["period"]}
    return start | {"t_peri": orbit["t_peri"] + 0.0025 * orbit["period"]}


def made(folder, make):
    """The run file, made unless --keep has it from before."""
    return folder / "run.toml" if (folder / "run.toml").exists() else make(folder)


def long_run(folder):
    snr = np.random.default_rng(1).uniform(40, 150, 30)
    series = circular_series(30, 200_000, 100.0, 120.0, snr=snr, wavelengths=(4000, 5000))
    return write_series(series, folder, flawed=True, text=True, solver={"memory": "500MB"}, orbit=near(series))


def hot_run(folder):
    series = circular_series(20, None, 200.0, 240.0, step=1.56, snr=150.0, wavelengths=(4000, 5000), vsini=[150, 110])
    return write_series(series, folder, text=True, solver={"memory": "500MB"}, orbit=near(series))


def figures_of(result):
    figures = {"wall": result["wall"], "processor": result["processor"], "peak_mb": result["peak"] / MB}
    orbit = {name: list(result["orbit"][name].values()) for name in ("k_a", "k_b") if result["orbit"][name]["error"]}
    codes = [warning["code"] for warning in result["warnings"]]
    return figures | orbit | {"warnings": codes, "terms": list(result["contents"].get("terms", ()))}


def once(command, run_file, *flags, source=None):
    with tempfile.TemporaryDirectory() as out:
        return figures_of(run_command(command, run_file, out, *flags, source=source))


def in_turn(run_file, arguments, repeats=3):
    """The best of each installation's fits, and how far apart their semi-amplitudes are, in our errors."""
    sources = {"ours": None} | ({"theirs": arguments.against} if arguments.against else {})
    rounds = [{name: once("fit", run_file, source=source) for name, source in sources.items()} for _ in range(repeats)]
    best = {name: min((figures[name] for figures in rounds), key=lambda one: one["wall"]) for name in sources}
    if not arguments.against:
        return best
    ours, theirs = best.values()
    both = {"k_a", "k_b"} & set(ours) & set(theirs)
    apart = max((abs(ours[name][0] - theirs[name][0]) / ours[name][1] for name in both), default=np.nan)
    return best | {"times_faster": theirs["processor"] / ours["processor"], "errors_apart": apart}


def long(arguments, scratch):
    return in_turn(made(scratch / "long", long_run), arguments)


def hot(arguments, scratch):
    return in_turn(made(scratch / "hot", hot_run), arguments)


def example(arguments, scratch):
    return in_turn(EXAMPLE, arguments, repeats=15)


def solvers(arguments, scratch):
    run_file = made(scratch / "long", long_run)
    true = circular_series(30, 1000, 100.0, 120.0).run.to_dict()["orbit"]
    detwine.write_run(detwine.read_run(run_file).replace(orbit=true), scratch / "separate.toml")
    return {
        f"{command} {solver}": once(command, path, "--solver", solver)
        for command, path in (("separate", scratch / "separate.toml"), ("fit", run_file))
        for solver in ("lsqr", "svds")
    }


def add_sky_lines(series):
    generator, pixels = np.random.default_rng(2), series.spectra[0].flux.size
    places = generator.choice(pixels - 8, pixels // 1000, replace=False)[:, None] + np.arange(9)
    for spectrum in series.spectra:
        spectrum.flux[places] += generator.uniform(0.2, 0.6, (len(places), 1)) * np.exp(-((np.arange(9) - 4) ** 2) / 4)


def add_third_star(series, share=0.15):
    """At rest in the barycentre, with a line in every hundred pixels."""
    generator, wavelength = np.random.default_rng(3), series.spectra[0].wavelength
    lines = generator.uniform(0, 4, wavelength.size) * (generator.random(wavelength.size) < 0.01)
    flux = np.exp(-ndimage.gaussian_filter1d(lines, 3.0))
    for spectrum, v_bary in zip(series.spectra, series.run.epochs["v_bary"], strict=True):
        spectrum.flux[:] += share * (np.interp(wavelength * (1 + v_bary / 299792.458), wavelength, flux) - 1)


def foreign_run(folder):
    """The long run with tellurics, sky lines and a third star, which the fit has to find."""
    options = {"snr": np.random.default_rng(1).uniform(40, 150, 30), "wavelengths": (4000, 5000)}
    series = circular_series(30, 200_000, 100.0, 120.0, **options, **UNDER_THE_SKY)
    add_third_star(series)
    add_sky_lines(series)
    settings = {"solver": {"memory": "500MB"}, "orbit": near(series), "model": {"static": "none"}}
    return write_series(series, folder, flawed=True, text=True, **settings)


def foreign(arguments, scratch):
    run_file = made(scratch / "foreign", foreign_run)
    return {solver: once("fit", run_file, "--solver", solver) for solver in arguments.solvers}


def real(arguments, scratch):
    names = arguments.series if arguments.data else []
    return {name: in_turn(arguments.data / name / "run.toml", arguments, repeats=1) for name in names}


def growing_run(folder, epochs, pixels, ranges, foreign):
    series = circular_series(epochs, pixels, 45.0, 58.0, **(UNDER_THE_SKY if foreign else {}))
    if foreign:
        add_sky_lines(series)
    path = write_series(series, folder, orbit=near(series), model={"static": "none"})
    if ranges > 1:
        parts = [[own[10], own[-10]] for own in np.array_split(series.spectra[0].wavelength, ranges)]
        detwine.write_run(detwine.read_run(path).replace(data={"ranges": parts}), path)
    return path


def tenfold(arguments, scratch):
    """Without and with tellurics and sky lines, which the fit has to find. Sizes are epochs, pixels and ranges."""
    sizes = {
        "base": (20, 10_000, 1),
        "pixels": (20, 100_000, 1),
        "epochs": (200, 10_000, 1),
        "ranges": (20, 100_000, 10),
    }
    figures = {}
    for foreign in (False, True):
        own = figures["tellurics and sky" if foreign else "clean"] = {}
        for name, size in sizes.items():
            folder = scratch / f"tenfold-{name}-{foreign}"
            own[name] = once("fit", made(folder, lambda place: growing_run(place, *size, foreign)))  # noqa: B023
            own[name]["ratio"] = own[name]["processor"] / own["base"]["processor"]
    return figures


def misled(arguments, scratch):
    """The processor time to the verdict on a wrong period or frame, over that of the same spectra described rightly."""
    mishaps, figures = simulator("mishaps"), {}
    faults = {
        "twice the period": (mishaps.wrong_period, "factor", 2.0, {}),
        "half the period": (mishaps.wrong_period, "factor", 0.5, {"twins": True}),
        "no v_bary": (mishaps.uncorrected, "v_bary", None, {}),
        "reversed v_bary": (mishaps.uncorrected, "v_bary", -1.0, {}),
    }
    for name, (make, key, wrong, options) in faults.items():
        times = np.zeros(2)
        for seed, index in np.ndindex(3, 2):
            (folder := scratch / "misled").mkdir(exist_ok=True)
            make(folder, 100 + seed, **options, **{key: (wrong, 1.0)[index]})
            times[index] += (result := once("fit", folder / "run.toml"))["processor"] / 3
            figures.setdefault(name, {}).setdefault(("warnings", "sound")[index], []).append(result["warnings"])
        figures[name] |= {"processor": times[0], "ratio": times[0] / times[1]}
    return figures


def survey_run(folder, seed):
    generator = np.random.default_rng(seed)
    orbit = {"period": 10 ** generator.uniform(0.3, 1.7), "e": generator.uniform(0, 0.4)}
    orbit |= {"k_a": generator.uniform(40, 100), "k_b": generator.uniform(100, 160), "omega": generator.uniform(0, 360)}
    options = {"pixels": 1000, "step": 15.0, "line_width": 60.0, "snr": 50.0, "sampling": "random", "baseline": 400.0}
    series = detwine.simulate(orbit=orbit, epochs=25, seed=seed, **options)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "period").write_text(str(orbit["period"]))
    unknown = dict.fromkeys(series.run.orbit.starts) | {"period": [1, 100]}
    return write_series(series, folder, text=True, orbit=unknown, output={"report": False})


def watched_batch(runs, flags, others=()):
    """Processor time per system, and the memory of all processes in the second and the last quarter of the batch."""
    with tempfile.TemporaryDirectory() as out:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        spent = -sum(sum(other.cpu_times()[:2]) for other in others)
        began, sizes = time.perf_counter(), []
        words = [sys.executable, "-m", "detwine", "batch", *map(str, runs), "--out", out, "--quiet", *flags]
        command = psutil.Popen(words, stdout=subprocess.DEVNULL)
        while command.poll() is None:
            with suppress(psutil.Error):
                sizes.append(sum(one.memory_info().rss for one in (command, *command.children(True), *others)) / MB)
            time.sleep(0.5)
        spent += sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
        spent += sum(sum(other.cpu_times()[:2]) for other in others)
        found = {row["name"]: row["period"] for row in Table.read(Path(out, "batch.ecsv"))}
    right = sum(abs(found[run.parent.name] / float((run.parent / "period").read_text()) - 1) < 0.01 for run in runs)
    _, early, _, late = (max(part) for part in np.array_split(sizes, 4))
    times = {"wall": time.perf_counter() - began, "processor_each": spent / len(runs)}
    return times | {"right_periods": right, "early_mb": early, "late_mb": late}


@contextmanager
def local_cluster():
    os.environ.setdefault("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")  # as docs/clusters.md advises
    from distributed import LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        workers = [psutil.Process(worker.pid) for worker in cluster.workers.values()]
        yield cluster.scheduler_address, [psutil.Process(os.getpid()), *workers]


def batch(arguments, scratch):
    """25 epochs of 1,000 pixels, the period unknown, without reports."""
    runs = [
        made(scratch / "survey" / f"s{seed}", lambda folder: survey_run(folder, seed))  # noqa: B023
        for seed in range(arguments.systems)
    ]
    figures = {"systems": len(runs), "local": watched_batch(runs, [])}
    with local_cluster() as (address, processes):
        return figures | {"dask": watched_batch(runs, ["--scheduler", address], processes)}


CASES = {case.__name__: case for case in (long, foreign, hot, example, real, solvers, tenfold, misled, batch)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--against", type=Path, metavar="FOLDER", help="holds the other detwine package, as src does")
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep the simulated spectra here, for the next time"
    )
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="holds the public spectra of the case `real`")
    parser.add_argument("--series", nargs="+", default=["capella", "kic4851217", "kic8098300"], help="for `real`")
    parser.add_argument("--solvers", nargs="+", default=["auto", "lsqr", "svds"], help="for `foreign`")
    parser.add_argument("--systems", type=int, default=1000, help="in the batch")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}")
    if arguments.against and not (arguments.against / "detwine").is_dir():
        parser.error(f"{arguments.against} holds no detwine")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.cases:
            record(name, CASES[name](arguments, arguments.keep or Path(scratch)))


if __name__ == "__main__":
    main()
