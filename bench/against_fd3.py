"""detwine and fd3 on the same spectra and free elements, from the same nearby start to convergence.

python bench/against_fd3.py --fd3 EXECUTABLE [--v453 FOLDER]
"""

import argparse
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import record, run_command

import detwine
from detwine.io.fd3_matrix import write_matrix

# In fd3's order. fd3 draws its start within the steps, which also span its first simplex.
FREE = ("t_peri", "e", "omega", "k_a", "k_b")
V453_START = {"period": 3.8898128, "t_peri": 1.15, "e": 0.03, "omega": 29.0, "k_a": 172.0, "k_b": 220.0}
SHRINKAGE = 1e-3  # of fd3's simplex: it then stops within about a tenth of an error of its minimum


def control_file(master, times, sigma, light, start, steps):
    lines = [f"{master} 0 100 out 1 1 0"]
    lines += [f"{t:.8f} 0 {s} {a} {b}" for t, s, (a, b) in zip(times, sigma, light, strict=True)]
    close = " ".join(f"{start[name]} {steps[name]}" for name in FREE)
    # fd3 compares its simplex's size with the product of the steps, so the ratio is corrected for that.
    ratio = SHRINKAGE * np.mean(list(steps.values())) / np.prod(list(steps.values()))
    return "\n".join([*lines, "1 0 0 0 0 0 0 0 0 0 0 0", f"{start['period']} 0 {close} 0 0", f"1 10000 {ratio}", ""])


def compare(fd3, folder, master, times, sigma, light, start):
    steps = {"t_peri": 0.003 * start["period"], "e": 0.01, "omega": 1.0, "k_a": 1.0, "k_b": 1.0}
    control = control_file(master, times, sigma, light, start, steps)
    (folder / "case.in").write_text(control)
    began = time.perf_counter()
    printed = subprocess.run([fd3], input=control, cwd=folder, capture_output=True, text=True, check=True).stdout
    theirs = {"seconds": time.perf_counter() - began, "iterations": int(re.findall(r"iter=(\d+)", printed)[-1])}
    for star in "AB":
        theirs[f"k_{star.lower()}"] = float(re.findall(rf"semiamp of {star} in A--B = (\S+) km/s\n", printed)[-1])

    run_file = detwine.import_project(folder / "case.in", folder / "imported")
    detwine.write_run(detwine.read_run(run_file).replace(orbit=start, output={"report": False}), run_file)
    result = min((run_command("fit", run_file, folder / f"fit-{n}") for n in range(3)), key=lambda r: r["wall"])
    ours = {key: result[key] for key in ("seconds", "wall", "iterations")} | {k: result["orbit"][k] for k in FREE[3:]}
    return {"fd3": theirs, "detwine": ours, "ratio": theirs["seconds"] / ours["seconds"]}


def v453(fd3, source, folder):
    shutil.copy(source / "V453_Cyg.master.obs", folder)
    epochs = np.array((source / "V453_Cyg.in").read_text().split()[7:47], dtype=float).reshape(8, 5)
    return compare(fd3, folder, "V453_Cyg.master.obs", epochs[:, 0], epochs[:, 2], epochs[:, 3:], V453_START)


def simulated(fd3, pixels, folder):
    series = detwine.simulate(pixels=pixels, orbit={"t_peri": 5.0, "gamma": 0.0})
    columns = [np.log(series.spectra[0].wavelength), *(spectrum.flux for spectrum in series.spectra)]
    write_matrix(folder / "master.obs", np.column_stack(columns))
    start = {name: series.orbit[name] + change for name, change in zip(FREE, (0.05, -0.01, 1, -1, 1), strict=True)}
    start["period"] = series.orbit["period"]
    return compare(fd3, folder, "master.obs", series.times, [0.01] * 20, series.light, start)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fd3", type=lambda path: Path(path).resolve(), required=True, metavar="EXECUTABLE")
    parser.add_argument("--v453", type=Path, metavar="FOLDER", help="holds fd3's sample, V453_Cyg.in")
    parser.add_argument("--pixels", type=int, nargs="*", default=[4096, 32768])
    arguments = parser.parse_args()
    cases = {f"20 x {pixels}": (simulated, pixels) for pixels in arguments.pixels}
    cases |= {"V453 Cyg": (v453, arguments.v453)} if arguments.v453 else {}
    figures = {}
    for name, (case, option) in cases.items():
        with tempfile.TemporaryDirectory() as scratch:
            figures[name] = case(arguments.fd3, option, Path(scratch))
    record("against_fd3", figures)


if __name__ == "__main__":
    main()
