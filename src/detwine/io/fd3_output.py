"""A result as fd3's .mod, .res and .rvs files, for scripts that were written for fd3."""

import os
from pathlib import Path

import numpy as np

from detwine.core.arrays import STAR_NAMES, Array, log_shift
from detwine.core.result import Result
from detwine.core.spectrum import Spectrum
from detwine.io.fd3_matrix import write_matrix


def write_fd3(result: Result, folder: str | os.PathLike[str]) -> None:
    """Write fd3.mod, fd3.res and fd3.rvs; with several ranges fd3_1.mod and so on, a set for each.

    The first column is ln(Angstrom), or log10 if the run's `wavelength_unit` is. Unused pixels are NaN.
    """
    target = Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    components = [name for name in (*STAR_NAMES, "static") if name in result.spectra]
    velocities = np.column_stack([result.epochs[f"rv_{name}"] for name in components])
    shifts = log_shift(velocities) - log_shift(result.epochs["v_bary"])[:, None]
    logarithm = np.log10 if result.settings.get("data", {}).get("wavelength_unit") == "log10" else np.log
    for number, residuals in enumerate(result.residuals, 1):
        root = "fd3" if len(result.residuals) == 1 else f"fd3_{number}"
        wavelength = residuals.wavelength
        models = [_on_grid(result.spectra[name], wavelength) for name in components]
        step = np.log(wavelength[-1] / wavelength[0]) / (len(wavelength) - 1)
        write_matrix(target / f"{root}.mod", np.column_stack([logarithm(wavelength), *models]))
        write_matrix(target / f"{root}.res", np.column_stack([logarithm(wavelength), residuals.values.T]))
        write_matrix(target / f"{root}.rvs", shifts / step)


def _on_grid(spectrum: Spectrum, wavelength: Array) -> Array:
    flux = np.full(len(wavelength), np.nan)
    # Neighbouring ranges may overlap in their margins, so the order that covers most goes last.
    covered = [
        (
            (wavelength >= order.wavelength[0] * (1 - 1e-10)) & (wavelength <= order.wavelength[-1] * (1 + 1e-10)),
            order,
        )
        for order in spectrum.orders
    ]
    for inside, order in sorted(covered, key=lambda pair: pair[0].sum()):
        flux[inside] = np.interp(wavelength[inside], order.wavelength, order.flux)
    return flux
