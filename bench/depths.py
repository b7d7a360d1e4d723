"""The depth of a faint star's lines: as exported at one resolving power, and as stated of the written spectrum.

python bench/depths.py --cases ../shared/cases
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from fitted_cases import arguments_of, fitted
from harness import record
from scipy.ndimage import gaussian_filter1d

import detwine

_INSTRUMENT, _EXPORTED = 45_000, 20_000
_SPAN = (5303.0, 5497.0)
_LOCAL_KMS = 150.0  # the sigma of the mean that stands for the local continuum
C = 299_792.458


def true_flux(folder, wavelength, resolution):
    at, flux = np.loadtxt(folder / "true_b.txt").T
    sigma = np.sqrt(resolution**-2.0 - _INSTRUMENT**-2.0) / 2.3548 * at.mean() / (at[1] - at[0])
    return np.interp(wavelength, at, gaussian_filter1d(flux, sigma) if sigma else flux)


def compared(folder, wavelength, flux, error, resolution):
    """The slope of the depths against the true ones: below a local continuum, and with all slow waves. Then the mean
    miss, and the rms of the local one in errors."""
    inside = (wavelength > _SPAN[0]) & (wavelength < _SPAN[1])
    both = np.array([true_flux(folder, wavelength[inside], resolution), flux[inside]])
    local = both - gaussian_filter1d(both, _LOCAL_KMS / (C * np.median(np.diff(np.log(wavelength)))))
    slopes = [np.polyfit(*own, 1)[0] for own in (local, both)]
    return *slopes, np.mean(both[1] - both[0]), np.std((local[1] - local[0]) / error[inside])


def measure(folder):
    result = detwine.read_result(folder / "fit")
    own, row = result.spectra["b"], {"stated": result.diagnostics["quality"]["b"]["depth"]}
    row["written"], row["written, with slow waves"] = compared(
        folder, own.wavelength, own.flux, own.error, _INSTRUMENT
    )[:2]
    row["stated - written"] = row["stated"] - row["written"]
    for name, resolution in (("exported", _INSTRUMENT), ("exported, instrument assumed", None)):
        with tempfile.TemporaryDirectory() as place:
            detwine.export(result, "text", place, at_resolution=_EXPORTED, resolution=resolution)
            found = compared(folder, *np.loadtxt(Path(place) / "spectrum_b.txt").T, _EXPORTED)
        row |= dict(
            zip(
                (name, "exported, with slow waves", "continuum", "miss in errors"),
                found if resolution else found[:1],
                strict=False,
            )
        )
    return row


if __name__ == "__main__":
    arguments, figures = arguments_of(__doc__), {}
    import mishaps

    for light in (0.017, 0.05):
        write = partial(mishaps.faint_dwarf, light_b=light)
        rows = [measure(folder) for folder in fitted(arguments, f"dwarf-{light}-", write)]
        for key in rows[0]:
            values = np.array([row[key] for row in rows])
            own = {"mean": values.mean(), "scatter": values.std(), "least": values.min(), "most": values.max()}
            print(f"{light:<6}{key:30}", "  ".join(f"{name} {value:.3f}" for name, value in own.items()), flush=True)
            figures.setdefault(str(light), {})[key] = own
    record("depths", figures, quiet=True)
