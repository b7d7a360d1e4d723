"""How often the 68% intervals of `detwine.widths` cover the truth, on cool hybrids and on a faint dwarf.

python bench/local_widths.py --cases ../shared/cases [--case dwarf]

The truth is what the same rules give on the true spectrum, which has no noise and chooses its own continuum.
"""

import json
from functools import partial

import numpy as np
from fitted_cases import arguments_of, fitted, true_stars
from harness import record
from scipy.signal import find_peaks

import detwine

C = 299_792.458
_LINES = 12


def true_width(wavelength, flux, low, high, noise):
    """As docs/draws-and-limits.md defines it."""
    reach, sides = max(2 * (high - low), 100 / C * low), []
    for band in ((wavelength > low - reach) & (wavelength < low), (wavelength > high) & (wavelength < high + reach)):
        band &= flux >= min(np.quantile(flux[band], 0.9) - 3.5 * noise, np.quantile(flux[band], 0.7))
        sides.append((wavelength[band].mean(), flux[band].mean()))
    at = np.linspace(low, high, 500)
    return np.trapezoid(1 - np.interp(at, wavelength, flux) / np.interp(at, *np.transpose(sides)), at)


def measure(folder, samples):
    """For each of the strongest lines of each star: its light, any third star's, whether the interval covers, miss,
    error and truth."""
    truth, result = json.loads((folder / "truth.json").read_text()), detwine.read_result(folder / "fit")
    stars = {name: index for name, index in true_stars(result, truth).items() if name in result.diagnostics["quality"]}
    light = np.array([truth["light"][index] for index in stars.values()])
    if not stars or not light.all():
        return
    result = detwine.rescale_light(result, light)
    spectra, lines = {}, {"star": [], "wavelength": []}
    for name, index in stars.items():
        wavelength, flux = spectra[name] = np.loadtxt(folder / f"true_{'ab'[index]}.txt").T
        peaks, about = find_peaks(-flux, prominence=0.01)
        strongest = peaks[about["prominences"].argsort()[-_LINES:]]
        lines["star"] += [name] * strongest.size
        lines["wavelength"] += wavelength[strongest].tolist()
    for row in detwine.widths(result, lines=lines, samples=samples).rows():
        if not row["flag"]:
            own = result.spectra[row["star"]]
            noise = np.interp(row["wavelength"], own.wavelength, own.error)
            true = true_width(*spectra[row["star"]], row["from"], row["to"], noise)
            covers = row["lower"] <= true <= row["upper"]
            yield (
                truth["light"][stars[row["star"]]],
                sum(truth["light"][2:]),
                covers,
                row["width"] - true,
                row["error"],
                true,
            )


def summary(rows):
    _, _, covers, miss, error, true = rows.T
    figures = {"lines": len(rows), "covered": covers.mean(), "within 2": np.mean(abs(miss) < 2 * error)}
    return figures | {"bias": np.median(miss / true), "error": np.median(error / true)}


if __name__ == "__main__":
    arguments = arguments_of(__doc__, samples=100, first_seed=9000, case="cool")
    import hybrids
    import mishaps

    def measured(name, write):
        rows = []
        for folder in fitted(arguments, name, write):
            if own := list(measure(folder, arguments.samples)):
                print(folder.name, "  ".join(f"{k} {v:.3g}" for k, v in summary(np.array(own)).items()), flush=True)
            rows += own
        return np.array(rows)

    if arguments.case == "dwarf":
        rows = measured("dwarf-0.017-", mishaps.faint_dwarf)
        groups = {"dwarf": rows[rows[:, 0] < 0.5]}
    else:
        rows = measured("cool", partial(hybrids.survey, kind="cool"))
        groups = {"all": rows, "pairs": rows[rows[:, 1] == 0], "triples": rows[rows[:, 1] > 0]}
    record("local_widths", {name: summary(own) for name, own in groups.items() if own.size})
