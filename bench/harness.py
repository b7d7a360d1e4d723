"""What the benchmarks share: simulated series on disk, fresh processes, and the JSON record."""

import json
import platform
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import scipy
from astropy.io import fits

import detwine
from detwine.workflows.system import usable_cores

OUT = Path(__file__).parent / "out"
MB = 1e6

# The peak is read by the process itself: the system's figure for a child starts at its parent's.
_LAUNCHER = """
import sys
from detwine.cli.main import main
status = main(sys.argv[1:])
from detwine.workflows.system import peak_bytes
print(peak_bytes())
sys.exit(status)
"""


def circular_series(epochs, pixels, k_a, k_b, *, step=1.5, snr=100.0, **options):
    orbit = {"period": 20.0, "e": 0.0, "k_a": k_a, "k_b": k_b}
    return detwine.simulate(orbit=orbit, epochs=epochs, pixels=pixels, step=step, snr=snr, sampling="random", **options)


def write_series(simulation, folder, *, flawed=False, **sections):
    """As FITS files with errors. `flawed` adds 0.5% bad pixels, and a gap of 1% that all epochs share."""
    folder.mkdir(parents=True, exist_ok=True)
    generator, rows = np.random.default_rng(0), ["file,time"]
    for index, (spectrum, snr) in enumerate(zip(simulation.spectra, simulation.run.epochs["snr"], strict=True)):
        flux, logs, size = spectrum.flux.astype(np.float32), np.log10(spectrum.wavelength), spectrum.flux.size
        if flawed:
            flux[generator.random(size) < 0.005] = np.nan
            flux[int(0.4 * size) : int(0.41 * size)] = np.nan
        axis = {"CRPIX1": 1, "CRVAL1": logs[0], "CDELT1": (logs[-1] - logs[0]) / (size - 1), "DC-FLAG": 1}
        header = fits.Header(axis | {"CUNIT1": "Angstrom"})
        error = fits.ImageHDU(np.full(size, 1 / snr, np.float32), name="ERR")
        fits.HDUList([fits.PrimaryHDU(flux, header), error]).writeto(folder / f"{index}.fits", overwrite=True)
        rows.append(f"{index}.fits,{float(simulation.times[index])!r}")
    (folder / "epochs.csv").write_text("\n".join(rows) + "\n")
    settings = simulation.run.to_dict() | {"data": {"epochs": "epochs.csv", "frame": "barycentric"}}
    detwine.write_run(detwine.Run(folder=folder, **settings).replace(**sections), folder / "run.toml")
    return folder / "run.toml"


def run_command(command, run_file, out, *flags):
    """One `detwine` command in a fresh process: its result.json, with the wall time and the peak memory."""
    words = [sys.executable, "-c", _LAUNCHER, command, str(run_file), "--out", str(out), *flags]
    began = time.perf_counter()
    printed = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
    wall = time.perf_counter() - began
    return json.loads((Path(out) / "result.json").read_text()) | {"wall": wall, "peak": int(printed.split()[-1])}


def predicted_peak(run_file, *flags, command="separate"):
    """By solver, what a dry run prints, in bytes; None for a solver that is over the budget."""
    words = [sys.executable, "-m", "detwine", command, str(run_file), "--dry-run", *flags]
    lines = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[2:]
    return {line.split()[0]: None if "over" in line else MB * float(line.split()[1].replace(",", "")) for line in lines}


def best_time(work, repeats):
    """The shortest of several runs, and what the last returned."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - began)
    return min(times), outcome


def record(name, figures, folder=OUT, quiet=False):
    machine = {"system": platform.platform(), "cores": usable_cores(), "python": platform.python_version()}
    versions = {"detwine": detwine.__version__, "numpy": np.__version__, "scipy": scipy.__version__}
    folder.mkdir(parents=True, exist_ok=True)
    text = json.dumps(figures, indent=1, default=float)
    (folder / f"{name}.json").write_text(json.dumps({"machine": machine | versions, name: json.loads(text)}, indent=1))
    if not quiet:
        print(f"{name}: {text}", flush=True)
