"""Time and peak memory of every solver against pixels, epochs and velocity amplitude.

Each case is one `detwine separate` in a fresh process, by the paper's plain least squares. Writes scaling.json,
scaling.png, and the paper's figures 3 and 4 as svd.png. Give your own sizes with the options.
"""

import argparse
import tempfile
from pathlib import Path

from harness import MB, OUT, circular_series, predicted_peak, record, run_command, write_series
from matplotlib.figure import Figure

SOLVERS = ["cholesky", "lsqr", "svds", "amg", "dense"]
DRIVERS = ["full", "economical", "divide-and-conquer"]
PLAIN = {"model": {"smoothing": 0, "interpolation": "linear"}, "output": {"errors": False, "report": False}}
LABELS = {"pixels": "Pixels", "epochs": "Epochs", "amplitude": "K of each star (km/s)"}


def paper_memory(epochs, pixels):
    """f(n) of the paper's section 3.1, in bytes."""
    return 8 * pixels**2 * (epochs * (epochs + 2) + 4)


def measure(size, variants, memory):
    """One row for each variant, a dict of [solver] keys, that fits the budget."""
    series = circular_series(size["epochs"], size["pixels"], size["amplitude"], size["amplitude"])
    rows = []
    for variant in variants:
        with tempfile.TemporaryDirectory() as scratch:
            run_file = write_series(series, Path(scratch), **PLAIN, solver=variant | {"memory": memory})
            if predicted := predicted_peak(run_file)[variant["method"]]:
                result = run_command("separate", run_file, Path(scratch) / "out")
                figures = {"seconds": result["seconds"], "peak": result["peak"], "predicted": predicted}
                rows.append(size | variant | figures | {"r": result["residual_norm"], "converged": result["converged"]})
                print(rows[-1], flush=True)
    return rows


def draw(axes, rows, x, y, by, scale=1.0, **style):
    for name in dict.fromkeys(row[by] for row in rows):
        own = [row for row in rows if row[by] == name]
        colour = f"C{(SOLVERS + DRIVERS).index(name)}"
        axes.plot([row[x] for row in own], [row[y] / scale for row in own], color=colour, **{"label": name, **style})
    axes.set(xscale="log", yscale="log", xlabel=LABELS[x])
    ticks = sorted({row[x] for row in rows})
    axes.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
    axes.set_xticks([], minor=True)


def draw_scaling(sweeps, path):
    figure = Figure(figsize=(11, 6), layout="constrained")
    times, peaks = figure.subplots(2, len(sweeps), sharey="row", squeeze=False)
    for time_axes, peak_axes, (axis, rows) in zip(times, peaks, sweeps.items(), strict=True):
        draw(time_axes, rows, axis, "seconds", "method", marker="o")
        draw(peak_axes, rows, axis, "peak", "method", MB, marker="o")
        draw(peak_axes, rows, axis, "predicted", "method", MB, linestyle=":")
    times[0].set_ylabel("Time (s)")
    figure.legend(*times[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    peaks[0].set_ylabel("Peak memory (MB); dotted: predicted")
    figure.savefig(path, dpi=90)


def draw_svd(rows, pixels, path):
    figure = Figure(figsize=(10, 4), layout="constrained")
    time_axes, peak_axes = figure.subplots(1, 2)
    for threads, line in ((1, "--"), (2, "-")):
        draw(time_axes, [row for row in rows if row["threads"] == threads], "epochs", "seconds", "name", linestyle=line)
    draw(peak_axes, [row for row in rows if row["threads"] == 1], "epochs", "peak", "name", MB, marker="o")
    epochs = sorted({row["epochs"] for row in rows})
    peak_axes.plot(epochs, [paper_memory(n, pixels) / MB for n in epochs], "k:", label="the paper's f(n)")
    time_axes.set(ylabel="Time (s); dashed: one thread, solid: two", title=f"As the paper's figure 3, {pixels} pixels")
    peak_axes.set(ylabel="Peak memory of the process (MB)", title="As its figure 4")
    figure.legend(*peak_axes.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--pixels", type=int, nargs="+", default=[10_000, 500, 2000, 50_000], help="the first is the base"
    )
    parser.add_argument("--epochs", type=int, nargs="+", default=[20, 5, 80], help="likewise")
    parser.add_argument("--amplitude", type=float, nargs="+", default=[50, 15, 200], help="likewise, in km/s")
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, choices=SOLVERS)
    parser.add_argument("--memory", default="2GB", help="cases that need more are left out")
    parser.add_argument(
        "--svd-pixels", type=int, default=300, help="for figures 3 and 4: the paper has 2000; 0 for none"
    )
    parser.add_argument("--svd-epochs", type=int, nargs="+", default=[4, 8, 16])
    parser.add_argument("--out", type=Path, default=OUT)
    arguments = parser.parse_args()

    base = {axis: getattr(arguments, axis)[0] for axis in LABELS}
    variants, measured, sweeps = [{"method": method} for method in arguments.solvers], {}, {}
    for axis in LABELS:
        sizes = [base | {axis: value} for value in sorted(getattr(arguments, axis))]
        for size in sizes:
            if str(size) not in measured:
                measured[str(size)] = measure(size, variants, arguments.memory)
        sweeps[axis] = [row for size in sizes for row in measured[str(size)]]

    kinds = [*({"method": "dense", "driver": driver} for driver in DRIVERS), {"method": "cholesky"}]
    variants, svd = [kind | {"threads": threads} for kind in kinds for threads in (1, 2)], []
    for epochs in arguments.svd_epochs if arguments.svd_pixels else ():
        size = {"epochs": epochs, "pixels": arguments.svd_pixels, "amplitude": 26.0}
        svd += [row | {"name": row.get("driver", row["method"])} for row in measure(size, variants, arguments.memory)]

    ratios = [row["predicted"] / row["peak"] for rows in (*measured.values(), svd) for row in rows]
    record("scaling", {"predicted_over_measured": [min(ratios), max(ratios)], **sweeps, "svd": svd}, arguments.out)
    draw_scaling(sweeps, arguments.out / "scaling.png")
    if svd:
        draw_svd(svd, arguments.svd_pixels, arguments.out / "svd.png")


if __name__ == "__main__":
    main()
