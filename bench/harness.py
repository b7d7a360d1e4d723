"""What the benchmarks share: simulated series on disk, fresh processes, and the JSON record."""

import json
import os
import platform
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import scipy
from astropy.io import fits

import detwine
from detwine.io.spectra.text_spectrum import write_text_spectrum
from detwine.workflows.system import usable_cores

OUT = Path(__file__).parent / "out"
SIMULATORS = Path(__file__).parents[1] / "tests" / "simulators"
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


def write_series(simulation, folder, *, flawed=False, text=False, **sections):
    """As FITS or text files with errors. `flawed` adds 0.5% bad pixels, and a gap of 1% that all epochs share."""
    folder.mkdir(parents=True, exist_ok=True)
    epochs, generator = simulation.run.epochs, np.random.default_rng(0)
    columns = {"file": [], "time": simulation.times.tolist()} | {n: epochs[n] for n in ("v_bary",) if n in epochs}
    for index, (spectrum, snr) in enumerate(zip(simulation.spectra, epochs["snr"], strict=True)):
        flux, size = spectrum.flux.astype(np.float32), spectrum.flux.size
        if flawed:
            flux[generator.random(size) < 0.005] = np.nan
            flux[int(0.4 * size) : int(0.41 * size)] = np.nan
        columns["file"].append(f"{index}.txt" if text else f"{index}.fits")
        write = write_text_spectrum if text else write_fits
        write(folder / columns["file"][-1], detwine.Spectrum(spectrum.wavelength, flux, np.full(size, 1 / snr)))
    rows = [columns, *zip(*columns.values(), strict=True)]
    (folder / "epochs.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    data = {"epochs": "epochs.csv", "frame": "observer" if "v_bary" in columns else "barycentric"}
    settings = simulation.run.to_dict() | {"data": data}
    detwine.write_run(detwine.Run(folder=folder, **settings).replace(**sections), folder / "run.toml")
    return folder / "run.toml"


def write_fits(path, spectrum):
    logs = np.log10(spectrum.wavelength)
    axis = {"CRPIX1": 1, "CRVAL1": logs[0], "CDELT1": (logs[-1] - logs[0]) / (logs.size - 1), "DC-FLAG": 1}
    image = fits.PrimaryHDU(spectrum.flux.astype(np.float32), fits.Header(axis | {"CUNIT1": "Angstrom"}))
    fits.HDUList([image, fits.ImageHDU(spectrum.error.astype(np.float32), name="ERR")]).writeto(path, overwrite=True)


def run_command(command, run_file, out, *flags, source=None):
    """One `detwine` command in a fresh process: its result.json, with its times and its peak memory.

    `source` is the folder of another installation. The peak is that of all its processes together.
    """
    words = [sys.executable, "-c", _LAUNCHER, command, str(run_file), "--out", str(out), *flags]
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installation has its modules compiled
    before, began, together = os.times(), time.perf_counter(), 0
    with psutil.Popen(words, stdout=subprocess.PIPE, text=True, env=environment) as process:
        while True:
            try:
                printed = process.communicate(timeout=0.2)[0]
                break
            except subprocess.TimeoutExpired:
                with suppress(psutil.Error):  # pages that a helper shares with its parent count once
                    if helpers := process.children(recursive=True):
                        own = sum(helper.memory_full_info().uss for helper in helpers)
                        together = max(together, process.memory_info().rss + own)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words[3:])
    times = {"wall": time.perf_counter() - began, "processor": sum(os.times()[2:4]) - sum(before[2:4])}
    peak = max(int(printed.split()[-1]), together)
    return json.loads((Path(out) / "result.json").read_text()) | times | {"peak": peak}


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
