"""Stellar parameters from `detwine.match` with a grid, on hot hybrids whose true models are taken out of it.

python bench/grid.py --cases ../shared/cases
"""

import json
import tempfile
from pathlib import Path

import numpy as np
from fitted_cases import arguments_of, fitted, true_stars
from harness import record

import detwine

_LEAST_LIGHT = 0.25


def write_models(hybrids, folder, flaw, generator):
    """With `flaw`, every 3 Angstrom of all models are too deep or shallow by that much, rms, as with wrong physics."""
    models, rows = hybrids.library("hot"), []
    wavelength, knots = models["wavelength"], np.arange(3980, 4603, 3.0)
    factor = np.interp(wavelength, knots, generator.normal(1, flaw * np.sqrt(1.5), knots.size))
    for teff, logg, flux in zip(models["teff"], models["logg"], models["flux"], strict=True):
        # Broad wings are well known: the flaws are in what stands out of them.
        wings = np.convolve(np.pad(flux, 100, "edge"), np.ones(201) / 201, "valid")
        np.savetxt(
            folder / f"{teff}_{logg}.txt", np.column_stack([wavelength, wings + factor * (flux - wings)]), "%.6f"
        )
        rows.append((int(teff), float(logg)))
    return rows


def measure(folder, models, rows):
    """For each bright star: its misses and errors, and the codes of the warnings."""
    truth = json.loads((folder / "truth.json").read_text())
    taken = [(star["teff"], star["logg"]) for star in truth["stars"]]
    lines = [f"{teff}_{logg}.txt,{teff},{logg}\n" for teff, logg in rows if (teff, logg) not in taken]
    (models / "index.csv").write_text("file,teff,logg\n" + "".join(lines))
    result = detwine.read_result(folder / "fit")
    found = detwine.match(result, grid=models / "index.csv", resolution=truth["resolution"])
    for name, index in true_stars(result, truth).items():
        if truth["light"][index] < _LEAST_LIGHT:
            continue
        true = truth["stars"][index] | {"light": truth["light"][index] / sum(truth["light"][:2])}
        row = {"case": folder.name, "star": name, "verdict": found.verdict, "codes": [n.code for n in found.warnings]}
        for key in ("teff", "logg", "vsini", "light") if f"teff_{name}" in found.estimates else ():
            estimate, scale = found.estimates[f"{key}_{name}"], true[key] if key in ("teff", "vsini") else 1
            if estimate.error:  # a star that shows alone has no light to measure
                row[key] = ((estimate.value - true[key]) / scale, estimate.error / scale)
        yield row


def summary(rows):
    figures = {"stars": len(rows), "unmatched": sum("teff" not in row for row in rows)}
    for key in ("teff", "logg", "vsini", "light"):
        miss, error = np.transpose([row[key] for row in rows if key in row])
        figures[key] = {"rms": np.sqrt(np.mean(miss**2)), "median": np.median(abs(miss)), "error": np.median(error)}
        figures[key] |= {"within 1": np.mean(abs(miss) < error), "within 2": np.mean(abs(miss) < 2 * error)}
    return figures


if __name__ == "__main__":
    arguments = arguments_of(__doc__, flaw=0.0)
    import hybrids

    with tempfile.TemporaryDirectory() as place:
        rows, found, generator = None, [], np.random.default_rng(arguments.first_seed)
        for folder in fitted(arguments, "hot", lambda folder, seed: hybrids.survey(folder, seed, "hot")):
            if arguments.flaw or not rows:
                rows = write_models(hybrids, Path(place), arguments.flaw, generator)
            for row in measure(folder, Path(place), rows):
                print(
                    *(f"{k} {v[0]:+.3f} +- {v[1]:.3f}" if type(v) is tuple else v for k, v in row.items()), flush=True
                )
                found.append(row)
    sound = [row for row in found if row["verdict"] == "secure" and "poor-template" not in row["codes"]]
    record("grid", {"all": summary(found), "secure, and fitted well": summary(sound)})
